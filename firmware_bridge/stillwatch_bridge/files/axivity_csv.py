"""The CSV that Axivity's OmGui and cwa-convert export: no header, and the logger's own clock."""

import re

from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import SampleTable, find_bare_rows
from stillwatch_bridge.tables.bulk import Body
from stillwatch_bridge.tables.text import Text

# Its "Unix" time, which has four decimals, is the local clock counted as if it were UTC.
_TIME = re.compile(r"\d{10}[.,]\d{4}|.+\d:\d\d:\d\d[.,]\d{3}")
_VALUE = re.compile(r"-?\d\d?[.,]\d{6}")
_FINEST_COUNTS_PER_G = 16384


class AxivityCsv(SampleTable):
    format = "axivity-csv"

    def __init__(self, body: Body, hints: Hints) -> None:
        super().__init__(body.text.source, hints)
        self._find_times(body, [(0,)], logger_clock=True)
        self._find_signal([(1, 2, 3)], one_g=1.0)


def open_text(text: Text, hints: Hints) -> Recording | None:
    body = find_bare_rows(text)
    if body is None:
        return None
    rows = body.first_rows()
    return AxivityCsv(body, hints) if sum(map(_is_axivity_row, rows)) > 0.8 * len(rows) else None


def _is_axivity_row(row: list[str]) -> bool:
    """Tell it by its numbers: six decimals, each a whole count of the sensor."""
    if len(row) < 4 or not _TIME.fullmatch(row[0]) or not all(map(_VALUE.fullmatch, row[1:4])):
        return False
    counts = [float(cell.replace(",", ".")) * _FINEST_COUNTS_PER_G for cell in row[1:4]]
    return all(abs(count - round(count)) < 0.02 for count in counts)
