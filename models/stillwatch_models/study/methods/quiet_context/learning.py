"""Selects features, tunes and fits, on the training subjects alone (LemurDx, 7.3 and 7.4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.folds import balanced_weights, stratified
from stillwatch_models.study.methods.quiet_context.classifiers import (
    Classifier,
    Settings,
    importances,
)
from stillwatch_models.study.methods.quiet_context.filling import Filler
from stillwatch_models.study.metrics import brier
from stillwatch_models.study.variants import Indices, Labels, Scores

FEWEST_FEATURES, MOST_FEATURES = 2, 10
# For each subject, a row of 216 features for each day.
Days = Sequence[Floats]


@dataclass(frozen=True, eq=False)
class Choice:
    """What a search settles."""

    columns: Indices
    settings: Settings


@dataclass(frozen=True, eq=False)
class DayModel:
    """Scores a day or a slot. A subject's score is the mean over their days."""

    filler: Filler
    choice: Choice
    classifier: Any

    def inputs(self, rows: Floats) -> Floats:
        return self.filler.fill(rows)[:, self.choice.columns]

    def score_rows(self, rows: Floats) -> Scores:
        return np.asarray(self.classifier.predict_proba(self.inputs(rows))[:, 1], np.float64)

    def predict(self, days: Days, /) -> Scores:
        ends = np.cumsum([len(each) for each in days])[:-1]
        return np.array([s.mean() for s in np.split(self.score_rows(np.concatenate(days)), ends)])


@dataclass(frozen=True, eq=False)
class Panel:
    """Several classifiers' models, by name. The first is the variant's own."""

    models: dict[str, DayModel]

    @property
    def first(self) -> DayModel:
        return next(iter(self.models.values()))

    def predict(self, days: Days, /) -> dict[str, Scores]:
        return {name: model.predict(days) for name, model in self.models.items()}


@dataclass(frozen=True)
class Learner:
    """Without `inner_folds`, it takes the ten best features and the grid's first settings."""

    classifiers: Sequence[Classifier]
    inner_folds: int

    def fit(self, days: Days, labels: Labels, seed: int) -> Panel:
        models = {}
        for kind in self.classifiers:
            choice = self.search(kind, days, labels, seed)
            models[kind.name] = fit_choice(kind, choice, days, labels, seed)
        return Panel(models)

    def search(self, kind: Classifier, days: Days, labels: Labels, seed: int) -> Choice:
        """Choose how many features, and then the settings, by the Brier score of inner folds.

        The paper goes by F1 and accuracy, on which most candidates tie in a fold of a dozen people.
        """
        limit, settings = MOST_FEATURES, kind.grid[0]
        if self.inner_folds:
            tests = stratified(self.inner_folds)(labels, seed)
            folds = [_InnerFold(kind, days, labels, test, seed) for test in tests]
            tested = labels[np.concatenate(tests)]

            def loss(limit: int, settings: Settings) -> float:
                return brier(tested, np.concatenate([f.scores(limit, settings) for f in folds]))

            limits = range(MOST_FEATURES, FEWEST_FEATURES - 1, -1)
            limit = min(limits, key=lambda each: loss(each, kind.grid[0]))
            settings = min(kind.grid, key=lambda each: loss(limit, each))
        columns = _within(limit, select_features(kind, days, labels, seed))
        return Choice(columns, {**settings, **kind.final})


class _InnerFold:
    """It selects features afresh: ones chosen with its test subjects would make noise look best."""

    def __init__(
        self, kind: Classifier, days: Days, labels: Labels, test: Indices, seed: int
    ) -> None:
        train = np.delete(np.arange(len(labels)), test)
        self._kind, self._tested = kind, [days[index] for index in test]
        self._training = [days[index] for index in train.tolist()], labels[train], seed
        self._sets = select_features(kind, *self._training)
        self._scores: dict[tuple[int, ...], Scores] = {}

    def scores(self, limit: int, settings: Settings) -> Scores:
        choice = Choice(_within(limit, self._sets), settings)
        if (key := (len(choice.columns), *settings.values())) not in self._scores:
            model = fit_choice(self._kind, choice, *self._training)
            self._scores[key] = model.predict(self._tested)
        return self._scores[key]


def select_features(kind: Classifier, days: Days, labels: Labels, seed: int) -> list[Indices]:
    """Keep the features of more than mean importance, again and again. Return each set of 2 to 10.

    No round skips past ten, so that the largest set that is allowed is always among them.
    """
    columns, sets = np.arange(days[0].shape[1]), []
    while len(columns) > FEWEST_FEATURES:
        model = fit_choice(kind, Choice(columns, kind.grid[0]), days, labels, seed)
        weight = importances(model.classifier)
        floor = MOST_FEATURES if len(columns) > MOST_FEATURES else FEWEST_FEATURES
        count = np.clip(np.count_nonzero(weight > weight.mean()), floor, len(columns) - 1)
        columns = columns[np.argsort(-weight, kind="stable")[:count]]
        sets += [columns] if len(columns) <= MOST_FEATURES else []
    return sets


def fit_choice(kind: Classifier, choice: Choice, days: Days, labels: Labels, seed: int) -> DayModel:
    rows, counts = np.concatenate(days), [len(each) for each in days]
    filler, weights = Filler.fit(rows), balanced_weights(labels, counts)
    inputs, y = filler.fill(rows)[:, choice.columns], np.repeat(labels, counts)
    return DayModel(filler, choice, kind.fit(choice.settings, inputs, y, weights, seed))


def _within(limit: int, sets: Sequence[Indices]) -> Indices:
    return next(columns for columns in sets if len(columns) <= limit)
