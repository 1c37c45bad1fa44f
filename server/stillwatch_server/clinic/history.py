"""A span of one child's days in memory. Minutes are columns, since 90 days hold 130,000."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_models.records import WORN, Context

DAY_MINUTES = 24 * 60
CONTEXTS = tuple(Context)
EPOCH_DATE = dt.date(1970, 1, 1)

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Labels:
    """A name for each of many minutes, as its index in `names`, or -1 for none."""

    names: tuple[str, ...]
    codes: Ints

    @classmethod
    def of(cls, values: Iterable[str | None]) -> "Labels":
        values = list(values)
        names = tuple(sorted(filter(None, set(values))))
        code = {None: -1, "": -1} | {name: index for index, name in enumerate(names)}
        return cls(names, np.fromiter(map(code.__getitem__, values), np.int64, len(values)))

    def spread(self, index: Ints) -> "Labels":
        """Give each minute the label at its index. An index of -1 gives none."""
        return Labels(self.names, np.append(self.codes, -1)[index])

    def among(self, *names: str | None) -> Mask:
        wanted = [name in names for name in self.names]
        return np.array([*wanted, False])[self.codes]

    def present(self, among: Mask | slice = slice(None)) -> list[str]:
        counts = np.bincount(self.codes[among] + 1, minlength=len(self.names) + 1)
        return [name for name, count in zip(self.names, counts[1:], strict=True) if count]

    def at(self, index: int) -> str | None:
        return None if self.codes[index] < 0 else self.names[self.codes[index]]


@dataclass(frozen=True)
class Minutes:
    """Stored minutes in time order.

    Attributes:
        day: days since the span's first, by the local clock.
        clock: minutes since midnight as the clock shows them. An hour may repeat or be skipped.
        risk: NaN unless the minute is quiet and scored.
        drivers: each scored minute's JSON list. Few are ever needed, so they stay unparsed.
    """

    start_s: Ints
    day: Ints
    clock: Ints
    coverage: NDArray[np.float64]
    context: Labels
    risk: NDArray[np.float64]
    model: Labels
    drivers: NDArray[Any]

    @cached_property
    def worn(self) -> Mask:
        return self.context.among(*WORN)

    def index_of(self, unix_s: int) -> int | None:
        """Return the index of the minute that holds a moment, if it is stored."""
        index = int(np.searchsorted(self.start_s, unix_s, side="right")) - 1
        return index if index >= 0 and unix_s < self.start_s[index] + 60 else None


@dataclass(frozen=True)
class Episode:
    """A prompt, with the family's answer if there is one."""

    at: dt.datetime
    risk: float
    reason: str
    model: str | None
    answer: str | None
    activity: str | None
    note: str | None


@dataclass(frozen=True)
class TakenDose:
    """A dose from the diary. `what` names the medicine and the amount."""

    at: dt.datetime
    what: str


@dataclass(frozen=True)
class History:
    """All that the views need of the local dates from `first` to `last`.

    Attributes:
        facets: the labels that minutes can be filtered by, under the name of each filter.
    """

    zone: dt.tzinfo
    first: dt.date
    last: dt.date
    minutes: Minutes
    facets: dict[str, Labels]
    episodes: list[Episode]
    doses: list[TakenDose]
    day_types: dict[dt.date, str]

    @cached_property
    def dates(self) -> list[dt.date]:
        return dates_between(self.first, self.last)

    def count_by_day(self, among: Mask) -> Ints:
        return np.bincount(self.minutes.day[among], minlength=len(self.dates))

    def midnight_s(self, date: dt.date) -> int:
        return int(dt.datetime.combine(date, dt.time(), self.zone).timestamp())

    def day_minutes(self, date: dt.date) -> int:
        """Return a day's length, which a change of the clocks makes 23 or 25 hours."""
        return (self.midnight_s(date + dt.timedelta(days=1)) - self.midnight_s(date)) // 60


def dates_between(first: dt.date, last: dt.date) -> list[dt.date]:
    return [first + dt.timedelta(days=day) for day in range((last - first).days + 1)]
