"""A day of the diary, filled in from the detector, and the changes that a parent makes to it."""

import datetime as dt
import io
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.zones import find_zone
from stillwatch_edge import exporting
from stillwatch_edge.store import diaries, labelled
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.records import stored_time
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.diary import (
    SLOT_S,
    Activity,
    Diary,
    DiaryDay,
    DiarySlot,
    Dose,
    read_diary,
    short_name,
    slot_starts,
    usual_spelling,
)
from stillwatch_models.records import Context

MAX_UPLOAD_BYTES = 5_000_000
MAX_DOSES_A_DAY = 24
# A wrist cannot tell chores from sport, so the plainer word is offered.
_GUESSES = {
    Context.QUIET: Activity.QUIET,
    Context.ACTIVE: Activity.HOUSEHOLD,
    Context.SLEEP: Activity.SLEEPING,
    Context.NOT_WORN: Activity.NOT_WEARING,
}


@dataclass(frozen=True)
class HalfHour:
    said: DiarySlot
    guess: Activity | None  # none without data

    @property
    def start_s(self) -> int:
        return int(self.said.start.timestamp())

    @property
    def activity(self) -> Activity | None:
        return self.said.activity or self.guess


@dataclass(frozen=True)
class Sheet:
    """A whole day: every half hour, whether or not anything is known of it."""

    day: DiaryDay
    half_hours: list[HalfHour]
    doses: list[Dose]

    def unconfirmed(self, now_s: int) -> list[HalfHour]:
        """Return the finished half hours that have only the detector's word."""
        return [
            each
            for each in self.half_hours
            if each.guess and not each.said.activity and each.start_s + SLOT_S <= now_s
        ]


def typed_name(known: dict[str, str], text: str) -> str | None:
    """Return a typed place, day type or medicine as it is stored, or None if it is empty."""
    return usual_spelling(short_name(text), known) or None


def read_sheet(connection: Connection, child: Wearer, date: dt.date) -> Sheet:
    diary = diaries.stored_diary(connection, child.id, date, date)
    rows = labelled.rows_between(connection, labelled.slots, child.id, date, date)
    guesses = {row.start_s: _GUESSES.get(Context(row.context)) for row in rows}
    stored = sorted({*diary.slots, *(stored_time(row.start_s, row.utc_offset) for row in rows)})
    half_hours = [
        HalfHour(diary.slots.get(start, DiarySlot(start)), guesses.get(int(start.timestamp())))
        for start in _starts_as_recorded(date, find_zone(child.tz), stored)
    ]
    return Sheet(diary.days.get(date, DiaryDay(date)), half_hours, diary.doses)


def confirm_guesses(connection: Connection, child: Wearer, date: dt.date, now_s: int) -> None:
    """Make the detector's guesses the parent's own labels. No score changes by this."""
    unconfirmed = read_sheet(connection, child, date).unconfirmed(now_s)
    slots = [replace(each.said, activity=each.guess) for each in unconfirmed]
    diaries.write_slots(connection, child.id, slots)


def describe_day(connection: Connection, child: Wearer, day: DiaryDay) -> None:
    if day.medicated != read_sheet(connection, child, day.date).day.medicated:
        _forget_half_hours_medication(connection, child, day.date)
    diaries.write_days(connection, child.id, [day])


def set_doses(connection: Connection, child: Wearer, date: dt.date, doses: list[Dose]) -> None:
    # An import may have stored more, and it must stay possible to remove them.
    if len(doses) > max(MAX_DOSES_A_DAY, len(diaries.read_doses(connection, child.id, date, date))):
        raise BadInput(f"A day holds at most {MAX_DOSES_A_DAY} doses. Remove one first.")
    diaries.clear_doses(connection, child.id, date)
    diaries.write_doses(connection, child.id, doses)


def import_diary(
    store: Store, child: Wearer, table: bytes, name: str, date_order: str | None
) -> Diary:
    """Read a whole table, and only then store it. An empty cell leaves what is there."""
    try:
        diary = read_diary(table, find_zone(child.tz), date_order=date_order, name=name)
    except BadInput as error:
        raise BadInput(str(error).replace("--date-order", "the date order")) from None
    # A month at a time, so that a long diary does not keep the gateway from storing frames.
    for _, month in groupby(diary.slots.values(), key=lambda slot: slot.start.month):
        with store.write() as connection:
            _merge_slots(connection, child, list(month))
    with store.write() as connection:
        _merge_days(connection, child, diary)
        diaries.write_doses(connection, child.id, diary.doses)
    return diary


def diary_csv(connection: Connection, child: Wearer) -> str:
    return _csv(exporting.exported_diary(connection, child), exporting.DIARY_COLUMNS)


def labels_csv(connection: Connection, child: Wearer) -> str:
    return _csv(exporting.exported_labels(connection, [child]), exporting.LABEL_COLUMNS)


def _starts_as_recorded(
    date: dt.date, zone: dt.tzinfo, stored: list[dt.datetime]
) -> list[dt.datetime]:
    """Return a day's half hours. One from before a change of time zone keeps its own clock."""
    if all(start.astimezone(zone).utcoffset() == start.utcoffset() for start in stored):
        return slot_starts(date, zone)
    first, last = (slot_starts(date, start.tzinfo or zone) for start in (stored[0], stored[-1]))
    before = (start for start in first if start < stored[-1])
    return sorted({*stored, *before, *(start for start in last if start > stored[-1])})


def _forget_half_hours_medication(connection: Connection, child: Wearer, date: dt.date) -> None:
    """An imported table may have said it by the half hour, which would outrank the day's word."""
    slots = diaries.stored_diary(connection, child.id, date, date).slots.values()
    said = [replace(slot, medicated=None) for slot in slots if slot.medicated is not None]
    diaries.write_slots(connection, child.id, said)


def _csv(lines: Iterable[exporting.Line], columns: tuple[str, ...]) -> str:
    stream = io.StringIO(newline="")
    exporting.write_records_csv(stream, lines, columns)
    return stream.getvalue()


def _merge_slots(connection: Connection, child: Wearer, slots: list[DiarySlot]) -> None:
    dates = slots[0].start.date(), slots[-1].start.date()
    old = diaries.stored_diary(connection, child.id, *dates).slots
    merged = [replace(old.get(slot.start, slot), **_given(slot)) for slot in slots]
    diaries.write_slots(connection, child.id, merged)


def _merge_days(connection: Connection, child: Wearer, new: Diary) -> None:
    old = diaries.stored_diary(connection, child.id)
    for date in _medicated_by_half_hour(old) - _medicated_by_half_hour(new):
        if date in new.days and new.days[date].medicated is not None:
            _forget_half_hours_medication(connection, child, date)
    merged = [replace(old.days.get(date, day), **_given(day)) for date, day in new.days.items()]
    diaries.write_days(connection, child.id, merged)


def _medicated_by_half_hour(diary: Diary) -> set[dt.date]:
    return {start.date() for start, slot in diary.slots.items() if slot.medicated is not None}


def _given(said: DiarySlot | DiaryDay) -> dict[str, Any]:
    return {name: value for name, value in vars(said).items() if value is not None}
