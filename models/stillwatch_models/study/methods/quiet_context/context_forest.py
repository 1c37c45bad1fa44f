"""The paper's own detector of sitting/quiet, learned from diaries (LemurDx, 8.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.methods.quiet_context import days
from stillwatch_models.study.methods.quiet_context.filling import Filler
from stillwatch_models.study.methods.quiet_context.forest import LightForest
from stillwatch_models.study.methods.quiet_context.learning import Learner, Panel
from stillwatch_models.study.slots import UNSAID, Slots
from stillwatch_models.study.variants import Indices, Labels, Scores

MOTION_FEATURES = 5


@dataclass(frozen=True, eq=False)
class ContextForest:
    """A forest on five motion features, the time index and the day type."""

    filler: Filler
    columns: Indices
    forest: LightForest

    @classmethod
    def fit(cls, subjects: Sequence[Slots], trees: int, seed: int) -> "ContextForest":
        said = [labelled(slots) for slots in subjects]
        rows = np.concatenate([slots.features for slots in said])
        is_quiet = np.concatenate([slots.said_quiet for slots in said])
        filler = Filler.fit(rows)
        columns = np.argsort(-_correlations(filler.fill(rows), is_quiet), kind="stable")
        fitted = cls(filler, columns[:MOTION_FEATURES], LightForest(trees, random_state=seed))
        fitted.forest.fit(np.concatenate([fitted._inputs(slots) for slots in said]), is_quiet)
        return fitted

    def p_quiet(self, slots: Slots) -> Scores:
        return self.forest.predict_proba(self._inputs(slots))[:, 1]

    def quiet_days(self, slots: Slots) -> Floats:
        """Return the days of the slots that look quiet, or else of the one that looks most so."""
        slots = slots[days.has_features(slots.features)]
        chances = self.p_quiet(slots)
        return days.unfiltered(slots[chances >= min(0.5, chances.max())])

    def _inputs(self, slots: Slots) -> NDArray[Any]:
        motion = self.filler.fill(slots.features)[:, self.columns]
        return np.column_stack((motion, slots.time_index, slots.day_type))


@dataclass(frozen=True, eq=False)
class ForestFiltered:
    """Trained on the parents' labels. It reads none of the labels of a subject that it scores."""

    context: ContextForest
    panel: Panel

    @classmethod
    def fit(
        cls, learner: Learner, trees: int, subjects: Sequence[Slots], labels: Labels, seed: int
    ) -> "ForestFiltered":
        panel = learner.fit([days.by_parents(slots) for slots in subjects], labels, seed)
        return cls(ContextForest.fit(subjects, trees, seed), panel)

    def predict(self, subjects: Sequence[Slots], /) -> dict[str, Scores]:
        return self.panel.predict([self.context.quiet_days(slots) for slots in subjects])


def labelled(slots: Slots) -> Slots:
    return slots[(slots.said_quiet != UNSAID) & days.has_features(slots.features)]


def _correlations(rows: Floats, is_quiet: NDArray[np.int64]) -> Scores:
    """Return the size of each column's correlation with the label, up to a common factor."""
    centred = rows - rows.mean(axis=0, dtype=np.float64)
    spread = np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    return np.asarray(np.abs((is_quiet - is_quiet.mean()) @ centred) / spread)
