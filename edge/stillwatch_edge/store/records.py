"""Writes and reads records.

Minutes are the source of truth. A slot or day is always summed up again from the stored minutes,
so it is right even when they came from several sources, or in any order.
"""

import datetime as dt
import heapq
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from sqlalchemy import Connection, Insert, Row, Table, bindparam, func, select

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

# Building a statement costs more than running it, so these are built once.
_minutes, _prompts = schema.minutes.c, schema.prompts.c
_TOTALS = (
    select(_minutes.context, _minutes.model, func.count(), func.count(_minutes.risk_if_quiet))
    .add_columns(func.sum(func.round(_minutes.risk_if_quiet * 1000)))
    .where(_minutes.wearer_id == bindparam("wearer"))
    .group_by(_minutes.context, _minutes.model)
)
_SLOT_TOTALS = _TOTALS.where(_minutes.start_s.between(bindparam("first_s"), bindparam("last_s")))
_DAY_TOTALS = _TOTALS.where(_minutes.date == bindparam("day"))
_PROMPT_COUNTS = select(
    func.count().filter(_prompts.at_s.between(bindparam("first_s"), bindparam("last_s"))),
    func.count().filter(_prompts.date == bindparam("day")),
).where(_prompts.wearer_id == bindparam("wearer"))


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
    new = write_all_records(connection, [(wearer_id, outputs)], limits=limits, now_s=now_s)
    return [prompt for _, prompt in new]


def write_all_records(
    connection: Connection,
    by_wearer: Iterable[tuple[int, Iterable[Output]]],
    *,
    limits: PromptSettings,
    now_s: int,
) -> list[tuple[int, Prompt]]:
    """Do `write_records` for many wearers, with one statement for all their minutes."""
    minutes: dict[tuple[int, int, int], dict[str, Any]] = {}
    summaries: dict[int, tuple[set[dt.datetime], set[dt.date]]] = defaultdict(
        lambda: (set(), set())
    )
    prompts = []
    for source, (wearer_id, outputs) in enumerate(by_wearer):
        for output in outputs:
            match output:
                case Minute():
                    row = _minute_row(wearer_id, output)
                    minutes[source, wearer_id, row["start_s"]] = row
                case Slot():
                    summaries[wearer_id][0].add(output.start)
                case Day():
                    summaries[wearer_id][1].add(output.date)
                case SlotFeatures():
                    _write_features(connection, wearer_id, output)
                case Fragment():
                    row = _row(wearer_id, output) | time_columns("start_s", output.start)
                    upsert(connection, fragments, [_for_table(fragments, row)])
                case Prompt() if _is_within_limits(connection, wearer_id, output, limits):
                    _write_prompt(connection, wearer_id, output, now_s)
                    prompts.append((wearer_id, output))
    if minutes:
        connection.execute(_minute_upsert(), list(minutes.values()))
    for wearer_id, (slot_starts, dates) in summaries.items():
        sum_up(connection, wearer_id, sorted(slot_starts), sorted(dates))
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
        span = {"first_s": first_s, "last_s": first_s + 60 * (SLOT_MINUTES - 1)}
        if tally := _tally(connection.execute(_SLOT_TOTALS, {"wearer": wearer_id, **span})):
            row = _row(wearer_id, tally.slot(start)) | time_columns("start_s", start)
            upsert(connection, schema.slots, [_for_table(schema.slots, row)])
    for date in dates:
        if tally := _tally(connection.execute(_DAY_TOTALS, {"wearer": wearer_id, "day": date})):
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


def _minute_row(wearer_id: int, minute: Minute) -> dict[str, Any]:
    return {
        **{"wearer_id": wearer_id, "coverage": minute.coverage, "context": minute.context},
        **{"p_quiet": minute.p_quiet, "risk_if_quiet": minute.risk_if_quiet, "model": minute.model},
        **time_columns("start_s", minute.start),
        "drivers": json.dumps(minute.drivers),
    }


def _write_features(connection: Connection, wearer_id: int, features: SlotFeatures) -> None:
    row = {
        "wearer_id": wearer_id,
        "start_s": int(features.start.timestamp()),
        "window_count": features.window_count,
        "means": features.values.astype("<f4").tobytes(),
        "quiet_means": features.quiet_values.astype("<f4").tobytes(),
    }
    connection.execute(_features_upsert(), row)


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
    at_s, reach_s = int(prompt.at.timestamp()), max(60 * limits.cooldown_minutes - 1, 0)
    around = {"first_s": at_s - reach_s, "last_s": at_s + reach_s, "day": prompt.at.date()}
    near, that_day = connection.execute(_PROMPT_COUNTS, {"wearer": wearer_id, **around}).one()
    return not near and that_day < limits.daily_budget


def _tally(totals: Iterable[AnyRow]) -> Tally | None:
    tally = Tally()
    for context, model, count, scored_count, thousandths in totals:
        if scored_count:
            tally.add(Context(context), thousandths / 1000, model, scored_count)
        tally.add(Context(context), None, model, count - scored_count)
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
