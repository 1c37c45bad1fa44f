"""Which column of a table holds the time, and how it is written."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Times
from stillwatch_bridge.tables import timestamps
from stillwatch_bridge.tables.bulk import Body, Cells
from stillwatch_bridge.tables.dates import ORDERS, DateOrder, is_date, parse_moment
from stillwatch_bridge.tables.text import column_key, quoted
from stillwatch_bridge.tables.values import parse_clock, parse_number

_TIME_NAME = re.compile(
    r"(t|ts|utc|epoch|unix|posix|elapsed|seconds|secs?|millis|ms|ns)(s|ms|us|μs|ns)?"
    r"|.*(time|stamp|zeit|tijd|heure|temps|hora|tiempo|tempo|elapsed|время).*"
    r"|ora|orario|tid|klokkeslett|aika|czas|cas"
)
_DATE_NAME = re.compile(r"(local|utc)?(date|datum|fecha|data|dato|day|дата)")
_CUT_TO_MINUTES = re.compile(r"\d\d?:\d\d[.,]\d+")
_RESAVED = (
    "A spreadsheet does this when it saves a CSV file. Use the original export, and do not open "
    "and save it on the way."
)


@dataclass(frozen=True)
class TimeColumn:
    """A table's times.

    Attributes:
        places: the column, or the date's column and then the time's.
        scale: set if the times are numbers.
        order: that of day, month and year, if they are text.
        own_zone: the offset that the first time carries.
    """

    places: tuple[int, ...]
    scale: timestamps.Scale | None = None
    order: str = "ymd"
    own_zone: tzinfo | None = None

    @property
    def is_unix(self) -> bool:
        return self.scale is not None and self.scale.zero == 0

    def read(self, columns: Sequence[Cells]) -> tuple[Times, NDArray[np.bool_]]:
        """Return the times, and which are Unix times and not a local clock's readings."""
        cells = _joined(columns)
        if self.scale:
            return timestamps.scaled_times(cells, self.scale), np.full(len(cells), self.is_unix)
        return timestamps.written_times(cells, self.order)


def named_time_places(header: Sequence[str]) -> list[tuple[int, ...]]:
    """Return the columns, and pairs of columns, whose names say that they may hold the time."""
    keys = [column_key(name) for name in header]
    dates = [place for place, key in enumerate(keys) if _DATE_NAME.fullmatch(key)][:4]
    times = [place for place, key in enumerate(keys) if _TIME_NAME.fullmatch(key)][:8]
    # pandas leaves its index, often the time, without a name.
    unnamed = [0] if keys and not keys[0] else []
    pairs = [(date, time) for date in dates for time in times]
    # In whatever language, the time of day usually comes right after the date.
    pairs += [(date, date + 1) for date in dates if date + 1 < len(keys)]
    return [*((place,) for place in times + dates), *pairs, *((place,) for place in unnamed)]


def find_time_column(
    body: Body, candidates: Sequence[tuple[int, ...]], date_order: str | None
) -> TimeColumn:
    """Return the first candidate that holds dates with times, or say why none does."""
    rows = body.first_rows()
    fine = [places for places in candidates if len(places) == 1 and not _is_coarse(rows, places)]
    for places in dict.fromkeys([*fine, *candidates]):
        cells = _cells(rows, places)
        values = _numbers(cells)
        if len(values) > len(cells) / 2 and (scale := timestamps.find_scale(values)):
            if len(values) > 20 and len(set(cells)) == 1 and "e+" in cells[0].lower():
                raise BadInput(f"{body.text.name} has times rounded to {cells[0]}. {_RESAVED}")
            return TimeColumn(places, scale)
        moments = [cell for cell in cells if any(parse_moment(cell, order) for order in ORDERS)]
        if len(moments) > len(cells) / 2 or (moments and len(cells) <= 2):
            return _written_column(body, places, moments, date_order)
    raise _why_no_times(body.text.name, _cells(rows, candidates[0]) if candidates else [])


def refuse_whole_minutes(name: str, t_ns: Times) -> None:
    """Raw samples that all fall on whole minutes have lost their seconds."""
    if len(t_ns) > 20 and not (t_ns % 60_000_000_000).any() and np.median(np.diff(t_ns)) == 0:
        raise BadInput(f"{name} has times that are cut to the whole minute. {_RESAVED}")


def _is_coarse(rows: list[list[str]], places: tuple[int, ...]) -> bool:
    """A session's start, or the minute, may stand beside each sample's own time."""
    cells = _cells(rows, places)
    return 10 * len(set(cells)) < len(cells)


def _cells(rows: list[list[str]], places: tuple[int, ...]) -> list[str]:
    whole = (row for row in rows if len(row) > max(places) and row[places[-1]])
    return [" ".join(row[place] for place in places) for row in whole]


def _numbers(cells: list[str]) -> NDArray[np.float64]:
    return np.array([value for value in map(parse_number, cells) if value is not None])


def _joined(columns: Sequence[Cells]) -> Cells:
    return columns[0] if len(columns) == 1 else pc.binary_join_element_wise(*columns, " ")


def _written_column(
    body: Body, places: tuple[int, ...], first_cells: list[str], declared: str | None
) -> TimeColumn:
    order = DateOrder(body.text.name, declared)
    order.learn(first_cells)
    later = _later_dates(body, places)
    while order.in_doubt and (cells := next(later, None)) is not None:
        order.learn(cells)
    column = TimeColumn(places, order=order.settle())
    moments = (parse_moment(cell, column.order) for cell in first_cells)
    if (first := next(filter(None, moments), None)) is None:
        raise BadInput(
            f"{body.text.name} has the date {quoted(first_cells[0])}, which cannot be in the "
            f"order {column.order}. Give the right --date-order."
        )
    return replace(column, own_zone=first.tzinfo)


def _later_dates(body: Body, places: tuple[int, ...]) -> Iterator[Iterator[str]]:
    for columns in body.blocks(places):
        yield timestamps.distinct_dates(_joined(columns))


def _why_no_times(name: str, cells: list[str]) -> BadInput:
    wanted = "Each row needs an ISO 8601 time, such as 2026-03-14T09:00:00.020, or a Unix time."
    if not cells:
        return BadInput(f"{name} has no column with times in it. {wanted}")
    cell = cells[min(1, len(cells) - 1)]
    if _CUT_TO_MINUTES.fullmatch(cell):
        return BadInput(
            f"{name} has times cut to minutes and seconds, such as {cell}, with no date or hour. "
            f"{_RESAVED}"
        )
    if parse_number(cell) is not None:
        return BadInput(
            f"{name} has relative times, such as {quoted(cell)}: they count from the start of the "
            "recording or the device, and give no date or time of day. Add the Unix time of the "
            "start to each."
        )
    if parse_clock(cell) or is_date(cell):
        lacking = "time of day" if is_date(cell) else "date"
        return BadInput(f"{name} has times with no {lacking}, such as {quoted(cell)}. {wanted}")
    return BadInput(f"{name} has {quoted(cell)} where a time should be. {wanted}")
