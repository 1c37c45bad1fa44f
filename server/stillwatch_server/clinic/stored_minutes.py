"""Reads a span of minutes, as a parent's labels have corrected them, straight into columns.

The database joins each column into one string, which NumPy then parses: 90 days are too many to
fetch as rows. For the same reason the few corrections are laid over them here, and not by the
join in `labelled.minutes`.
"""

import datetime as dt
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Integer, Table, Text, case, cast, func, select

from stillwatch_edge.store.label_schema import corrected_minutes as corrected
from stillwatch_edge.store.schema import minutes as detected
from stillwatch_models.records import Context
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
_CODES = {context.value: code for code, context in enumerate(CONTEXTS)}


def read_minutes(connection: Connection, wearer_id: int, first: dt.date, last: dt.date) -> Minutes:
    """Return the minutes whose local date lies from `first` to `last`."""
    first_day, days = (first - EPOCH_DATE).days, (last - first).days + 1
    # A day to spare on each side covers any time zone, and the primary key serves the query.
    near = _Near(connection, wearer_id, (first_day - 1) * _DAY_S, (first_day + days + 1) * _DAY_S)
    wanted = detected.c.utc_offset, _thousandths(detected.c.coverage), _context_code(detected)
    start_s, offset_s, coverage, contexts = map(_numbers, near.joined(detected, *wanted))
    day, clock = np.divmod((start_s + offset_s) // 60 - first_day * DAY_MINUTES, DAY_MINUTES)
    order = np.argsort(start_s, kind="stable")  # SQL promises no order inside an aggregate
    kept = order[(day[order] >= 0) & (day[order] < days)]
    start_s = start_s[kept]
    context = Labels(CONTEXTS, _corrected(near, start_s, contexts[kept]))
    scores = _scores(near, np.where(context.among(Context.QUIET), start_s, -1))
    return Minutes(start_s, day[kept], clock[kept], coverage[kept] / 1000, context, *scores)


class _Near:
    """One wearer's rows between two times."""

    def __init__(self, connection: Connection, wearer_id: int, first_s: int, last_s: int) -> None:
        self._connection, self._wearer_id, self._span_s = connection, wearer_id, (first_s, last_s)

    def rows_of(self, table: Table) -> ColumnElement[bool]:
        return (table.c.wearer_id == self._wearer_id) & table.c.start_s.between(*self._span_s)

    def joined(
        self, table: Table, *columns: ColumnElement[Any], only: ColumnElement[bool] | None = None
    ) -> list[str]:
        """Return `start_s` and each of the columns as one string."""
        columns = table.c.start_s, *columns
        # SQLite joins numbers as they are, and quicker so; PostgreSQL wants text.
        if self._connection.dialect.name != "sqlite":
            columns = tuple(cast(column, Text) for column in columns)
        query = select(*(func.aggregate_strings(column, _SEPARATOR) for column in columns))
        query = query.where(self.rows_of(table), *([] if only is None else [only]))
        return [text or "" for text in self._connection.execute(query).one()]


def _corrected(near: _Near, start_s: Ints, contexts: Ints) -> Ints:
    changed_s, changes = map(_numbers, near.joined(corrected, _context_code(corrected)))
    source = _places(start_s, changed_s)
    return np.where(source >= 0, np.append(changes, -1)[source], contexts)


def _scores(near: _Near, quiet_s: Ints) -> tuple[Any, Labels, Any]:
    """Return the risk, model and drivers of each minute. `quiet_s` is -1 where there is none."""
    columns, quiet = detected.c, Context.QUIET.value
    made_quiet = select(corrected.c.start_s).where(near.rows_of(corrected)).filter_by(context=quiet)
    only = (columns.context == quiet) | columns.start_s.in_(made_quiet)
    wanted = _thousandths(columns.risk_if_quiet), func.coalesce(columns.model, ""), columns.drivers
    times, risks, models, drivers = near.joined(
        detected, *wanted, only=only & columns.risk_if_quiet.is_not(None)
    )
    source = _places(quiet_s, _numbers(times))
    return (
        np.append(_numbers(risks) / 1000, np.nan)[source],
        Labels.of(models.split(_SEPARATOR)).spread(source),
        np.array([*drivers.split(_SEPARATOR), "[]"], dtype=object)[source],
    )


def _places(wanted_s: Ints, held_s: Ints) -> Ints:
    """Return the index in `held_s` of each wanted time, or -1."""
    order = np.append(np.argsort(held_s, kind="stable"), -1)
    place = order[np.searchsorted(held_s[order[:-1]], wanted_s)]
    return np.where(np.append(held_s, -1)[place] == wanted_s, place, -1)


def _context_code(table: Table) -> ColumnElement[int]:
    return case(_CODES, value=table.c.context)


def _thousandths(share: ColumnElement[float]) -> ColumnElement[int]:
    # SQLite's cast cuts off and PostgreSQL's rounds. Stored shares are whole thousandths, so a
    # quarter more gives the same in both.
    return cast(share * 1000 + 0.25, Integer)


def _numbers(joined: str) -> Ints:
    return np.fromstring(joined, np.int64, sep=_SEPARATOR)
