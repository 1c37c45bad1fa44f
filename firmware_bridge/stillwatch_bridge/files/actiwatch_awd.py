"""Actiwatch's .AWD: name, date, time, epoch code, age, serial and sex, then a count a line."""

import re

import numpy as np

from stillwatch_bridge.files.epochs import Epochs, gather_steady
from stillwatch_bridge.files.headers import damaged_header, start_reading
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import find_axes_header
from stillwatch_bridge.tables.bulk import Doubles
from stillwatch_bridge.tables.dates import is_date
from stillwatch_bridge.tables.text import Text
from stillwatch_bridge.tables.values import parse_clock

_HEADER_LINES = 7
_EPOCH_S = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
# After the count may come a light level, and an M where the marker was pressed.
_COUNT = re.compile(rb'\s*"?(\d{1,9})(?:\.0*)?(?:$|[\s,;"M])')


class ActiwatchAwd(Recording):
    format = "actiwatch-awd"
    kind = "epochs"

    def __init__(self, text: Text, lines: dict[int, str], hints: Hints) -> None:
        super().__init__(text.source, hints)
        date, clock, code, _, serial, _ = lines.values()
        if code.upper() not in _EPOCH_S:
            raise damaged_header(self.name, "epoch code", code)
        self.serial = re.sub(r"\W", "", serial)[:40] or None
        self._text, self._first_line = text, max(lines) + 1
        self._epoch_s = _EPOCH_S[code.upper()]
        self._start_ns = start_reading(self.name, f"{date} {clock}", hints.date_order)
        self._use_local_clock()

    def _read_epochs(self) -> Epochs:
        blocks = map(_counts, self._text.blocks(self._first_line))
        readings_ns, counts = gather_steady(self.name, blocks, self._start_ns, self._epoch_s)
        return Epochs(self._from_logger_clock(readings_ns), counts, self._epoch_s)


def _counts(block: bytes) -> Doubles:
    matches = [_COUNT.match(line) for line in block.split(b"\n") if line.strip(b" \t,;\x1a`")]
    return np.array([float(match[1]) if match else np.nan for match in matches])


def open_text(text: Text, hints: Hints) -> Recording | None:
    lines = [line.strip(' \t,;"') for line in text.lines[: 2 * _HEADER_LINES]]
    filled = [index for index, line in enumerate(lines) if line]
    for date, clock, code in zip(filled, filled[1:], filled[2:], strict=False):
        if is_date(lines[date]) and parse_clock(lines[clock]) and code + 3 < len(lines):
            if find_axes_header(text):  # a table whose title gives a date and a time
                return None
            indexes = (date, clock, *range(code, code + 4))
            return ActiwatchAwd(text, {index: lines[index] for index in indexes}, hints)
    return None
