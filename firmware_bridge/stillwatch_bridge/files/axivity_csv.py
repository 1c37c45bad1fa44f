"""The CSV that Axivity's OmGui and cwa-convert export: no header, and the logger's own clock."""

import re

from stillwatch_bridge.files.cleaning import WIDEST_RANGE_G
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import SampleTable, find_bare_rows
from stillwatch_bridge.tables.bulk import Body
from stillwatch_bridge.tables.text import Text
from stillwatch_bridge.tables.values import parse_number

# Its "Unix" time, which has four decimals, is the local clock counted as if it were UTC.
_TIME = re.compile(r"(\d[\s.,]?){9}\d[.,]\d{4}|.+\d:\d\d:\d\d[.,]\d{3}")
_FINEST_COUNTS_PER_G = 16384


class AxivityCsv(SampleTable):
    format = "axivity-csv"

    def __init__(self, body: Body, hints: Hints) -> None:
        super().__init__(body.text.source, hints)
        self._find_times(body, [(0,)], logger_clock=True)
        if self._times.is_unix and hints.zone:
            self.note(f"As in any Axivity export, the times were read as a clock's in {self.zone}.")
        self._find_signal([(1, 2, 3)], one_g=1.0)


def open_text(text: Text, hints: Hints) -> Recording | None:
    body = find_bare_rows(text)
    if body is None:
        return None
    rows = body.first_rows()
    counts = [found for row in rows if (found := _sensor_counts(row))]
    # Round values such as 0.25 could be anyone's.
    telling = any(count % (_FINEST_COUNTS_PER_G // 16) for row in counts for count in row)
    return AxivityCsv(body, hints) if telling and len(counts) > 0.8 * len(rows) else None


def _sensor_counts(row: list[str]) -> list[int] | None:
    """Return x, y and z as whole counts of the sensor, if they are so to six decimals."""
    values = [value for value in map(parse_number, row[1:4]) if value is not None]
    if len(values) < 3 or not _TIME.fullmatch(row[0]) or max(map(abs, values)) > WIDEST_RANGE_G:
        return None
    counts = [value * _FINEST_COUNTS_PER_G for value in values]
    whole = all(abs(count - round(count)) < 0.02 for count in counts)
    return [round(count) for count in counts] if whole else None
