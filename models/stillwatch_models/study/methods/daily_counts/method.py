"""Castillo-Gutierrez's study, as the harness runs it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from sklearn.pipeline import make_pipeline

from stillwatch_models.rebuild.export import export
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.counts import subject_counts
from stillwatch_models.study.folds import leave_one_out, stratified
from stillwatch_models.study.method import Export, Features, Method, Option, Study
from stillwatch_models.study.methods.daily_counts import report
from stillwatch_models.study.methods.daily_counts.classifiers import (
    CLASSIFIERS,
    HEADLINE,
    fit_voters,
)
from stillwatch_models.study.methods.daily_counts.configurations import (
    audit_study,
    configure,
    pack,
)
from stillwatch_models.study.methods.daily_counts.features import FEATURES
from stillwatch_models.study.sections import Section
from stillwatch_models.study.variants import Permutation, Result, Variant

# Leaving one out costs the square of the cohort's size, so a larger one gets ten folds.
_MOST_LEFT_OUT_SINGLY = 100


def _days(text: str) -> int:
    if (days := int(text)) < 1:
        raise ValueError(text)
    return days


class DailyCounts(Method):
    name = "daily-counts"
    paper = "Castillo-Gutierrez 2025, doi:10.1101/2025.08.26.25332257"
    version = 2
    options = (Option("days", "good days in a row that a subject needs; up to 6 if unset.", _days),)

    def extract(self, subject: Subject) -> Features:
        return pack(subject_counts(subject))

    def variants(self, study: Study) -> Iterator[Variant]:
        audit = audit_study(study, self.chosen["days"])
        study.warnings.extend(audit.warnings)
        fit = partial(fit_voters, [HEADLINE] if self.quick else list(CLASSIFIERS))
        folds = leave_one_out if len(study.subjects) <= _MOST_LEFT_OUT_SINGLY else stratified(10)
        for each in configure(study, audit):
            yield Variant(each.name, each.days, fit, folds, left_out=each.left_out)

    def permutation(self, study: Study, headline: Variant) -> Permutation:
        fit = partial(fit_voters, [HEADLINE])
        cheaper = Variant(f"{headline.name}, in ten folds", headline.data, fit, stratified(10))
        return Permutation(cheaper, 19 if self.quick else 199, f"scaling, SMOTE and {HEADLINE}")

    def sections(self, study: Study, results: Sequence[Result]) -> Iterator[Section]:
        audit = audit_study(study, self.chosen["days"])
        # This run's warnings were given when the variants were made.
        configurations = configure(replace(study, warnings=[]), audit)
        yield report.side_by_side(audit, configurations, results, study.seed)
        yield report.differences(study, configurations)
        yield report.subgroups(study, configurations[0])
        yield report.structure(study, configurations[0])
        yield report.stability(study, configurations[0])

    def export(self, study: Study, headline: Variant, result: Result) -> Iterator[Export]:
        subjects = list(headline.data.values())
        voters = fit_voters([HEADLINE], subjects, study.labels(headline.data), study.seed)
        pipeline = make_pipeline(voters.scaler, voters.classifiers[HEADLINE])
        rows = np.concatenate(subjects).astype(np.float32)
        graph, difference = export(pipeline, self.name, FEATURES, rows)
        scales = sorted({str(study.features[name].arrays["scale"]) for name in headline.data})
        card = {
            "role": "offline",
            "span": "day",
            "summary": (
                "Scores one day of activity counts by logistic regression. A subject is called "
                "positive if most days score over 0.5; in a tie, if their mean score does."
            ),
            "inputs": FEATURES,
            "training": {"data": headline.name, "days": len(rows), "onnx_difference": difference},
            "limits": [
                f"It learned from {' and '.join(scales)} ({headline.name}), and holds for no "
                "other device or hours.",
                "It is for finished recordings. A gateway cannot run it on a live stream.",
            ],
        }
        yield Export(graph, card)
