"""Works out what a parent's labels make of a day's minutes, slots and score.

A diary label names a half hour's main activity. Where the detector agrees, its finer minutes
stand; where it does not, the label replaces every measured minute. An answer is finer still, so
it outranks both for the minutes of its episode.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select

from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import schema
from stillwatch_models.diary import SLOT_S, Activity
from stillwatch_models.records import Context, Tally

AnyRow = Row[*tuple[Any, ...]]
Episode = tuple[int, int, Context]  # the starts of its first and last minute, and what it was

_CORRECTED = (labels.corrected_minutes, labels.corrected_slots, labels.corrected_days)


class Verdict(StrEnum):
    """A parent's answer to a prompt."""

    USUAL = "usual"
    UNUSUAL = "unusual"
    NOT_SITTING = "not_sitting"


def answered_context(verdict: str, activity: str | None) -> Context:
    """Return what the child was doing, going by an answer."""
    said = Activity(activity).context if activity else None
    return said or (Context.ACTIVE if verdict == Verdict.NOT_SITTING else Context.QUIET)


def correct_day(
    connection: Connection, wearer_id: int, date: dt.date, *, labels_changed: bool = False
) -> None:
    """Bring a day's corrected rows up to date with its minutes and labels."""
    said, episodes = (
        _slot_contexts(connection, wearer_id, date),
        _episodes(connection, wearer_id, date),
    )
    if not (said or episodes or labels_changed):
        return
    key = {"wearer_id": wearer_id, "date": date}
    query = select(*schema.minutes.c["start_s", "utc_offset", "context", "risk_if_quiet", "model"])
    stored = connection.execute(query.filter_by(**key).order_by("start_s")).all()
    for table, rows in zip(_CORRECTED, _corrected_rows(stored, said, episodes, date), strict=True):
        connection.execute(delete(table).filter_by(**key))
        if rows:
            kept = [{name: row[name] for name in row if name in table.c} | key for row in rows]
            connection.execute(insert(table), kept)


def _corrected_rows(
    stored: Sequence[AnyRow], said: dict[int, Context], episodes: list[Episode], date: dt.date
) -> tuple[list[dict[str, Any]], ...]:
    minutes, slots, whole_day = [], [], []
    for start_s, group in groupby(stored, key=_slot_start_s):
        start, rows = dt.datetime.fromtimestamp(start_s, dt.UTC), list(group)
        label = said.get(start_s)
        unlabelled = _tally((row, _context(row, None, episodes)) for row in rows)
        if label is unlabelled.slot(start).context:
            label = None
        pairs = [(row, _context(row, label, episodes)) for row in rows]
        changed = [
            {"start_s": row.start_s, "context": new} for row, new in pairs if new != row.context
        ]
        if changed:
            slots.append(vars(_tally(pairs).slot(start)) | {"start_s": start_s})
        minutes += changed
        whole_day += pairs
    return minutes, slots, [vars(_tally(whole_day).day(date))] if minutes else []


def _context(minute: AnyRow, label: Context | None, episodes: list[Episode]) -> Context:
    if minute.context == Context.NO_DATA:
        return Context.NO_DATA
    answered = (context for first, last, context in episodes if first <= minute.start_s <= last)
    return next(answered, label or Context(minute.context))


def _tally(pairs: Iterable[tuple[AnyRow, Context]]) -> Tally:
    tally = Tally()
    for minute, context in pairs:
        tally.add(context, minute.risk_if_quiet, minute.model)
    return tally


def _slot_start_s(minute: AnyRow) -> int:
    return int(minute.start_s - (minute.start_s + minute.utc_offset) % SLOT_S)


def _slot_contexts(connection: Connection, wearer_id: int, date: dt.date) -> dict[int, Context]:
    query = select(*labels.diary_slots.c["start_s", "activity"])
    return {
        start_s: context
        for start_s, activity in connection.execute(query.filter_by(wearer_id=wearer_id, date=date))
        if activity and (context := Activity(activity).context)
    }


def _episodes(connection: Connection, wearer_id: int, date: dt.date) -> list[Episode]:
    """Return the episodes near a date, in any zone, that a parent says were not quiet."""
    midnight_s = int(dt.datetime.combine(date, dt.time(), dt.UTC).timestamp())
    near = labels.answers.c.at_s.between(midnight_s - 86400, midnight_s + 2 * 86400)
    query = select(labels.answers).filter_by(wearer_id=wearer_id).where(near).order_by("at_s")
    return [
        (row.first_s, row.last_s, context)
        for row in connection.execute(query)
        if (context := answered_context(row.verdict, row.activity)) is not Context.QUIET
    ]
