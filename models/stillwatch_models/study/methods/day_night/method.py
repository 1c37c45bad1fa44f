"""Ochab's study, as the harness runs it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from stillwatch_models.rebuild.export import export
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.evaluation import MIN_IN_CLASS
from stillwatch_models.study.folds import leave_one_out, stratified
from stillwatch_models.study.method import Export, Features, Method, Study
from stillwatch_models.study.methods.day_night import report
from stillwatch_models.study.methods.day_night.classifiers import (
    CLASSIFIERS,
    HEADLINE,
    Panel,
    fit_panel,
)
from stillwatch_models.study.methods.day_night.reading import read_subject, tabulate
from stillwatch_models.study.methods.day_night.search import Effort
from stillwatch_models.study.methods.day_night.tasks import binary_task, run_task, wider_tasks
from stillwatch_models.study.sections import Section
from stillwatch_models.study.variants import Permutation, Result, Variant

_FULL = Effort(splits=25, largest=8)
_QUICK = Effort(splits=10, largest=4)
# Leaving one out costs the square of the cohort's size, so a larger one gets ten folds.
_MOST_LEFT_OUT_SINGLY = 100


class DayNight(Method):
    name = "day-night"
    paper = "Ochab et al. 2019, arXiv:1902.03530"
    version = 3
    uses_other_labels = True

    @property
    def _effort(self) -> Effort:
        return _QUICK if self.quick else _FULL

    @property
    def _classifiers(self) -> list[str]:
        return [HEADLINE] if self.quick else list(CLASSIFIERS)

    def extract(self, subject: Subject) -> Features:
        return read_subject(subject)

    def variants(self, study: Study) -> Iterator[Variant]:
        features = tabulate(study)
        if not features.is_raw:
            study.warnings.append(features.source)
        if len(features.scales) > 1:
            study.warnings.append("The subjects' counts are on scales that cannot be compared.")
        if labels := sorted({each.label for each in study.others.values()}):
            study.warnings.append(
                f"Subjects labelled {', '.join(labels)} are not in the headline. They count only "
                f"in the tasks of three classes or more, if their label has {MIN_IN_CLASS} of them."
            )
        data = {name: features.rows[name] for name in study.subjects}
        fit = partial(fit_panel, self._classifiers)
        # Each subject is tested once. A mean over repeated splits would be the score of an
        # ensemble, which beats the one model that `train` writes.
        folds = leave_one_out if len(data) <= _MOST_LEFT_OUT_SINGLY else stratified(10)
        yield Variant("nested search", data, partial(fit, self._effort), folds)
        found = binary_task(study, features).search_all(self._effort, study.seed)
        seen = "the features were chosen on all subjects"
        yield Variant("paper's search", data, partial(fit, found.best), folds, optimistic=seen)

    def permutation(self, study: Study, headline: Variant) -> Permutation:
        fit = partial(fit_panel, [HEADLINE], self._effort)
        cheaper = Variant(f"{headline.name}, in five folds", headline.data, fit, stratified(5))
        refits = f"scaling, the whole search and {HEADLINE}"
        return Permutation(cheaper, 19 if self.quick else 199, refits)

    def sections(self, study: Study, results: Sequence[Result]) -> Iterator[Section]:
        features = tabulate(study)
        tasks = [binary_task(study, features), *wider_tasks(study, features)]
        searches = [task.search_all(self._effort, study.seed) for task in tasks]
        yield report.selection(features, tasks[0], searches[0], results[0])
        outcomes = []
        for task, found in zip(tasks, searches, strict=True):
            outcomes += run_task(task, self._classifiers, self._effort, study)
            outcomes += run_task(task, self._classifiers, found.best, study)
        yield report.classes(outcomes)
        yield report.subjects(study, features)

    def export(self, study: Study, headline: Variant, result: Result) -> Iterator[Export]:
        features, rows = tabulate(study), list(headline.data.values())
        panel = fit_panel([HEADLINE], self._effort, rows, study.labels(headline.data), study.seed)
        inputs = [features.names[column] for column in panel.columns]
        chosen = np.array(rows, np.float32)[:, panel.columns]
        graph, difference = export(_pipeline(panel), self.name, inputs, chosen)
        card = {
            "role": "offline",
            "span": "recording",
            "summary": (
                "Scores up to a week of days and nights by logistic regression, on the features "
                "that the search chose. A feature that is missing may be given as NaN."
            ),
            "inputs": inputs,
            "training": {"features": features.source, "onnx_difference": difference},
            "limits": [
                f"It learned from {' and '.join(features.scales)}, and holds for no other kind.",
                "It is for finished recordings. A gateway cannot run it on a live stream.",
            ],
        }
        yield Export(graph, card)


def _pipeline(panel: Panel) -> Any:
    """Return the panel's scaling and headline classifier in a form that can be exported."""
    # Rounded as the graph will hold it, or the two would differ on a feature that varies little.
    mean = panel.scaling.mean[panel.columns].astype(np.float32)
    filler, scaler = SimpleImputer().fit(mean[None]), StandardScaler().fit(mean[None])
    scaler.scale_ = panel.scaling.sd[panel.columns]
    return make_pipeline(filler, scaler, panel.classifiers[HEADLINE])
