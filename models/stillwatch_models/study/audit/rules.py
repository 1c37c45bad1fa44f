"""The six rules by which Castillo-Gutierrez 2025 drops a part of a day."""

from collections.abc import Iterable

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
    """Return which of `RULES` each row of minutes breaks, with shape `(rows, 6)`.

    A missing minute is judged as a zero, which is what a device on a table would count.
    """
    counts = np.nan_to_num(segments)
    runs = (run_lengths(marks).max(axis=1) >= least for marks, least in _runs_sought(counts))
    return np.column_stack(
        [
            *runs,
            _at_ceiling(counts).any(axis=1) & has_ceiling,
            (counts == 0).mean(axis=1) > _MAX_ZERO_SHARE,
            counts.max(axis=1) <= _FLAT_COUNT,
        ]
    )


def faulty_minutes(segment: Values, *, has_ceiling: bool = True) -> Marks:
    """Return the minutes of one segment that make it break a rule."""
    counts = np.nan_to_num(segment)[None]
    *_, ceiling, mostly_zero, flat = broken_rules(counts, has_ceiling=has_ceiling)[0]
    faulty: Marks = (_at_ceiling(counts) & ceiling) | ((counts == 0) & mostly_zero) | flat
    for marks, least in _runs_sought(counts):
        faulty |= run_lengths(marks) + run_lengths(marks[:, ::-1])[:, ::-1] > least
    return faulty[0]


def shows_a_ceiling(series: Iterable[Values]) -> bool:
    """Say whether counts stop at the Actiwatch's limit. Other devices pass it at a brisk walk."""
    at = beyond = 0
    for counts in series:
        at += int(np.count_nonzero(_at_ceiling(counts)))
        beyond += int(np.count_nonzero(counts > _CEILING_COUNTS[1]))
    return at >= beyond


def run_lengths(marks: Marks) -> NDArray[np.int32]:
    """Return how many marks in a row end at each place of the last axis."""
    places = np.arange(1, marks.shape[-1] + 1, dtype=np.int32)
    return np.asarray(places - np.maximum.accumulate(places * ~marks, axis=-1))


def _runs_sought(counts: Values) -> list[tuple[Marks, int]]:
    repeats = np.zeros(counts.shape, dtype=bool)
    repeats[:, 1:] = (counts[:, 1:] == counts[:, :-1]) & (counts[:, 1:] > _LOW_COUNT)
    return [
        (counts == 0, _ZERO_RUN_MINUTES),
        (counts <= _LOW_COUNT, _LOW_RUN_MINUTES),
        # The first minute of a stuck run repeats nothing.
        (repeats, _STUCK_RUN_MINUTES - 1),
    ]


def _at_ceiling(counts: Values) -> Marks:
    return (counts >= _CEILING_COUNTS[0]) & (counts <= _CEILING_COUNTS[1])
