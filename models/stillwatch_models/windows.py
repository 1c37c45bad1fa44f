"""The 216 features of a slot: 72 for each of three window lengths, averaged (LemurDx, 7.1)."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.features import FEATURE_NAMES, features_of_windows
from stillwatch_models.records import slot_start
from stillwatch_models.resample import RATE_HZ

WINDOWS_S = (5, 60, 600)
SLOT_FEATURE_NAMES = tuple(f"{name}_{span}s" for span in WINDOWS_S for name in FEATURE_NAMES)
_LONG_WINDOW_MINUTES = WINDOWS_S[-1] // 60


@dataclass(frozen=True, eq=False)
class SlotFeatures:
    """A slot's mean features, in the order of `SLOT_FEATURE_NAMES`.

    Windows with a gap are left out, and a length that has no whole window gives NaN.
    """

    start: datetime
    values: Floats
    window_count: int


@dataclass
class Windows:
    """The open 600 s window's minutes, and the open slot's running sums."""

    minutes: list[Floats] = field(default_factory=list)
    sums: NDArray[np.float64] = field(default_factory=lambda: np.zeros((3, len(FEATURE_NAMES))))
    counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(3, np.int64))

    def add(self, start: datetime, grid: Floats) -> None:
        """Take a minute, and compute the windows that close with it."""
        if start == slot_start(start):
            self.sums[:], self.counts[:] = 0, 0
        self._add_windows(0, grid)
        self._add_windows(1, grid)
        self.minutes.append(grid)
        if (start.minute + 1) % _LONG_WINDOW_MINUTES == 0:
            if len(self.minutes) == _LONG_WINDOW_MINUTES:
                self._add_windows(2, np.concatenate(self.minutes, axis=1))
            self.minutes = []

    def slot_features(self, start: datetime) -> SlotFeatures | None:
        """Return the open slot's features so far, or None if it has no whole window."""
        if not self.counts.any():
            return None
        with np.errstate(invalid="ignore"):
            means = self.sums / self.counts[:, None]
        return SlotFeatures(start, means.astype(np.float32).ravel(), int(self.counts.sum()))

    def _add_windows(self, length: int, grid: Floats) -> None:
        windows = grid.reshape(3, -1, WINDOWS_S[length] * RATE_HZ).transpose(1, 0, 2)
        whole = windows[~np.isnan(windows[:, 0]).any(axis=1)]
        if len(whole):
            self.sums[length] += features_of_windows(whole).sum(axis=0, dtype=np.float64)
            self.counts[length] += len(whole)
