"""Empatica E4's ACC.csv: the start in UTC three times, the rate three times, then 1/64 g."""

from collections.abc import Iterator
from itertools import pairwise

from stillwatch_bridge.files.headers import RATES_HZ, start_reading
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.steady_rows import steady_samples
from stillwatch_bridge.samples import Samples
from stillwatch_bridge.tables.bulk import Body
from stillwatch_bridge.tables.dates import is_date
from stillwatch_bridge.tables.text import Line, Text
from stillwatch_bridge.tables.timestamps import UNIX_S
from stillwatch_bridge.tables.values import parse_number

COUNTS_PER_G = 64
_MAX_TITLE_LINES = 10


class Empatica(Recording):
    format = "empatica-e4"
    range_g = 2.0

    def __init__(self, body: Body, start_ns: int, rate_hz: float, hints: Hints) -> None:
        super().__init__(body.text.source, hints)
        self._body, self._start_ns, self._rate_hz = body, start_ns, rate_hz
        self._use_unix_clock()

    def _read_samples(self) -> Iterator[Samples]:
        return steady_samples(self._body, (0, 1, 2), self._start_ns, self._rate_hz, COUNTS_PER_G)


def open_text(text: Text, hints: Hints) -> Recording | None:
    thrice = [line for line in text.splits(_MAX_TITLE_LINES) if _is_one_value_thrice(line)]
    for first, second in pairwise(sorted(thrice, key=lambda line: line.delimiter)):
        rate_hz = parse_number(second.cells[0]) or 0.0
        is_rate = first.delimiter == second.delimiter and RATES_HZ[0] <= rate_hz <= RATES_HZ[1]
        if is_rate and (start_ns := _start_ns(text, first, hints)):
            body = Body(text, second.delimiter, second.index + 1)
            return Empatica(body, start_ns, rate_hz, hints)
    return None


def _is_one_value_thrice(line: Line) -> bool:
    values = {parse_number(cell) or cell for cell in line.cells[:3]}
    return len(line.cells) >= 3 and line.delimiter != " " and len(values) == 1 and values != {""}


def _start_ns(text: Text, line: Line, hints: Hints) -> int | None:
    start_s = parse_number(line.cells[0])
    if start_s is not None:
        return round(start_s * 1e6) * 1000 if UNIX_S[0] <= start_s <= UNIX_S[1] else None
    # Some public data sets have rewritten the Unix time as a date, still in UTC.
    if is_date(line.cells[0]):
        return start_reading(text.name, line.cells[0], hints.date_order)
    return None
