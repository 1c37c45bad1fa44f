"""From a person's recordings to the fragments in them that have neither a gap nor non-wear."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.files import Recording
from stillwatch_bridge.samples import SECOND_NS, Floats, Samples
from stillwatch_models.resample import RATE_HZ, STEP_NS
from stillwatch_models.spectrogram.images import COLUMNS, ROWS, Framing, magnitude_mg
from stillwatch_models.study.counts import MinuteCounts, read_counts
from stillwatch_models.study.counts.from_samples import count_samples
from stillwatch_models.study.counts.series import joined

# A count that stays the same for this long comes from a logger that is off the wrist, or stuck.
# Choi 2011 uses 90 minutes of zeros by day; a sleeper gets somewhat longer.
_UNCHANGED_MINUTES = 120
_HELD_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Series:
    """Every minute from the first to the last.

    Attributes:
        clock_minutes: each minute's time on the local clock, in minutes since 1970.
        values: a row for each minute, of 60 magnitudes or one count. NaN in gaps and non-wear.
    """

    clock_minutes: NDArray[np.int64]
    values: Floats

    @property
    def step_s(self) -> int:
        return 60 // int(self.values.shape[1])

    @property
    def worn_hours(self) -> float:
        return int(np.count_nonzero(self._usable())) / 60

    def starts(self, framing: Framing) -> NDArray[np.intp]:
        """Return the row at which each whole fragment begins."""
        starts = np.flatnonzero(framing.begins_at(self.clock_minutes))
        starts = starts[starts + framing.minutes <= len(self.values)]
        usable_before = np.concatenate(([0], np.cumsum(self._usable())))
        usable = usable_before[starts + framing.minutes] - usable_before[starts]
        return np.asarray(starts[usable == framing.minutes])

    def images(self, framing: Framing) -> Floats:
        """Return the image of each whole fragment, with shape `(fragments, ROWS, COLUMNS)`."""
        fragments = (self.values[row : row + framing.minutes] for row in self.starts(framing))
        images = [framing.image(fragment.ravel()) for fragment in fragments]
        return np.array(images, np.float32).reshape(-1, ROWS, COLUMNS)

    def _usable(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.values).all(axis=1))


def read_series(
    recordings: Sequence[Recording], wear_days: float | None = None
) -> tuple[Series, tuple[str, ...]]:
    """Return the magnitudes of raw recordings or the counts of others, and notes on the reading."""
    if any(recording.kind == "epochs" for recording in recordings):
        counts = read_counts(recordings).worn_for(wear_days)
        clock_minutes, values = counts.unbroken()
        series = Series(clock_minutes, _without_unchanged(values)[:, None].astype(np.float32))
        return series, counts.warnings
    rows = [np.full(60, np.nan, np.float32)]
    numbers = joined([_number_minutes(each, rows) for each in recordings]).worn_for(wear_days)
    clock_minutes, places = numbers.unbroken()
    notes = (*numbers.warnings, *(note for each in recordings for note in each.warnings))
    return Series(clock_minutes, np.array(rows)[np.nan_to_num(places).astype(np.intp)]), notes


def _number_minutes(recording: Recording, rows: list[Floats]) -> MinuteCounts:
    """Add each minute to `rows`, and give its place there as its count.

    Gaps, non-wear and overlapping files are then dealt with as in every other method.
    """

    def keep(grid: Floats) -> float:
        rows.append(magnitude_mg(grid))
        return len(rows) - 1

    return count_samples(_samples(recording), recording.zone, {"place": keep})["place"]


def _samples(recording: Recording) -> Iterator[Samples]:
    """Give samples as every method gets them, but also at the paper's own rate of 1 Hz."""
    first = next(recording.samples(any_rate=True), None)
    if first is None or not math.isclose(first.rate_hz, 1, rel_tol=0.05):
        return recording.samples()
    return _held(recording.samples(any_rate=True))


def _held(chunks: Iterator[Samples]) -> Iterator[Samples]:
    """Hold each sample through its second, whose magnitude is then the sample's own."""
    reached_s = -1
    for chunk in chunks:
        for first in range(0, len(chunk), _HELD_AT_ONCE):
            part = chunk[first : first + _HELD_AT_ONCE]
            seconds = (part.t_ns + SECOND_NS // 4) // SECOND_NS  # a stamp may come a little early
            is_new = np.diff(seconds, prepend=reached_s) > 0
            reached_s = int(seconds[-1])
            t_ns = seconds[is_new, None] * SECOND_NS + np.arange(RATE_HZ) * STEP_NS
            if is_new.any():
                xyz = part.xyz[is_new].repeat(RATE_HZ, axis=0)
                yield Samples(t_ns.ravel(), xyz, RATE_HZ, part.idle_until_ns)


def _without_unchanged(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    runs = np.cumsum(np.diff(counts, prepend=np.nan) != 0)
    return np.where(np.bincount(runs)[runs] >= _UNCHANGED_MINUTES, np.nan, counts)
