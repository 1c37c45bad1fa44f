"""GENEActiv's CSV export: 100 lines of settings, then time, x, y, z and other sensors."""

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.headers import Header
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import SampleTable, find_bare_rows
from stillwatch_bridge.tables.dates import parse_offset
from stillwatch_bridge.tables.text import Text, split_line, squash


class GeneactivCsv(SampleTable):
    format = "geneactiv-csv"
    range_g = 8.0

    def __init__(self, text: Text, hints: Hints) -> None:
        super().__init__(text.source, hints)
        body = find_bare_rows(text)
        if body is None:
            raise BadInput(f"{self.name} has a header and no samples. Export the recording again.")
        rows = (split_line(line, body.delimiter) for line in text.lines[: body.first_line])
        header = Header(self.name, ((row[0], row[1]) for row in rows if len(row) > 1))
        self.serial = header.serial("Device Unique Serial Code")
        own_zone = parse_offset(header.get("Time Zone"))
        self._find_times(body, [(0,)], own_zone=own_zone, logger_clock=True)
        self._find_signal([(1, 2, 3)], one_g=1.0)


def open_text(text: Text, hints: Hints) -> Recording | None:
    ours = any(squash(line).startswith("devicetypegenea") for line in text.lines[:10])
    return GeneactivCsv(text, hints) if ours else None
