"""A child's diary: half hours, days and doses."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection, delete

from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store.corrections import correct_day
from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.labelled import rows_between
from stillwatch_edge.store.records import stored_time, time_columns
from stillwatch_models.diary import Activity, Diary, DiaryDay, DiarySlot, Dose


def write_diary(connection: Connection, wearer_id: int, diary: Diary) -> None:
    """Store each slot, day and dose in place of the one before, and leave the rest alone."""
    write_slots(connection, wearer_id, diary.slots.values())
    write_days(connection, wearer_id, diary.days.values())
    write_doses(connection, wearer_id, diary.doses)


def write_slots(connection: Connection, wearer_id: int, slots: Iterable[DiarySlot]) -> None:
    """Replace these half hours' labels. One that says nothing goes back to the detector."""
    table = labels.diary_slots
    rows: list[dict[str, Any]] = [
        {"wearer_id": wearer_id, **time_columns("start_s", slot.start)}
        | {"activity": slot.activity, "place": slot.place, "medicated": slot.medicated}
        for slot in slots
    ]
    upsert(connection, table, rows)
    nothing = {"activity": None, "place": None, "medicated": None}
    connection.execute(delete(table).filter_by(wearer_id=wearer_id, **nothing))
    for date in {row["date"] for row in rows}:
        correct_day(connection, wearer_id, date, labels_changed=True)


def write_days(connection: Connection, wearer_id: int, days: Iterable[DiaryDay]) -> None:
    table = labels.diary_days
    upsert(connection, table, [{"wearer_id": wearer_id, **vars(day)} for day in days])
    connection.execute(delete(table).filter_by(wearer_id=wearer_id, day_type=None, medicated=None))


def write_doses(connection: Connection, wearer_id: int, doses: Iterable[Dose]) -> None:
    """Add doses. One of the same medicine at the same time is replaced."""
    rows = {
        (dose.at, dose.medicine): {"wearer_id": wearer_id, **time_columns("at_s", dose.at)}
        | {"medicine": dose.medicine, "amount": dose.amount}
        for dose in doses
    }
    upsert(connection, labels.doses, list(rows.values()))


def clear_doses(connection: Connection, wearer_id: int, date: dt.date) -> None:
    connection.execute(delete(labels.doses).filter_by(wearer_id=wearer_id, date=date))


def read_doses(
    connection: Connection,
    wearer_id: int,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
) -> list[Dose]:
    return [
        Dose(stored_time(row.at_s, row.utc_offset), row.medicine, row.amount)
        for row in rows_between(connection, labels.doses, wearer_id, first, last)
    ]


def stored_diary(
    connection: Connection,
    wearer_id: int,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
) -> Diary:
    """Return what the parents have said, without the detector's guesses."""
    diary = Diary(doses=read_doses(connection, wearer_id, first, last))
    for row in rows_between(connection, labels.diary_slots, wearer_id, first, last):
        start, activity = stored_time(row.start_s, row.utc_offset), row.activity
        diary.slots[start] = DiarySlot(
            start, activity and Activity(activity), row.place, row.medicated
        )
    for row in rows_between(connection, labels.diary_days, wearer_id, first, last):
        diary.days[row.date] = DiaryDay(row.date, row.day_type, row.medicated)
    return diary
