"""One subject's counts by the minute."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import StrEnum

import numpy as np

from stillwatch_models.study.counts.clock import (
    DAY_MINUTES,
    FIRST_DATE,
    CountDays,
    Minutes,
    Values,
    clock_minutes,
    lay_out,
)


class Scale(StrEnum):
    """Whose counts they are. Counts on different scales cannot be compared."""

    ACTIWATCH = "Actiwatch counts"
    ACTIGRAPH = "ActiGraph counts of one axis"
    RAW = "counts made from raw samples"
    UNNAMED = "counts of an unnamed device"


@dataclass(frozen=True, eq=False)
class MinuteCounts:
    """The minutes that were recorded. A gap has no entry.

    Attributes:
        unix_minutes: when each minute starts, strictly rising.
        counts: NaN where the device was not worn.
        zone: the wearer's time zone.
        scale: what kind of counts these are.
        warnings: what was assumed or lost in reading.
    """

    unix_minutes: Minutes
    counts: Values
    zone: tzinfo
    scale: Scale
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.unix_minutes)

    def days(self) -> CountDays:
        """Return the counts as days of the wearer's clock."""
        return lay_out(self.unix_minutes, self.counts, self.zone)

    def unbroken(self) -> tuple[Minutes, Values]:
        """Return every minute from first to last: its time on the clock, and its count or NaN.

        A time is in minutes since 1970, so `% DAY_MINUTES` gives the minute of the day.
        """
        if not len(self):
            return self.unix_minutes, self.counts
        every = np.arange(self.unix_minutes[0], self.unix_minutes[-1] + 1)
        counts = np.full(len(every), np.nan)
        counts[self.unix_minutes - every[0]] = self.counts
        return clock_minutes(every, self.zone), counts

    def worn_for(self, wear_days: float | None) -> "MinuteCounts":
        """Cut off what follows that many complete days, for a logger that ran on unworn."""
        if wear_days is None:
            return self
        days, wanted = self.days(), max(1, math.ceil(wear_days))
        complete = np.flatnonzero(days.complete)
        if len(complete) < wanted:
            return self
        last_day = (days.dates[complete[wanted - 1]] - FIRST_DATE).days
        kept = clock_minutes(self.unix_minutes, self.zone) // DAY_MINUTES <= last_day
        return replace(self, unix_minutes=self.unix_minutes[kept], counts=self.counts[kept])


def joined(parts: Sequence[MinuteCounts]) -> MinuteCounts:
    """Join the files of one subject. Where they overlap, a worn minute beats an unworn one."""
    minutes = np.concatenate([part.unix_minutes for part in parts])
    counts = np.concatenate([part.counts for part in parts])
    worn_first = np.argsort(np.isnan(counts), kind="stable")
    kept_minutes, kept = np.unique(minutes[worn_first], return_index=True)
    warnings = [warning for part in parts for warning in part.warnings]
    # Two files that merely meet may share the minute in which they do.
    if (repeats := len(minutes) - len(kept)) >= len(parts):
        warnings.append(f"The files overlap by {repeats:,} minutes, which were counted once.")
    return replace(
        parts[0],
        unix_minutes=kept_minutes,
        counts=counts[worn_first][kept],
        warnings=tuple(dict.fromkeys(warnings)),
    )
