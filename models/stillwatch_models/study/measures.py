"""The rows of the tables that every evaluation has."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from stillwatch_models.study.method import Study
from stillwatch_models.study.metrics import (
    at_prevalence,
    auc,
    auc_interval,
    brier,
    calibration,
    decisions,
    from_counts,
    share_interval,
)
from stillwatch_models.study.variants import Labels, Result

__all__ = ["calibration", "dummies", "of_result", "predictions", "reading_notes", "subgroups"]

_Row = dict[str, Any]
_MIN_FOR_AUC = 3  # subjects of each class in a subgroup
_THREE_AGE_BANDS_FROM = 45  # subjects; fewer are split in two


def of_result(result: Result, study: Study) -> _Row:
    labels, calls = result.labels, decisions(result.labels, result.called)
    low, high = auc_interval(labels, result.scores, study.seed)
    return {
        "variant": result.name,
        "optimistic": bool(result.optimistic),
        **_counts(labels),
        **{"auc": auc(labels, result.scores), "auc_low": low, "auc_high": high},
        **calls,
        "brier": brier(labels, result.scores),
        **at_prevalence(calls["sensitivity"], calls["specificity"], study.prevalence),
    }


def with_intervals(measured: _Row) -> list[_Row]:
    """Return one result's measures as a row each, with a 95% interval where there is one."""
    intervals = {
        "auc": (measured["auc_low"], measured["auc_high"]),
        "sensitivity": share_interval(measured["sensitivity"], measured["positives"]),
        "specificity": share_interval(measured["specificity"], measured["negatives"]),
        "accuracy": share_interval(measured["accuracy"], measured["subjects"]),
    }
    names = [name for name, value in measured.items() if isinstance(value, float)]
    return [
        {"measure": name, "value": measured[name]}
        | dict(zip(("low", "high"), intervals.get(name, (None, None)), strict=True))
        for name in names
        if name not in ("auc_low", "auc_high")
    ]


def dummies(labels: Labels) -> list[_Row]:
    """Return what is expected of guesses that ignore the recordings."""
    cases, controls = int(labels.sum()), int((~labels).sum())
    chances = {
        "always positive": 1.0,
        "always negative": 0.0,
        "a coin toss": 0.5,
        "a guess at the cohort's rate": cases / len(labels),
    }
    return [
        {"baseline": name, "auc": 0.5}
        | from_counts(cases * p, controls * p, cases * (1 - p), controls * (1 - p))
        | {"mcc": 0.0}  # exactly, whatever the rounding
        for name, p in chances.items()
    ]


def subgroups(result: Result, study: Study) -> list[_Row]:
    """Return the headline's measures within each sex and age band."""
    rows = []
    for by, name, inside in _groups(result, study):
        labels, scores = result.labels[inside], result.scores[inside]
        enough = min(labels.sum(), (~labels).sum()) >= _MIN_FOR_AUC
        low, high = auc_interval(labels, scores, study.seed) if enough else (math.nan, math.nan)
        calls = decisions(labels, result.called[inside])
        rows.append(
            {"by": by, "subgroup": name, **_counts(labels)}
            | {"auc": auc(labels, scores) if enough else math.nan, "auc_low": low, "auc_high": high}
            | {key: calls[key] for key in ("balanced_accuracy", "sensitivity", "specificity")}
        )
    return rows


def predictions(result: Result, study: Study) -> list[_Row]:
    return [
        {"subject": name, "label": study.subjects[name].label, "score": score, "positive": called}
        for name, score, called in zip(result.subjects, result.scores, result.called, strict=True)
    ]


def reading_notes(study: Study) -> list[_Row]:
    """Return what was assumed or lost in reading the recordings, each note once."""
    subjects = defaultdict(list)
    for name, features in study.features.items():
        for note in dict.fromkeys(features.notes):
            subjects[note].append(name)
    return [{"note": note, "subjects": ", ".join(names)} for note, names in subjects.items()]


def _counts(labels: Labels) -> _Row:
    cases = int(labels.sum())
    return {"subjects": len(labels), "positives": cases, "negatives": len(labels) - cases}


def _groups(result: Result, study: Study) -> Iterator[tuple[str, str, Labels]]:
    subjects = [study.subjects[name] for name in result.subjects]
    for sex in sorted({subject.sex for subject in subjects if subject.sex}):
        yield "sex", sex, np.array([subject.sex == sex for subject in subjects])
    ages = np.array([subject.age for subject in subjects], dtype=float)
    if known := np.count_nonzero(~np.isnan(ages)):
        shares = (1 / 3, 2 / 3) if known >= _THREE_AGE_BANDS_FROM else (1 / 2,)
        for below, up_to in pairwise([-1, *np.nanquantile(ages, shares), math.inf]):
            if (inside := (ages > below) & (ages <= up_to)).any():
                yield "age", f"{ages[inside].min():g} to {ages[inside].max():g}", inside
