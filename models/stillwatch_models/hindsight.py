"""Decides which of the recent minutes were sleep or non-wear.

Sleep follows the HDCZA rule of van Hees 2018, changed so that it can run live: the threshold is
fixed, and in place of "the longest block from noon to noon" a period must reach into the night.
Stillness by day is therefore never sleep, and neither is a nap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Marks = NDArray[np.bool_]
Span = tuple[int, int]

_BLOCK_MINUTES = 30  # HDCZA: the shortest block of rest
_JOIN_MINUTES = 60  # HDCZA: blocks closer together are one period
_UP_AND_ABOUT_MINUTES = 5  # this much activity between two blocks keeps them apart
_PERIOD_MINUTES = 60
_DROPOUT_MINUTES = 10  # a child who lies on the watch cuts its link; that does not end a block
# A period must hold this much besides its longest motionless stretch, or it is a device on a table.
_STIRRING_MINUTES = 30
# A child in deep sleep can lie motionless for an hour, but not for two.
_MOTIONLESS_SLEEP_MINUTES = 120
_BUMP_MINUTES = 3  # a device that is moved for this long between two spells of non-wear is not worn
_BLOCK_HOURS = (20, 7)  # each block must reach into these hours of the local clock
_CORE_HOURS = (22, 5)  # and the period into these


@dataclass(frozen=True)
class Evidence:
    """What was seen in a series of consecutive minutes."""

    resting: Marks
    motionless: Marks
    active: Marks
    unknown: Marks
    local_hour: NDArray[np.integer]


def sleep_and_non_wear(seen: Evidence) -> tuple[Marks, Marks]:
    """Return which minutes were sleep, and which were non-wear."""
    may_be_sleep = seen.resting.copy()
    for start, stop in _runs(seen.unknown):
        if start > 0 and stop < len(may_be_sleep) and stop - start <= _DROPOUT_MINUTES:
            may_be_sleep[start:stop] = seen.resting[start - 1] & seen.resting[stop]
    for start, stop in _runs(seen.motionless):
        if stop - start >= _MOTIONLESS_SLEEP_MINUTES:
            may_be_sleep[start:stop] = False
    long_off = seen.motionless & ~may_be_sleep & seen.resting
    asleep = np.zeros_like(seen.resting)
    for start, stop in _periods(may_be_sleep, seen):
        asleep[start:stop] = _is_sleep(slice(start, stop), seen)
    asleep &= ~seen.active & ~long_off
    not_worn = seen.motionless & ~asleep
    for start, stop in _runs(~not_worn):
        if start > 0 and stop < len(not_worn) and stop - start <= _BUMP_MINUTES:
            not_worn[start:stop] = True
    return asleep & ~not_worn, not_worn


def _periods(resting: Marks, seen: Evidence) -> list[Span]:
    periods: list[Span] = []
    for start, stop in _runs(resting):
        if stop - start < _BLOCK_MINUTES or not _reaches(seen.local_hour[start:stop], _BLOCK_HOURS):
            continue
        if periods and _stayed_in_bed(periods[-1][1], start, seen):
            start = periods.pop()[0]
        periods.append((start, stop))
    return periods


def _stayed_in_bed(start: int, stop: int, seen: Evidence) -> bool:
    active_minutes = int(np.count_nonzero(seen.active[start:stop]))
    return stop - start < _JOIN_MINUTES and active_minutes < _UP_AND_ABOUT_MINUTES


def _is_sleep(period: slice, seen: Evidence) -> bool:
    minutes = period.stop - period.start
    motionless = max((stop - start for start, stop in _runs(seen.motionless[period])), default=0)
    return bool(
        minutes >= _PERIOD_MINUTES
        and minutes - motionless >= _STIRRING_MINUTES
        and _reaches(seen.local_hour[period], _CORE_HOURS)
    )


def _reaches(local_hour: NDArray[np.integer], overnight_hours: Span) -> bool:
    evening, morning = overnight_hours
    return bool(np.any((local_hour >= evening) | (local_hour < morning)))


def _runs(marks: Marks) -> list[Span]:
    padded = np.concatenate(([False], marks, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
