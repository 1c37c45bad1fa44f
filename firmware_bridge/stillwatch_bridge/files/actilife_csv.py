"""ActiLife's CSV exports, of raw samples or of counts, with or without times on the rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.axes import axis_choices
from stillwatch_bridge.files.count_table import CountTable, counts_place
from stillwatch_bridge.files.epochs import Epochs, gather_steady
from stillwatch_bridge.files.headers import RATES_HZ, Header, damaged_header, start_reading
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import SampleTable
from stillwatch_bridge.files.steady_rows import steady_samples
from stillwatch_bridge.files.time_column import named_time_places
from stillwatch_bridge.samples import Samples
from stillwatch_bridge.tables.bulk import Body, whole_numbers
from stillwatch_bridge.tables.dates import is_date, order_of_pattern
from stillwatch_bridge.tables.text import DELIMITERS, Text, split_line
from stillwatch_bridge.tables.values import parse_number

_BANNER = re.compile(r"File Created By ActiGraph", re.IGNORECASE)
_SETTING = re.compile(
    r"(Serial Number|Start Time|Start Date|Epoch Period|date format)"
    r'(?: \(hh:mm:ss\))?[:\s,;"]*(.*?)(?: at | Filter| -{3}|[,;\t"]|$)',
    re.IGNORECASE,
)
_MAX_HEADER_LINES = 30


@dataclass(frozen=True)
class _Export:
    body: Body
    header: Header
    date_order: str | None

    @property
    def time_places(self) -> list[tuple[int, ...]]:
        if named := named_time_places([name or "-" for name in self.body.header]):
            return named
        return [(0,), (0, 1)] if is_date(self.body.first_rows()[0][0]) else []

    def first_value_place(self) -> int:
        row = self.body.first_rows()[0]
        return next((n for n, cell in enumerate(row) if parse_number(cell) is not None), 0)

    def axis_places(self) -> tuple[int, ...]:
        first = self.first_value_place()
        return next(iter(axis_choices(self.body.header)), (first, first + 1, first + 2))

    def start_ns(self) -> int:
        start = f"{self.header.get('Start Date')} {self.header.get('Start Time')}"
        return start_reading(self.body.text.name, start, self.date_order)


class _TimedSamples(SampleTable):
    format = "actilife-raw-csv"

    def __init__(self, export: _Export, hints: Hints) -> None:
        super().__init__(export.body.text.source, hints)
        self.serial = export.header.serial("Serial Number")
        order = export.date_order
        self._find_times(export.body, export.time_places, date_order=order, logger_clock=True)
        self._find_signal([export.axis_places()], one_g=1.0)


class _SteadySamples(Recording):
    format = "actilife-raw-csv"

    def __init__(self, export: _Export, hints: Hints) -> None:
        super().__init__(export.body.text.source, hints)
        self.serial = export.header.serial("Serial Number")
        self._export, self._start_ns = export, export.start_ns()
        self._rate_hz = export.header.number("sampling rate", RATES_HZ)
        self._use_local_clock()

    def _read_samples(self) -> Iterator[Samples]:
        body, places = self._export.body, self._export.axis_places()
        for chunk in steady_samples(body, places, self._start_ns, self._rate_hz, one_g=1.0):
            yield Samples(self._from_logger_clock(chunk.t_ns), chunk.xyz, chunk.rate_hz)


class _Counts(CountTable):
    format = "actilife-counts-csv"

    def __init__(self, export: _Export, epoch_s: int, hints: Hints) -> None:
        super().__init__(export.body.text.source, hints)
        self.serial = export.header.serial("Serial Number")
        self._export, self._epoch_s = export, epoch_s
        named = counts_place(export.body.header)
        self._counts_place = export.first_value_place() if named is None else named
        if export.time_places:
            order = export.date_order
            self._find_times(export.body, export.time_places, date_order=order, logger_clock=True)
        else:
            self._start_ns = export.start_ns()
            self._use_local_clock()

    def _read_epochs(self) -> Epochs:
        if self._export.time_places:
            return super()._read_epochs()
        blocks = self._export.body.blocks([self._counts_place])
        columns = (whole_numbers(column) for (column,) in blocks)
        readings_ns, counts = gather_steady(self.name, columns, self._start_ns, self._epoch_s)
        return Epochs(self._from_logger_clock(readings_ns), counts, self._epoch_s)


def open_text(text: Text, hints: Hints) -> Recording | None:
    lines = text.lines[:_MAX_HEADER_LINES]
    banner = next((index for index, line in enumerate(lines) if _BANNER.search(line)), None)
    if banner is None:
        return None
    rules = (n for n, line in enumerate(lines) if n > banner and line.lstrip("\"' ")[:5] == "-----")
    end = next(rules, banner + 9)
    pairs = [(m[1], m[2]) for line in lines[banner:end] for m in _SETTING.finditer(line)]
    pairs += [("sampling rate", rate) for rate in re.findall(r" at (\d+) ?Hz", lines[banner])]
    header = Header(text.name, pairs)
    date_order = order_of_pattern(header.get("date format")) or hints.date_order
    export = _Export(_find_body(text, end + 1), header, date_order)
    if epoch_s := _epoch_s(text.name, header):
        return _Counts(export, epoch_s, hints)
    return (_TimedSamples if export.time_places else _SteadySamples)(export, hints)


def _epoch_s(name: str, header: Header) -> int:
    """Return the epoch's length, which is 0 for raw samples."""
    period = re.match(r"(\d\d?):(\d\d):(\d\d)", header.get("Epoch Period"))
    if period:
        return int(period[1]) * 3600 + int(period[2]) * 60 + int(period[3])
    if header.get("sampling rate"):
        return 0
    raise damaged_header(name, "epoch period", header.get("Epoch Period"))


def _find_body(text: Text, first_line: int) -> Body:
    """Return the rows from the first that holds a number, and any column names above them."""
    lines = text.lines[first_line : first_line + _MAX_HEADER_LINES]
    for index, line in enumerate(lines):
        delimiter = next((mark for mark in DELIMITERS[:-1] if mark in line), ",")
        cells = split_line(line, delimiter)
        starts_like_data = parse_number(cells[0]) is not None or is_date(cells[0])
        if starts_like_data or sum(parse_number(cell) is not None for cell in cells) > 1:
            above = (split_line(line, delimiter) for line in lines[:index])
            names = (row for row in above if axis_choices(row) or counts_place(row) is not None)
            return Body(text, delimiter, first_line + index, next(names, ()))
    raise BadInput(f"{text.name} has a header and no samples. Export the recording again.")
