"""Kam's study, as the harness runs it."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.classroom import PAPER
from stillwatch_models.classroom.features import (
    GRADE,
    KAM_SETS,
    LESSONS,
    MALE,
    MODEL_INPUTS,
    WHOLE,
    clipping_note,
    in_words,
)
from stillwatch_models.classroom.mornings import mornings, shortfall, traits
from stillwatch_models.classroom.tally import Tally, between, clipping_g, merged, tally
from stillwatch_models.classroom.timetable import Timetable, kam_timetable, read_timetable
from stillwatch_models.rebuild.export import export
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.folds import stratified
from stillwatch_models.study.method import Export, Features, Method, Option, Study, Unusable
from stillwatch_models.study.methods.classroom.tree import Tree, fit_tree, printed, rules_of
from stillwatch_models.study.metrics import at_prevalence, decisions
from stillwatch_models.study.sections import Section, Table
from stillwatch_models.study.variants import Labels, Result, Variant

_MEASURED = tuple(name for name in MODEL_INPUTS if name not in (MALE, GRADE))
_SETS = {
    "both": ("sets A and B together", KAM_SETS),
    "A": ("set A: lessons and breaks", (WHOLE,)),
    "B": ("set B: the middle of each lesson", (LESSONS,)),
}
_PAPERS_PREVALENCES = (0.03, 0.07)
_PAPERS_MINUTES = 190
_NO_TIMETABLE = (
    "No timetable was given, so the paper's was assumed: lessons of 40 minutes and breaks of 10, "
    "from 09:00 or else from the start of a recording. Give yours with --option timetable=FILE."
)


def _cost(text: str) -> float:
    if not 0 < (cost := float(text)) < math.inf:
        raise ValueError(text)
    return cost


def _set(text: str) -> str:
    if (name := text.lower() if len(text) > 1 else text.upper()) not in _SETS:
        raise ValueError(text)
    return name


class Classroom(Method):
    name, paper, needs_raw = "classroom", PAPER, True
    options = (
        Option("timetable", "a table of start, end, kind and class.", Path, changes_features=True),
        Option("cost", "the false alarms that a missed case costs; the class ratio if not.", _cost),
        Option("set", "the features of the trained tree: A, B or both.", _set, "both"),
    )

    def extract(self, subject: Subject) -> Features:
        tallies, zones, notes = [], [], []
        for recording in subject.recordings():
            tallies.append(tally(recording.samples(), recording.range_g))
            zones.append(recording.zone)
            notes += recording.warnings
        if not len(bins := merged(tallies)):
            raise Unusable("there are no raw samples")
        days = mornings(bins, self._timetable(subject, bins, zones[0]), zones[0])
        if not (valid := [day for day in days if day.features]):
            raise Unusable(shortfall(bins, days, zones[0]))
        if range_g := clipping_g(bins):
            notes.append(clipping_note(range_g))
        inputs = [day.clipped(range_g).inputs() for day in valid]
        rows = np.array([[each.get(name, np.nan) for name in _MEASURED] for each in inputs])
        return Features({"days": rows}, len(valid[0].minutes) / 60, notes)

    def variants(self, study: Study) -> Iterator[Variant | Result]:
        if not self.chosen["timetable"]:
            study.warnings.append(_NO_TIMETABLE)
        if clipped := sum(np.isnan(each.arrays["days"]).any() for each in study.features.values()):
            study.warnings.append(
                f"The sensors of {clipped} subjects clip, so the shares above their range are left "
                "out for everyone."
            )
        sets = dict.fromkeys((self.chosen["set"], *(() if self.quick else _SETS)))
        variants = [self._variant(study, name) for name in sets]
        yield from variants
        if not self.quick:
            tree, rows, labels = self._fitted(study, variants[0]), *_table(study, variants[0])
            scores = tree.predict(list(rows))
            said = "the tree is tested on the children that it was grown on"
            yield Result("no folds", tuple(study.subjects), labels, scores, scores >= 0.5, said)

    def sections(self, study: Study, results: Sequence[Result]) -> Iterator[Section]:
        headline = self._variant(study, self.chosen["set"])
        tree, names = self._fitted(study, headline), _inputs(study, self.chosen["set"])
        rules = printed(rules_of(tree, names, *_table(study, headline)))
        folds = [fold.model for fold in results[0].folds]
        selected = [
            {"feature": names[column], "meaning": in_words(names[column]), "gain_bits": gain}
            | {"folds_selected": sum(column in each.columns for each in folds)}
            for column, gain in zip(tree.columns, tree.gains, strict=True)
        ]
        yield Section(
            "The tree, as rules",
            [
                f"This tree was grown on all subjects, with a missed case costing {tree.cost:.3g} "
                "false alarms. The figures above come from trees that had not seen the child."
            ],
            [Table("selected_features", "The most informative features", selected)],
            verbatim=rules,
            json={"rules": rules, "cost": tree.cost},
        )
        yield _predictive_values(results[0], study.prevalence)
        yield from _further_days(study, results[0], names)

    def export(self, study: Study, headline: Variant, result: Result) -> Iterator[Export]:
        tree, names = self._fitted(study, headline), _inputs(study, self.chosen["set"])
        rows, labels = _table(study, headline)
        inputs, rules = [names[at] for at in tree.columns], rules_of(tree, names, rows, labels)
        graph, difference = export(tree.classifier, self.name, inputs, rows[:, tree.columns])
        # Wide and rounded: a card travels, and must not carry any one child's value.
        lows, highs = np.percentile(rows[:, tree.columns], (5, 95), axis=0) * [[0.5], [2]]
        ranges = {
            name: [float(f"{limit:.2g}") for limit in pair]
            for name, *pair in zip(inputs, lows, highs, strict=True)
        }
        card = {
            "role": "screening",
            "span": "morning",
            "summary": f"A decision tree on Kam's features of a school morning ({headline.name}).",
            "inputs": inputs,
            "training": {"cost": tree.cost, "onnx_difference": difference, "ranges": ranges}
            | {"rules": [rule.model_dump() for rule in rules]},
            "limits": ["It holds for lessons, ages and sensors like those of its cohort."],
        }
        yield Export(graph, card, {"rules.txt": printed(rules)})

    def _timetable(self, subject: Subject, bins: Tally, zone: dt.tzinfo) -> Timetable:
        if self.chosen["timetable"]:
            return read_timetable(self.chosen["timetable"]).of_class(subject.group or "")
        if any(day.features for day in mornings(bins, kam_timetable(), zone)):
            return kam_timetable()
        start_s = int(bins["start_s"][0])
        first = dt.datetime.fromtimestamp(start_s, zone)
        last_s = int(between(bins, start_s, start_s + _PAPERS_MINUTES * 60)["start_s"][-1])
        minutes = (last_s - start_s) // 60 + 1
        return kam_timetable(first.hour * 60 + first.minute, minutes)

    def _variant(self, study: Study, which: str) -> Variant:
        names = _inputs(study, which)
        data = {subject: _days(study, subject, names)[0] for subject in study.subjects}
        return Variant(
            _SETS[which][0], data, partial(fit_tree, self.chosen["cost"]), stratified(10)
        )

    def _fitted(self, study: Study, variant: Variant) -> Tree:
        rows, labels = _table(study, variant)
        return fit_tree(self.chosen["cost"], list(rows), labels, study.seed)


def _table(study: Study, variant: Variant) -> tuple[Floats, Labels]:
    return np.array(list(variant.data.values())), study.labels(variant.data)


def _days(study: Study, name: str, inputs: Sequence[str]) -> Floats:
    """Return a row for each of a subject's valid days, with NaN for what is not known."""
    subject = study.subjects[name]
    known = traits(subject.sex, subject.grade)
    measured = study.features[name].arrays["days"]
    days = (dict(zip(_MEASURED, day, strict=True)) | known for day in measured)
    return np.array([[day.get(each, np.nan) for each in inputs] for day in days], np.float32)


def _inputs(study: Study, which: str) -> list[str]:
    """Return the set's features that every subject has. That is a matter of sensors, not labels."""
    names = [n for n in MODEL_INPUTS if n.startswith(_SETS[which][1]) or n in (MALE, GRADE)]
    firsts = np.array([_days(study, subject, names)[0] for subject in study.subjects])
    return [name for name, gap in zip(names, np.isnan(firsts).any(axis=0), strict=True) if not gap]


def _predictive_values(result: Result, prevalence: float) -> Section:
    found = decisions(result.labels, result.called)
    rows = [
        {"prevalence": share, **at_prevalence(found["sensitivity"], found["specificity"], share)}
        for share in sorted({*_PAPERS_PREVALENCES, prevalence})
    ]
    text = "PPV is the share of flagged children who are cases. Use --prevalence for another rate."
    return Section("What a flag is worth", [text], [Table("predictive_values", "By rate", rows)])


def _further_days(study: Study, result: Result, inputs: Sequence[str]) -> Iterator[Section]:
    rows: list[dict[str, Any]] = []
    for fold in result.folds:
        for name in fold.tested:
            first, *later = fold.model.predict(_days(study, name, inputs)) >= 0.5
            if later:
                agreeing = int(sum(day == first for day in later))
                rows.append({"subject": name, "further_days": len(later), "agreeing": agreeing})
    if rows:
        same, days = (sum(row[key] for row in rows) for key in ("agreeing", "further_days"))
        text = f"{same} of {days} further days got the same call as the child's first valid day."
        yield Section("Further days", [text], [Table("further_days", "By subject", rows)])
