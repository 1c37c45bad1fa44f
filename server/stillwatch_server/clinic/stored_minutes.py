"""Reads a span of minutes, as a parent's labels have corrected them, straight into columns.

The database joins each column into one string, which NumPy then parses. For 90 days that takes a
third of the time of fetching rows.
"""

import datetime as dt
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Integer, Text, case, cast, func, select

from stillwatch_edge.store import labelled
from stillwatch_server.clinic.history import (
    CONTEXTS,
    DAY_MINUTES,
    EPOCH_DATE,
    Ints,
    Labels,
    Minutes,
)

_DAY_S = 60 * DAY_MINUTES
_SEPARATOR = ";"  # in no number, model name or list of drivers
_COLUMNS = labelled.minutes.c


def read_minutes(connection: Connection, wearer_id: int, first: dt.date, last: dt.date) -> Minutes:
    """Return the minutes whose local date lies from `first` to `last`."""
    first_day, days = (first - EPOCH_DATE).days, (last - first).days + 1
    # A day to spare on each side covers any time zone, and the primary key serves the query.
    near = (_COLUMNS.wearer_id == wearer_id) & _COLUMNS.start_s.between(
        (first_day - 1) * _DAY_S, (first_day + days + 1) * _DAY_S
    )
    context = case({str(name): code for code, name in enumerate(CONTEXTS)}, value=_COLUMNS.context)
    wanted = _COLUMNS.start_s, _COLUMNS.utc_offset, _thousandths(_COLUMNS.coverage), context
    start_s, offset_s, coverage, contexts = map(_numbers, _joined(connection, near, *wanted))
    day, clock = np.divmod((start_s + offset_s) // 60 - first_day * DAY_MINUTES, DAY_MINUTES)
    order = np.argsort(start_s, kind="stable")  # SQL promises no order inside an aggregate
    kept = order[(day[order] >= 0) & (day[order] < days)]
    return Minutes(
        start_s[kept],
        day[kept],
        clock[kept],
        coverage[kept] / 1000,
        Labels(CONTEXTS, contexts[kept]),
        *_scores(connection, near, start_s[kept]),
    )


def _scores(
    connection: Connection, near: ColumnElement[bool], start_s: Ints
) -> tuple[Any, Labels, Any]:
    """Return the risk, model and drivers of the minutes that start at `start_s`."""
    scored = near & _COLUMNS.risk.is_not(None)
    wanted = _thousandths(_COLUMNS.risk_if_quiet), func.coalesce(_COLUMNS.model, "")
    times, risks, models, drivers = _joined(
        connection, scored, _COLUMNS.start_s, *wanted, _COLUMNS.drivers
    )
    scored_s = _numbers(times)
    place = np.searchsorted(start_s, scored_s)
    inside = np.append(start_s, -1)[place] == scored_s
    source = np.full(len(start_s), -1)
    source[place[inside]] = np.flatnonzero(inside)
    return (
        np.append(_numbers(risks) / 1000, np.nan)[source],
        Labels.of(models.split(_SEPARATOR)).spread(source),
        np.array([*drivers.split(_SEPARATOR), "[]"], dtype=object)[source],
    )


def _joined(
    connection: Connection, where: ColumnElement[bool], *columns: ColumnElement[Any]
) -> list[str]:
    # SQLite joins numbers as they are, and quicker so; PostgreSQL wants text.
    if connection.dialect.name != "sqlite":
        columns = tuple(cast(column, Text) for column in columns)
    query = select(*(func.aggregate_strings(column, _SEPARATOR) for column in columns))
    return [text or "" for text in connection.execute(query.where(where)).one()]


def _thousandths(share: ColumnElement[float]) -> ColumnElement[int]:
    # SQLite's cast cuts off and PostgreSQL's rounds. Stored shares are whole thousandths, so a
    # quarter more gives the same in both.
    return cast(share * 1000 + 0.25, Integer)


def _numbers(joined: str) -> Ints:
    return np.fromstring(joined, np.int64, sep=_SEPARATOR)
