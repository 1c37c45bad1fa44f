"""A school's lessons and breaks, by class and perhaps by date."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, read_rows
from stillwatch_bridge.tables.text import quoted, squash
from stillwatch_models.classroom.features import Span

MIDDLE_S = 14 * 60  # Kam's "during classes"
MAX_PERIODS = 1000
YEARS = range(1970, 2100)
_DAY_MINUTES = 24 * 60
_LESSONS = ("lesson", "class")
_BREAKS = ("break", "recess", "playtime", "lunch")


@dataclass(frozen=True)
class Period:
    """A lesson or a break, in minutes from midnight. Without a class or a date it is for all."""

    start: int
    end: int
    is_lesson: bool
    group: str = ""
    date: dt.date | None = None
    utc_offset_s: int | None = None

    def __str__(self) -> str:
        return "{:02}:{:02} to {:02}:{:02}".format(*divmod(self.start, 60), *divmod(self.end, 60))

    def span(self, date: dt.date, zone: dt.tzinfo) -> Span:
        if self.utc_offset_s is not None:
            zone = dt.timezone(dt.timedelta(seconds=self.utc_offset_s))
        midnight = dt.datetime.combine(date, dt.time(), zone)
        start, end = (midnight + dt.timedelta(minutes=at) for at in (self.start, self.end))
        # In the hour that a clock change skips, a period's end can lie before its start.
        return int(start.timestamp()), int(max(start.timestamp(), end.timestamp()))

    def middle(self, date: dt.date, zone: dt.tzinfo) -> Span:
        start_s, end_s = self.span(date, zone)
        margin_s = max(0, (end_s - start_s - MIDDLE_S) // 2)
        return start_s + margin_s, end_s - margin_s

    def coincides(self, other: "Period") -> bool:
        same_day = not (self.date and other.date) or self.date == other.date
        return same_day and self.start < other.end and other.start < self.end


@dataclass(frozen=True)
class Timetable:
    """`name` is what messages call it."""

    periods: tuple[Period, ...]
    name: str = "The timetable"

    def of_class(self, group: str) -> "Timetable":
        """Return a class's own periods, and those that all classes share."""
        named = {squash(period.group): period.group for period in self.periods if period.group}
        key = next(iter(named)) if len(named) == 1 and not group else squash(group)
        periods = [period for period in self.periods if squash(period.group) in ("", key)]
        if not any(period.is_lesson for period in periods):
            whom = f"class {quoted(group)}" if group else "children without a class"
            known = f" It names {', '.join(map(quoted, list(named.values())[:10]))}." * bool(named)
            raise BadInput(f"{self.name} has no lesson for {whom}.{known} Add a row for a lesson.")
        return replace(self, periods=tuple(sorted(periods, key=lambda period: period.start)))

    def on(self, date: dt.date) -> list[Period]:
        return [period for period in self.periods if period.date in (None, date)]

    def dated(self, dates: Iterable[dt.date]) -> "Timetable":
        """Hold periods without a date to the dates that the others have, or else to these."""
        days = self.dates or list(dates)
        periods = (replace(period, date=day) for day in days for period in self.on(day))
        return replace(self, periods=tuple(periods))

    @property
    def dates(self) -> list[dt.date]:
        return sorted({period.date for period in self.periods if period.date})

    def spans(self, zone: dt.tzinfo) -> list[Span]:
        """Return the time from the first bell to the last on each of `dates`."""
        return [extent(self.on(date), date, zone) for date in self.dates]

    def coincides(self, other: "Timetable") -> bool:
        return any(mine.coincides(theirs) for mine in self.periods for theirs in other.periods)


def extent(periods: Sequence[Period], date: dt.date, zone: dt.tzinfo) -> Span:
    starts, ends = zip(*(period.span(date, zone) for period in periods), strict=True)
    return min(starts), max(ends)


def kam_timetable(start: int = 9 * 60, minutes: int = 190) -> Timetable:
    """Return the paper's lessons of 40 minutes with breaks of 10, cut off after `minutes`."""
    end = min(start + minutes, _DAY_MINUTES)
    periods = (
        Period(at + offset, min(at + offset + length, end), is_lesson)
        for at in range(start, end, 50)
        for offset, length, is_lesson in ((0, 40, True), (40, 10, False))
        if at + offset < end
    )
    return Timetable(tuple(periods))


def read_timetable(
    table: Path | bytes, name: str = "The timetable", date_order: str | None = None
) -> Timetable:
    columns = ("start", "end", "kind"), ("class", "date")
    rows = read_rows(table, *columns, name=name, date_order=date_order)
    name = name if isinstance(table, bytes) else str(table)
    if len(rows) > MAX_PERIODS:
        raise BadInput(f"{name} has over {MAX_PERIODS:,} rows. Keep the screened days only.")
    periods = {row.line: _period(row) for row in rows}
    clashes = [
        f"row {line} ({period}) overlaps row {earlier_line} ({earlier})"
        for (earlier_line, earlier), (line, period) in combinations(periods.items(), 2)
        if period.coincides(earlier) and _share_children(period, earlier)
    ]
    if clashes:
        raise BadInput(
            f"{name}: {'; '.join(clashes[:10])}. Correct the times, or give each row its class."
        )
    if not any(period.is_lesson for period in periods.values()):
        raise BadInput(f"{name} has no lesson. Add a row whose kind is lesson.")
    return Timetable(tuple(periods.values()), name)


def _share_children(one: Period, other: Period) -> bool:
    return not (one.group and other.group) or squash(one.group) == squash(other.group)


def _period(row: Row) -> Period:
    start, end = _minutes(row.clock("start")), _minutes(row.clock("end")) or _DAY_MINUTES
    if end <= start:
        raise row.error(
            "end",
            f"{quoted(row['end'])} is not after the start, {quoted(row['start'])}. "
            "Correct it, and write an afternoon time as 13:10 or 1:10 PM.",
        )
    date, offset_s = row.date("date") if row["date"] else None, None
    if row.has_date("start"):
        # A time that names its offset is the same moment in whichever zone it is read.
        moment, elsewhere = (row.moment("start", zone) for zone in (dt.UTC, dt.timezone.max))
        date = moment.date()
        if moment == elsewhere:
            offset_s = int((moment.utcoffset() or dt.timedelta()).total_seconds())
        if date.year < YEARS.start:  # a spreadsheet's day zero, before a plain time of day
            date = None
    if date and date.year not in YEARS:
        column = "start" if row.has_date("start") else "date"
        raise row.error(column, f"the year {date.year} cannot be right. Correct the date.")
    is_lesson = row.choice("kind", (*_LESSONS, *_BREAKS)) in _LESSONS
    return Period(start, end, is_lesson, " ".join(row["class"].split()), date, offset_s)


def _minutes(clock: dt.time) -> int:
    return clock.hour * 60 + clock.minute + (clock.second >= 30)
