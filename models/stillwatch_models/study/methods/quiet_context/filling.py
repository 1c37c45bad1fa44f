"""Stands in for the long windows that a gap, or a short quiet stretch, does not leave whole."""

from dataclasses import dataclass

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.features import FEATURE_NAMES
from stillwatch_models.windows import SLOT_FEATURE_NAMES, WINDOWS_S

_COLUMNS = np.arange(len(SLOT_FEATURE_NAMES))
# For each feature, the same statistic over the next shorter window.
SHORTER = np.concatenate((_COLUMNS[: len(FEATURE_NAMES)], _COLUMNS[: -len(FEATURE_NAMES)]))
STEPS = len(WINDOWS_S) - 1


@dataclass(frozen=True, eq=False)
class Filler:
    """A straight line from each feature's shorter twin.

    A median would do for evaluation, but live it would make the first ten minutes of every
    sitting look typical, however the child moved.
    """

    intercepts: Floats
    slopes: Floats

    @classmethod
    def fit(cls, rows: Floats) -> "Filler":
        known = ~np.isnan(rows) & ~np.isnan(rows[:, SHORTER])
        x, y = (np.where(known, each, 0).astype(np.float64) for each in (rows[:, SHORTER], rows))
        count = np.maximum(known.sum(axis=0), 1)
        mean_x, mean_y = x.sum(axis=0) / count, y.sum(axis=0) / count
        centred = (x - mean_x) * known
        spread = (centred**2).sum(axis=0)
        slopes = np.divide((centred * y).sum(axis=0), spread, 0 * spread, where=spread > 1e-12)
        return cls((mean_y - slopes * mean_x).astype(np.float32), slopes.astype(np.float32))

    def fill(self, rows: Floats) -> Floats:
        for _ in range(STEPS):
            rows = np.where(np.isnan(rows), rows[:, SHORTER] * self.slopes + self.intercepts, rows)
        return rows
