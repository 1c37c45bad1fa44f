"""Minutes laid out as days of the wearer's clock."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import MINUTE_NS
from stillwatch_bridge.zones import local_time

DAY_MINUTES = 1440
# Inside a recording, a day may lack this much (1%) and still be complete: radio links drop frames.
MAX_GAP_MINUTES = 14

Minutes = NDArray[np.int64]
Values = NDArray[np.float64]
Marks = NDArray[np.bool_]

FIRST_DATE = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class CountDays:
    """A row for each local date with any data, and a column for each minute from midnight.

    When clocks go forward the skipped hour is NaN, and when they go back the first pass is kept.

    Attributes:
        dates: rising, though not always consecutive.
        counts: NaN where nothing was recorded or the device was not worn.
        not_worn: minutes that were recorded with the device off the wrist.
        gap_minutes: how many minutes of each day were not recorded.
        complete: whether each day was recorded from midnight to midnight, worn or not.
    """

    dates: tuple[date, ...]
    counts: Values
    not_worn: Marks
    gap_minutes: Minutes
    complete: Marks

    def __len__(self) -> int:
        return len(self.dates)


def clock_minutes(unix_minutes: Minutes, zone: tzinfo) -> Minutes:
    """Return what the zone's clock shows at each Unix minute, in minutes since 1970."""
    # Asking the zone is slow, so it is asked minute by minute only on a day of change.
    days, day_of = np.unique(unix_minutes // DAY_MINUTES, return_inverse=True)
    at_start, at_end = (_offsets((days + later) * DAY_MINUTES, zone) for later in (0, 1))
    offsets = at_start[day_of]
    changing = (at_start != at_end)[day_of]
    offsets[changing] = _offsets(unix_minutes[changing], zone)
    return unix_minutes + offsets


def _offsets(unix_minutes: Minutes, zone: tzinfo) -> Minutes:
    offsets = (local_time(minute * MINUTE_NS, zone).utcoffset() for minute in unix_minutes.tolist())
    return np.array([(each or timedelta()) // timedelta(minutes=1) for each in offsets], np.int64)


def lay_out(unix_minutes: Minutes, counts: Values, zone: tzinfo) -> CountDays:
    """Arrange recorded minutes, whose count is NaN if the device was not worn, as days."""
    shown, first_pass = np.unique(clock_minutes(unix_minutes, zone), return_index=True)
    days, rows = np.unique(shown // DAY_MINUTES, return_inverse=True)
    table = np.full((len(days), DAY_MINUTES), np.nan)
    recorded = np.zeros(table.shape, dtype=bool)
    table[rows, shown % DAY_MINUTES] = counts[first_pass]
    recorded[rows, shown % DAY_MINUTES] = True
    lacking = _on_the_clock(days, zone) & ~recorded
    gap_minutes = lacking.sum(axis=1)
    complete = gap_minutes <= MAX_GAP_MINUTES
    if len(days):
        # The tolerance is for dropouts, and not for a late start or an early end.
        complete[0] &= not lacking[0, : shown[0] % DAY_MINUTES].any()
        complete[-1] &= not lacking[-1, shown[-1] % DAY_MINUTES :].any()
    dates = tuple(FIRST_DATE + timedelta(days=day) for day in days.tolist())
    return CountDays(dates, table, recorded & np.isnan(table), gap_minutes, complete)


def _on_the_clock(days: Minutes, zone: tzinfo) -> Marks:
    """Return which minutes of these days exist: all but those that a clock change skips."""
    exists = np.ones((len(days), DAY_MINUTES), dtype=bool)
    before, after = (_offsets((days + shift) * DAY_MINUTES, zone) for shift in (-1, 2))
    for row in np.flatnonzero(after > before):
        midnight = int(days[row]) * DAY_MINUTES
        around = np.arange(midnight - DAY_MINUTES, midnight + 2 * DAY_MINUTES)
        exists[row] = np.isin(around[DAY_MINUTES:-DAY_MINUTES], clock_minutes(around, zone))
    return exists
