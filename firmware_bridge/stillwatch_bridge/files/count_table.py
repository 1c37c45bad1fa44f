"""A table of activity counts with a time on each row, as in the OBF-Psychiatric data set."""

import re
from collections.abc import Sequence

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.epochs import Epochs, gather_timed
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import body_below
from stillwatch_bridge.files.time_column import named_time_places
from stillwatch_bridge.files.timed_table import TimedTable
from stillwatch_bridge.samples import SECOND_NS, Times
from stillwatch_bridge.tables.bulk import Body
from stillwatch_bridge.tables.text import MAX_TITLE_LINES, Text, column_key
from stillwatch_bridge.tables.values import parse_number

_COUNTS_NAME = re.compile(
    r"(activity|activiteit|aktivitat|activite|actividad|attivita|atividade|aktivitet)(counts?)?"
    r"|counts?|axis1"
)
_OBF_COLUMNS = {"timestamp", "date", "activity"}


class CountTable(TimedTable):
    format = "count-table"
    kind = "epochs"
    # For a format whose header states the length of an epoch, and names no columns.
    _epoch_s = 0
    _counts_place = 0

    def _read_epochs(self) -> Epochs:
        place = counts_place(self._body.header)
        rows = self._rows([self._counts_place if place is None else place])
        t_ns, counts = gather_timed(self.name, ((t_ns, values[:, 0]) for t_ns, values in rows))
        return Epochs(t_ns, counts, self._epoch_s or self._find_epoch_s(t_ns))

    def _find_epoch_s(self, t_ns: Times) -> float:
        steps_s = np.rint(np.diff(t_ns) / SECOND_NS)
        lengths_s, times_seen = np.unique(steps_s[steps_s > 0], return_counts=True)
        if not len(lengths_s) or np.count_nonzero(steps_s > 0) < 0.4 * len(steps_s):
            raise BadInput(
                f"{self.name} has too few rising times to show the length of an epoch. "
                "Export it again, with seconds in the times and the oldest row first."
            )
        return float(lengths_s[times_seen.argmax()])


class _PlainCounts(CountTable):
    def __init__(self, body: Body, hints: Hints) -> None:
        super().__init__(body.text.source, hints)
        if {column_key(name) for name in body.header} >= _OBF_COLUMNS:
            self.format = "obf-psychiatric"
        self._find_times(body, named_time_places(body.header))


def open_text(text: Text, hints: Hints) -> Recording | None:
    body = find_counts_header(text)
    return _PlainCounts(body, hints) if body else None


def counts_place(header: Sequence[str]) -> int | None:
    named = (place for place, name in enumerate(header) if _COUNTS_NAME.fullmatch(column_key(name)))
    return next(named, None)


def find_counts_header(text: Text, within_lines: int = MAX_TITLE_LINES) -> Body | None:
    """Return the rows below the line that names a time and counts. A diary's activity is text."""
    for line in text.splits(within_lines):
        if line.delimiter == " " or (place := counts_place(line.cells)) is None:
            continue
        if named_time_places(line.cells):
            body = body_below(text, line)
            cells = [row[place] for row in body.first_rows() if len(row) > place]
            if not cells or any(parse_number(c) is not None or c == "NaN" for c in cells):
                return body
    return None
