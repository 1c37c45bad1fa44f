"""The 216 features of a slot: 72 for each of three window lengths, averaged (LemurDx, 7.1)."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.features import FEATURE_NAMES, features_of_windows
from stillwatch_models.minute_cutter import MinuteSignal
from stillwatch_models.records import SLOT_MINUTES, slot_start
from stillwatch_models.resample import RATE_HZ

WINDOWS_S = (5, 60, 600)
SLOT_FEATURE_NAMES = tuple(f"{name}_{span}s" for span in WINDOWS_S for name in FEATURE_NAMES)
_LONG_WINDOW_MINUTES = WINDOWS_S[-1] // 60
# For each window length, the sum of each feature and then the number of windows.
_TOTALS = (len(WINDOWS_S), len(FEATURE_NAMES) + 1)
Totals = NDArray[np.float64]
NO_WINDOWS = np.zeros((2, _TOTALS[1]))  # the `short_totals` of an empty minute


@dataclass(frozen=True, eq=False)
class SlotFeatures:
    """A slot's mean features, in the order of `SLOT_FEATURE_NAMES`.

    Windows with a gap are left out, and a length that has no whole window gives NaN.
    `quiet_values` are over the windows that lie wholly in quiet minutes.
    """

    start: datetime
    values: Floats
    window_count: int
    quiet_values: Floats = field(
        default_factory=lambda: np.full(len(SLOT_FEATURE_NAMES), np.nan, np.float32)
    )


@dataclass
class Windows:
    """The open 600 s window's minutes, the open slot's sums, and the trailing half hour's.

    Attributes:
        recent: a ring with the totals of the windows that closed with each of the last 30 minutes.
        recent_minutes: the minute of each place in the ring, counted from 1970.
        recent_quiet: whether that minute was detected as quiet.
    """

    minutes: list[Floats] = field(default_factory=list)
    sums: NDArray[np.float64] = field(default_factory=lambda: np.zeros((3, len(FEATURE_NAMES))))
    counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(3, np.int64))
    recent: Floats = field(default_factory=lambda: np.zeros((SLOT_MINUTES, *_TOTALS), np.float32))
    recent_minutes: NDArray[np.int64] = field(default_factory=lambda: np.zeros(SLOT_MINUTES, int))
    recent_quiet: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(SLOT_MINUTES, bool))

    def add(self, start: datetime, signal: MinuteSignal, short: Totals, *, is_quiet: bool) -> None:
        """Take a minute with its `short_totals`, and compute a 600 s window that closes with it."""
        if start == slot_start(start):
            self.sums[:], self.counts[:] = 0, 0
        totals = np.zeros(_TOTALS)
        totals[:2] = short
        self.minutes.append(signal.measured)
        if (start.minute + 1) % _LONG_WINDOW_MINUTES == 0:
            if len(self.minutes) == _LONG_WINDOW_MINUTES:
                totals[2] = _totals(np.concatenate(self.minutes, axis=1)[None], WINDOWS_S[2])[0]
            self.minutes = []
        self.sums += totals[:, :-1]
        self.counts += totals[:, -1].astype(np.int64)
        if signal.known is not signal.measured:
            # A logger's idle sleep is stillness. Without it, only a child's movements would count.
            totals[:2] = short_totals(signal.known[None])[0]
        place = (number := int(start.timestamp()) // 60) % SLOT_MINUTES
        self.recent[place], self.recent_minutes[place] = totals, number
        self.recent_quiet[place] = is_quiet

    def slot_features(self, start: datetime) -> SlotFeatures | None:
        """Return the open slot's features so far, or None if it has no whole window."""
        if not self.counts.any():
            return None
        values = _means(np.column_stack((self.sums, self.counts)))
        in_slot = self.recent_minutes >= int(start.timestamp()) // 60
        quiet = self._means_over(in_slot & self.recent_quiet)
        return SlotFeatures(start, values, int(self.counts.sum()), quiet)

    def trailing_features(self, resting: Collection[int]) -> Floats:
        """Return the means over the newest minute and the quiet ones of the 29 before it.

        Args:
            resting: minutes that have since turned out to be sleep or non-wear.
        """
        newest = self.recent_minutes.max()
        recent = self.recent_minutes > newest - SLOT_MINUTES
        quiet = recent & self.recent_quiet & ~np.isin(self.recent_minutes, list(resting))
        return self._means_over(quiet | (self.recent_minutes == newest))

    def _means_over(self, chosen: NDArray[np.bool_]) -> Floats:
        totals = self.recent[chosen].astype(np.float64)
        numbers = self.recent_minutes[chosen]
        spanned = numbers[:, None] - np.arange(_LONG_WINDOW_MINUTES)
        totals[~np.isin(spanned, numbers).all(axis=1), 2] = 0
        return _means(totals.sum(axis=0))


def feature_words(name: str) -> str:
    """Return `x_fft_sd_60s` as `sd of the x axis's spectrum over 60 s`."""
    axis, *middle, span = name.split("_")
    of = "'s spectrum" if middle[0] == "fft" else ""
    statistic = " ".join(word for word in middle if word != "fft")
    return f"{statistic} of the {axis} axis{of} over {span.removesuffix('s')} s"


def short_totals(grids: Floats) -> Totals:
    """Return the totals of the 5 s and 60 s windows of each minute in `(n, 3, 3000)`."""
    return np.stack([_totals(grids, span_s) for span_s in WINDOWS_S[:2]], axis=1)


def _totals(grids: Floats, span_s: int) -> Totals:
    windows = grids.reshape(len(grids), 3, -1, span_s * RATE_HZ).swapaxes(1, 2)
    is_whole = ~np.isnan(windows[:, :, 0]).any(axis=2)
    features = np.zeros((*is_whole.shape, len(FEATURE_NAMES)), np.float32)
    if is_whole.any():
        features[is_whole] = features_of_windows(windows[is_whole])
    return np.column_stack((features.sum(axis=1, dtype=np.float64), is_whole.sum(axis=1)))


def _means(totals: Totals) -> Floats:
    with np.errstate(invalid="ignore"):
        return (totals[:, :-1] / totals[:, -1:]).astype(np.float32).ravel()
