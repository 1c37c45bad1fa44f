"""A child's minutes, slots and days, with a parent's labels outranking the detector.

Each view has the columns of the detector's table, corrected, and the detector's own values as
`detected_...`. So `minute_of`, `slot_of` and `day_of` in `records` take their rows too.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Subquery,
    Table,
    and_,
    case,
    func,
    select,
    true,
)

from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import schema
from stillwatch_edge.store.records import AnyRow
from stillwatch_models.records import Context


def _same(one: FromClause, other: FromClause, key: str) -> ColumnElement[bool]:
    return and_(one.c.wearer_id == other.c.wearer_id, one.c[key] == other.c[key])


def _outranked(detected: Table, corrected: Table) -> list[ColumnElement[Any]]:
    is_corrected = corrected.c.wearer_id.is_not(None)
    columns: list[ColumnElement[Any]] = [is_corrected.label("corrected")]
    for name, column in detected.c.items():
        if name in corrected.c and name not in ("wearer_id", "start_s", "date"):
            columns.append(case((is_corrected, corrected.c[name]), else_=column).label(name))
            columns.append(column.label(f"detected_{name}"))
        else:
            columns.append(column)
    return columns


def _minutes() -> Subquery:
    detected, corrected = schema.minutes, labels.corrected_minutes
    is_quiet = func.coalesce(corrected.c.context, detected.c.context) == Context.QUIET.value
    risk = case((is_quiet, detected.c.risk_if_quiet)).label("risk")
    query = select(*_outranked(detected, corrected), risk).select_from(detected)
    return query.outerjoin(corrected, _same(detected, corrected, "start_s")).subquery()


def _dosed_days() -> Subquery:
    key = labels.doses.c["wearer_id", "date"]
    return select(*key, true().label("dosed")).group_by(*key).subquery()


def _slots() -> Subquery:
    detected, corrected, dosed = schema.slots, labels.corrected_slots, _dosed_days()
    slot, day = labels.diary_slots, labels.diary_days
    medicated = func.coalesce(slot.c.medicated, dosed.c.dosed, day.c.medicated).label("medicated")
    said = slot.c.activity, slot.c.place, day.c.day_type, medicated
    return (
        select(*_outranked(detected, corrected), *said)
        .select_from(detected)
        .outerjoin(corrected, _same(detected, corrected, "start_s"))
        .outerjoin(slot, _same(detected, slot, "start_s"))
        .outerjoin(day, _same(detected, day, "date"))
        .outerjoin(dosed, _same(detected, dosed, "date"))
        .subquery()
    )


def _days() -> Subquery:
    detected, corrected, day = schema.days, labels.corrected_days, labels.diary_days
    dosed = _dosed_days()
    medicated = func.coalesce(dosed.c.dosed, day.c.medicated).label("medicated")
    return (
        select(*_outranked(detected, corrected), day.c.day_type, medicated)
        .select_from(detected)
        .outerjoin(corrected, _same(detected, corrected, "date"))
        .outerjoin(day, _same(detected, day, "date"))
        .outerjoin(dosed, _same(detected, dosed, "date"))
        .subquery()
    )


def _prompts() -> Subquery:
    said = [column for column in labels.answers.c if not column.primary_key]
    query = select(schema.prompts, *said).select_from(schema.prompts)
    return query.outerjoin(labels.answers, _same(schema.prompts, labels.answers, "at_s")).subquery()


minutes, slots, days, prompts = _minutes(), _slots(), _days(), _prompts()


def rows_between(
    connection: Connection,
    view: FromClause,
    wearer_id: int,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
) -> Sequence[AnyRow]:
    """Return a view's rows from one local date to another, in time order."""
    return connection.execute(query_between(view, wearer_id, first, last)).all()


def query_between(
    view: FromClause, wearer_id: int, first: dt.date = dt.date.min, last: dt.date = dt.date.max
) -> Select[*tuple[Any, ...]]:
    order = [view.c[name] for name in ("start_s", "at_s", "date") if name in view.c][:1]
    order += [view.c.medicine] if "medicine" in view.c else []  # doses can share a time
    query = select(view).where(view.c.wearer_id == wearer_id, view.c.date.between(first, last))
    return query.order_by(*order)
