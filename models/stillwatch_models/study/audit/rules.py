"""The six rules by which Castillo-Gutierrez 2025 drops a part of a day."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from stillwatch_models.study.counts.clock import Marks, Values

_ZERO_RUN_MINUTES = 180
_LOW_RUN_MINUTES = 120
_LOW_COUNT = 10
_STUCK_RUN_MINUTES = 60
# An Actiwatch at its limit of 5 g for a whole minute.
_CEILING_COUNTS = (7680, 8000)
_MAX_ZERO_SHARE = 0.7
_FLAT_COUNT = 20

RULES = {
    "zero_run": f"{_ZERO_RUN_MINUTES} minutes in a row at zero",
    "low_run": f"{_LOW_RUN_MINUTES} minutes in a row at {_LOW_COUNT} counts or fewer",
    "stuck": f"{_STUCK_RUN_MINUTES} minutes in a row stuck at one value",
    "ceiling": "a count of {} to {}, the sensor's limit".format(*_CEILING_COUNTS),
    "mostly_zero": f"over {_MAX_ZERO_SHARE:.0%} of minutes at zero",
    "flat": f"no count above {_FLAT_COUNT}",
}


def broken_rules(segments: Values, *, has_ceiling: bool = True) -> Marks:
    """Return which of `RULES` each row of minutes breaks, with shape `(rows, 6)`."""
    return broken_in_parts(segments, [slice(0, segments.shape[1])], has_ceiling=has_ceiling)[:, 0]


def broken_in_parts(days: Values, parts: Sequence[slice], *, has_ceiling: bool = True) -> Marks:
    """Judge each part of each day by itself. The result has shape `(days, parts, 6)`.

    A missing minute is judged as a zero, which is what a device on a table would count.
    """
    counts = np.nan_to_num(days)
    starts, stops = np.array([(part.start, part.stop) for part in parts]).T

    def tally(marks: Marks, skipped: int = 0) -> NDArray[np.int64]:
        before = np.pad(marks.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray(before[:, stops] - before[:, np.minimum(starts + skipped, stops)])

    # A run counts only if enough of it lies inside the part, so it cannot end too near the start.
    runs = (tally(lengths >= least, least - 1) > 0 for lengths, least in _runs_so_far(counts))
    others = (
        tally(_at_ceiling(counts) & has_ceiling) > 0,
        tally(counts == 0) / (stops - starts) > _MAX_ZERO_SHARE,
        tally(counts > _FLAT_COUNT) == 0,
    )
    return np.stack([*runs, *others], axis=-1)


def faulty_minutes(segment: Values, *, has_ceiling: bool = True) -> Marks:
    """Return the minutes of one segment that make it break a rule."""
    counts = np.nan_to_num(segment)[None]
    *_, ceiling, mostly_zero, flat = broken_rules(counts, has_ceiling=has_ceiling)[0]
    faulty: Marks = (_at_ceiling(counts) & ceiling) | ((counts == 0) & mostly_zero) | flat
    both_ways = zip(_runs_so_far(counts), _runs_so_far(counts[:, ::-1]), strict=True)
    for (behind, least), (ahead, _) in both_ways:
        faulty |= behind + ahead[:, ::-1] > least
    return faulty.ravel()


def worn_minutes(counts: Values) -> int:
    """Count the minutes that were measured, but for runs of zeros or of one stuck value.

    Most loggers go on counting on a table, so a file's length says little of its wear.
    """
    filled = np.nan_to_num(counts)[None]
    both_ways = zip(_runs_so_far(filled), _runs_so_far(filled[:, ::-1]), strict=True)
    zeros, _, stuck = (behind + ahead[:, ::-1] > least for (behind, least), (ahead, _) in both_ways)
    return int(np.count_nonzero(~(zeros | stuck | np.isnan(counts))))


def shows_a_ceiling(series: Iterable[Values]) -> bool:
    """Say whether counts stop at the Actiwatch's limit. Other devices pass it at a brisk walk."""
    at = beyond = 0
    for counts in series:
        at += int(np.count_nonzero(_at_ceiling(counts)))
        beyond += int(np.count_nonzero(counts > _CEILING_COUNTS[1]))
    return at >= beyond


def _runs_so_far(counts: Values) -> list[tuple[NDArray[np.int32], int]]:
    """Return, for each rule on runs, the run's length at each minute and the length forbidden."""
    repeats = np.zeros(counts.shape, dtype=bool)
    repeats[:, 1:] = counts[:, 1:] == counts[:, :-1]
    return [
        (_run_lengths(counts == 0), _ZERO_RUN_MINUTES),
        (_run_lengths(counts <= _LOW_COUNT), _LOW_RUN_MINUTES),
        ((_run_lengths(repeats) + 1) * (counts > _LOW_COUNT), _STUCK_RUN_MINUTES),
    ]


def _run_lengths(marks: Marks) -> NDArray[np.int32]:
    places = np.arange(1, marks.shape[1] + 1, dtype=np.int32)
    return np.asarray(places - np.maximum.accumulate(places * ~marks, axis=1))


def _at_ceiling(counts: Values) -> Marks:
    return (counts >= _CEILING_COUNTS[0]) & (counts <= _CEILING_COUNTS[1])
