"""Philips Actiware's CSV export, in any of its languages: settings, statistics, then epochs."""

import re

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.count_table import CountTable, find_counts_header
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.time_column import named_time_places
from stillwatch_bridge.tables.dates import DateOrder, parse_offset
from stillwatch_bridge.tables.text import Text, split_line, squash

_MAX_STATISTICS_LINES = 3000
_SERIAL_NAME = re.compile(r"(?=.*actiwatch).*seri")


class ActiwatchCsv(CountTable):
    format = "actiwatch-csv"

    def __init__(self, text: Text, hints: Hints) -> None:
        super().__init__(text.source, hints)
        body = find_counts_header(text, _MAX_STATISTICS_LINES)
        if body is None:
            raise BadInput(
                f"{self.name} is an Actiware export without epoch-by-epoch data. "
                "Export it again with those included."
            )
        above = [split_line(line, body.delimiter) for line in text.lines[: body.first_line]]
        settings = [(squash(row[0]), row[1]) for row in above if len(row) > 1]
        self.serial = next((v[:40] for name, v in settings if _SERIAL_NAME.match(name)), None)
        offsets = (parse_offset(v) for _, v in settings if re.fullmatch(r"[+-]\d\d:\d\d", v))
        # The statistics may cover days that show the order of day and month.
        order = DateOrder(self.name, hints.date_order)
        order.learn(cell for row in above for cell in row)
        self._find_times(
            body,
            named_time_places(body.header),
            date_order=order.only_possible,
            own_zone=next(offsets, None),
        )


def open_text(text: Text, hints: Hints) -> Recording | None:
    ours = any("actiware" in line.lower() for line in text.lines[:10])
    return ActiwatchCsv(text, hints) if ours else None
