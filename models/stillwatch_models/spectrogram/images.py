"""From samples to the magnitude at 1 Hz, and from a fragment of that to an image.

Amado-Caballero et al. 2023, section 3.2, give the rate and the fragments' lengths. The rest is
our choice, and docs/spectrogram.md lists it.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.resample import RATE_HZ

ROWS, COLUMNS = 32, 16
FRAGMENTS_S = (1800, 300, 60)
# Counts by the minute need hours to fill an image. Three fit the usual day and night exactly.
COUNTS_FRAGMENT_S = 3 * 3600
USUAL_NIGHT = (22, 7)

Period = Literal["day", "night"]
PERIODS: tuple[Period, ...] = ("day", "night")

_FFT_POINTS = 2 * (ROWS - 1)
_DAY_MINUTES = 24 * 60
# An orthonormal basis of the parabolas over one second: all that a rate of 1 Hz can follow.
_SLOW = np.linalg.qr(np.vander(np.linspace(-1, 1, RATE_HZ), 3))[0]


def magnitude_mg(grid: Floats) -> Floats:
    """Return 60 values for a minute of the 50 Hz grid, with NaN for a second mostly in a gap.

    A value is the second's mean magnitude above 1 g, plus the RMS of its faster movement. The
    mean keeps a slow rhythm at its own frequency, which rectifying would double. The RMS keeps
    fidgeting, which the mean would cancel.
    """
    seconds = grid.astype(np.float64).reshape(3, -1, RATE_HZ)
    present = ~np.isnan(seconds[0])
    counts = present.sum(axis=-1)
    means = np.nansum(seconds, axis=-1) / np.maximum(counts, 1)
    seconds = np.where(present, seconds, means[..., None])
    fast = seconds - seconds @ _SLOW @ _SLOW.T
    slow_g = np.linalg.norm(seconds, axis=0).mean(axis=-1) - 1
    fast_g = np.sqrt(np.square(fast).sum(axis=0).mean(axis=-1))
    return np.where(2 * counts >= RATE_HZ, 1000 * (slow_g + fast_g), np.nan).astype(np.float32)


@dataclass(frozen=True)
class Framing:
    """Which fragments a network takes. They follow one another from the start of the period.

    Attributes:
        step_s: 1 for the magnitude, or 60 for counts by the minute.
        night: the hours of the local clock at which the night begins and ends.
    """

    fragment_s: int
    step_s: int = 1
    period: Period = "day"
    night: tuple[int, int] = USUAL_NIGHT

    def __post_init__(self) -> None:
        lengths_s = {1: FRAGMENTS_S, 60: (COUNTS_FRAGMENT_S,)}.get(self.step_s, ())
        if self.fragment_s not in lengths_s:
            raise ValueError("no such fragments are made")
        if len(set(self.night) & set(range(24))) != 2:
            raise ValueError("the night needs two different hours from 0 to 23")

    @property
    def minutes(self) -> int:
        return self.fragment_s // 60

    @property
    def hours(self) -> tuple[int, int]:
        """When the period begins and ends."""
        return self.night if self.period == "night" else (self.night[1], self.night[0])

    @property
    def times_min(self) -> NDArray[np.float64]:
        """The middle of each column of an image, from the fragment's start."""
        middles = self._segment_starts().mean(axis=1) + self._segment_points / 2
        return np.asarray(middles * self.step_s / 60)

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """The frequency of each row of an image."""
        return np.linspace(0, 0.5 / self.step_s, ROWS)

    def describe(self) -> str:
        begin, end = self.hours
        return f"{self.minutes}-minute fragments from {begin:02}:00 to {end:02}:00"

    def begins_at(self, clock_minute: NDArray[np.int64] | int) -> NDArray[np.bool_]:
        """Say whether a fragment begins at these minutes of the local day."""
        begin, end = self.hours
        into = (np.asarray(clock_minute) - 60 * begin) % _DAY_MINUTES
        fits = into + self.minutes <= 60 * ((end - begin) % 24)
        return np.asarray(fits & (into % self.minutes == 0))

    def image(self, fragment: Floats) -> Floats:
        """Return log10 of the power, with shape `(ROWS, COLUMNS)` and 0 Hz in the first row."""
        taper = np.hanning(self._segment_points + 2)[1:-1]
        segments = sliding_window_view(fragment, len(taper))[self._segment_starts()]
        power = np.square(np.abs(np.fft.rfft(segments * taper, _FFT_POINTS))).mean(axis=1)
        # The 1 is a floor of 1 mg or one count, which hides how quiet a sensor is at rest.
        return np.asarray(np.log10(1 + power / np.square(taper).sum()).T, np.float32)

    @property
    def _points(self) -> int:
        return self.fragment_s // self.step_s

    @property
    def _segment_points(self) -> int:
        return min(_FFT_POINTS, self._points // 3)

    def _segment_starts(self) -> NDArray[np.intp]:
        """A row for each column: enough segments that they overlap by half or more."""
        each = -(-2 * self._points // (self._segment_points * COLUMNS))
        starts = np.linspace(0, self._points - self._segment_points, each * COLUMNS)
        return np.rint(starts).astype(np.intp).reshape(COLUMNS, each)
