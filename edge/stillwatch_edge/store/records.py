"""Writes and reads records.

Minutes are the source of truth. A slot or day is always summed up again from the stored minutes,
so it is right even when they came from several sources, or in any order.
"""

import datetime as dt
import heapq
import json
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, Insert, Row, Table, func, select

from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import schema
from stillwatch_edge.store.corrections import correct_day
from stillwatch_edge.store.database import insert_into, upsert
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_models.analyser import Output
from stillwatch_models.records import (
    SLOT_MINUTES,
    Context,
    Day,
    Fragment,
    Minute,
    Prompt,
    Record,
    Slot,
    Tally,
    print_order,
)
from stillwatch_models.windows import SlotFeatures

# An episode older than this goes to the diary, and rings no phone.
RING_WITHIN_S = 15 * 60

AnyRow = Row[*tuple[Any, ...]]


def write_records(
    connection: Connection,
    wearer_id: int,
    outputs: Iterable[Output],
    *,
    limits: PromptSettings,
    now_s: int,
) -> list[Prompt]:
    """Store a pipeline's outputs, and return the prompts among them that are new.

    Writing the same again changes nothing. Prompts stay within `limits` of those already stored,
    which matters when a recording or late frames cover a day that has been scored before.
    """
    minutes: dict[dt.datetime, Minute] = {}
    slots: dict[dt.datetime, None] = {}
    dates: dict[dt.date, None] = {}
    prompts = []
    for output in outputs:
        match output:
            case Minute():
                minutes[output.start] = output
            case Slot():
                slots[output.start] = None
            case Day():
                dates[output.date] = None
            case SlotFeatures():
                _write_features(connection, wearer_id, output)
            case Fragment():
                row = _row(wearer_id, output) | time_columns("start_s", output.start)
                upsert(connection, fragments, [_for_table(fragments, row)])
            case Prompt() if _is_within_limits(connection, wearer_id, output, limits):
                _write_prompt(connection, wearer_id, output, now_s)
                prompts.append(output)
    _write_minutes(connection, wearer_id, minutes.values())
    sum_up(connection, wearer_id, slots, dates)
    return prompts


def sum_up(
    connection: Connection,
    wearer_id: int,
    slot_starts: Iterable[dt.datetime],
    dates: Iterable[dt.date],
) -> None:
    """Compute these slots and days again from the stored minutes."""
    for start in slot_starts:
        first_s = int(start.timestamp())
        inside = schema.minutes.c.start_s.between(first_s, first_s + 60 * (SLOT_MINUTES - 1))
        if tally := _tally(connection, wearer_id, inside):
            row = _row(wearer_id, tally.slot(start)) | time_columns("start_s", start)
            upsert(connection, schema.slots, [_for_table(schema.slots, row)])
    for date in dates:
        if tally := _tally(connection, wearer_id, schema.minutes.c.date == date):
            upsert(connection, schema.days, [_row(wearer_id, tally.day(date))])
            correct_day(connection, wearer_id, date)


def read_records(
    connection: Connection,
    wearer_id: int,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
) -> Iterator[Record]:
    """Yield the detector's records between two local dates, in the order that `replay` prints.

    `labelled` reads them as a parent's labels have corrected them.
    """

    def rows(table: Table) -> Iterator[AnyRow]:
        query = (
            select(table).filter_by(wearer_id=wearer_id).where(table.c.date.between(first, last))
        )
        return iter(connection.execute(query.order_by(*table.primary_key)))

    kinds: list[Iterator[Record]] = [
        map(minute_of, rows(schema.minutes)),
        map(prompt_of, rows(schema.prompts)),
        map(fragment_of, rows(fragments)),
        map(slot_of, rows(schema.slots)),
        map(day_of, rows(schema.days)),
    ]
    return heapq.merge(*kinds, key=print_order)


def minute_of(row: AnyRow) -> Minute:
    start, context = stored_time(row.start_s, row.utc_offset), Context(row.context)
    risk = row.risk_if_quiet if context is Context.QUIET else None
    unprinted = row.risk_if_quiet, tuple(json.loads(row.drivers))
    return Minute(start, row.coverage, context, row.p_quiet, risk, row.model, *unprinted)


def slot_of(row: AnyRow) -> Slot:
    start = stored_time(row.start_s, row.utc_offset)
    return Slot(start, Context(row.context), row.quiet_minutes, row.risk, row.model)


def day_of(row: AnyRow) -> Day:
    return Day(row.date, row.worn_minutes, row.quiet_minutes, row.risk, row.valid, row.model)


def prompt_of(row: AnyRow) -> Prompt:
    return Prompt(stored_time(row.at_s, row.utc_offset), row.risk, row.reason, row.model)


def fragment_of(row: AnyRow) -> Fragment:
    start = stored_time(row.start_s, row.utc_offset)
    return Fragment(start, row.minutes, row.score, row.model, bytes(row.occlusion))


def stored_time(unix_s: int, utc_offset: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(unix_s, dt.timezone(dt.timedelta(seconds=utc_offset)))


def _write_minutes(connection: Connection, wearer_id: int, minutes: Iterable[Minute]) -> None:
    rows = [
        _for_table(
            schema.minutes,
            _row(wearer_id, minute)
            | time_columns("start_s", minute.start)
            | {"drivers": json.dumps(minute.drivers)},
        )
        for minute in minutes
    ]
    if rows:
        connection.execute(_minute_upsert(), rows)


def _write_features(connection: Connection, wearer_id: int, features: SlotFeatures) -> None:
    row = {
        "wearer_id": wearer_id,
        "start_s": int(features.start.timestamp()),
        "window_count": features.window_count,
        "means": features.values.astype("<f4").tobytes(),
        "quiet_means": features.quiet_values.astype("<f4").tobytes(),
    }
    connection.execute(_features_upsert(), row)


# Building these statements costs more than running them.
@cache
def _minute_upsert() -> Insert:
    statement, old = insert_into(schema.minutes), schema.minutes.c
    new = statement.excluded
    # One source's gap must not wipe out what another has measured.
    knows_as_much = (new.coverage >= old.coverage) & (
        (new.context != Context.NO_DATA) | (old.context == Context.NO_DATA)
    )
    keys = list(schema.minutes.primary_key)
    changes = {column.name: new[column.name] for column in old if not column.primary_key}
    return statement.on_conflict_do_update(keys, set_=changes, where=knows_as_much)


@cache
def _features_upsert() -> Insert:
    statement, old = insert_into(schema.slot_features), schema.slot_features.c
    new, keys = statement.excluded, list(schema.slot_features.primary_key)
    changes = {column.name: new[column.name] for column in old if not column.primary_key}
    no_fewer = old.window_count <= new.window_count
    return statement.on_conflict_do_update(keys, set_=changes, where=no_fewer)


def _write_prompt(connection: Connection, wearer_id: int, prompt: Prompt, now_s: int) -> None:
    row = _row(wearer_id, prompt) | time_columns("at_s", prompt.at)
    row["rings"] = now_s - row["at_s"] <= RING_WITHIN_S
    connection.execute(schema.prompts.insert(), _for_table(schema.prompts, row))


def _is_within_limits(
    connection: Connection, wearer_id: int, prompt: Prompt, limits: PromptSettings
) -> bool:
    stored, at_s = schema.prompts.c, int(prompt.at.timestamp())
    count = select(func.count()).where(stored.wearer_id == wearer_id)
    reach_s = max(60 * limits.cooldown_minutes - 1, 0)
    near = connection.scalar(count.where(stored.at_s.between(at_s - reach_s, at_s + reach_s)))
    that_day = connection.scalar(count.where(stored.date == prompt.at.date()))
    return not near and (that_day or 0) < limits.daily_budget


def _tally(connection: Connection, wearer_id: int, inside: ColumnElement[bool]) -> Tally | None:
    minutes, tally = schema.minutes.c, Tally()
    query = select(minutes.context, minutes.risk_if_quiet, minutes.model)
    for context, risk, model in connection.execute(
        query.filter_by(wearer_id=wearer_id).where(inside)
    ):
        tally.add(Context(context), risk, model)
    return tally if tally.minutes else None


def _row(wearer_id: int, record: Record) -> dict[str, Any]:
    return {"wearer_id": wearer_id, **vars(record)}


def time_columns(name: str, moment: dt.datetime) -> dict[str, Any]:
    offset = moment.utcoffset() or dt.timedelta()
    return {
        name: int(moment.timestamp()),
        "utc_offset": int(offset.total_seconds()),
        "date": moment.date(),
    }


def _for_table(table: Table, row: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name in table.c}
