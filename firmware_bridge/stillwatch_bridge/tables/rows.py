"""Small tables that users write: rosters, cohorts, diaries and timetables."""

import csv
import datetime as dt
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stillwatch_bridge import archives
from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.source import Source
from stillwatch_bridge.tables import dates, workbook
from stillwatch_bridge.tables.encoding import UNKNOWN
from stillwatch_bridge.tables.names import match_columns, usual_names
from stillwatch_bridge.tables.text import Line, Text, column_key, quoted, split_line, squash
from stillwatch_bridge.tables.values import parse_clock, parse_number
from stillwatch_bridge.tables.writer import original_cell
from stillwatch_bridge.zones import find_zone

MAX_TABLE_BYTES = 16 << 20
MAX_ROWS = 200_000  # ten years of a diary's half hours fit
_MAX_TITLE_LINES = 50
# Follows the last row: a quote that is left open swallows it, and so gives itself away.
_END = "\uffff"
_EXCEL_DAY_ZERO = dt.date(1899, 12, 30)
_YES = ("yes", "y", "true", "1", "x", "ja", "oui", "si")
_NO = ("no", "n", "false", "0", "nein", "nee", "nei", "non")


@dataclass
class _Table:
    name: str
    folder: Path
    date_order: str | None
    rows: list["Row"] = field(default_factory=list)
    orders: dict[str, str] = field(default_factory=dict)

    def order_in(self, column: str) -> str:
        if column not in self.orders:
            order = dates.DateOrder(self.name, self.date_order)
            order.learn(row.cells.get(column, "") for row in self.rows)
            self.orders[column] = order.settle()
        return self.orders[column]


@dataclass(frozen=True, eq=False)
class Row:
    """A row of a table. `row["tz"]` is the cell's text, empty if it or its column is missing.

    Each typed getter raises BadInput, naming file, row and column, for an empty or wrong cell.
    """

    line: int
    cells: Mapping[str, str]
    _table: _Table = field(repr=False)

    def __getitem__(self, column: str) -> str:
        cell = self.cells.get(column, "")
        if UNKNOWN in cell:
            raise self.error(column, "the text's encoding is unclear. Save the file as CSV UTF-8.")
        return cell

    def error(self, column: str, problem: str) -> BadInput:
        """Return an error that says where the problem is."""
        return BadInput(f"{self._table.name}, row {self.line}, column {column}: {problem}")

    def text(self, column: str) -> str:
        if not self[column]:
            raise self.error(column, "the cell is empty. Fill it in, or delete the row.")
        return self[column]

    def number(self, column: str) -> float:
        number = parse_number(self.text(column))
        if number is None:
            raise self._not(column, "a number", "7.5")
        return number

    def integer(self, column: str) -> int:
        if not (number := self.number(column)).is_integer():
            raise self._not(column, "a whole number", "7")
        return int(number)

    def flag(self, column: str) -> bool:
        word = squash(re.sub(r"[.,]0+$", "", self.text(column)))
        if word not in _YES + _NO:
            raise self._not(column, "yes or no", "yes")
        return word in _YES

    def choice(self, column: str, choices: Iterable[str]) -> str:
        """Return the choice that the cell spells, whatever its case, spaces and punctuation."""
        by_key = {squash(choice): choice for choice in choices}
        if (key := squash(self.text(column))) not in by_key:
            options = ", ".join(by_key.values())
            raise self.error(column, f"{quoted(self[column])} is unknown. Use one of: {options}.")
        return by_key[key]

    def date(self, column: str) -> dt.date:
        if serial := re.fullmatch(r"([3-6]\d{4})([.,]\d+)?", self.text(column)):
            return _EXCEL_DAY_ZERO + dt.timedelta(days=int(serial[1]))
        day = dates.parse_date(self[column], self._table.order_in(column))
        if day is None:
            raise self._not(column, "a date in the order of the others", "2026-03-14")
        return day

    def has_date(self, column: str) -> bool:
        """Tell a date with a time from a time of day alone."""
        return dates.is_date(self[column])

    def clock(self, column: str) -> dt.time:
        """Return a time of day. A date before it is ignored."""
        cell = self.text(column)
        if re.fullmatch(r"0[.,]\d{3,}", cell):  # a spreadsheet's share of a day
            seconds = round(self.number(column) * 86400) % 86400
            return dt.time(seconds // 3600, seconds // 60 % 60, seconds % 60)
        moments = (dates.parse_moment(cell, order) for order in dates.ORDERS)
        clock = parse_clock(cell) or next((moment.time() for moment in moments if moment), None)
        if clock is None:
            raise self._not(column, "a time of day", "09:30")
        return clock

    def moment(self, column: str, zone: dt.tzinfo) -> dt.datetime:
        """Return a date with its time, which is in `zone` unless it has an offset."""
        moment = dates.parse_moment(self.text(column), self._table.order_in(column))
        if moment is None:
            raise self._not(column, "a date with a time", "2026-03-14 09:30")
        return moment if moment.tzinfo else moment.replace(tzinfo=zone)

    def zone(self, column: str) -> dt.tzinfo:
        name = self.text(column)
        try:
            return find_zone(name)
        except BadInput as error:
            raise self.error(column, str(error)) from None

    def path(self, column: str) -> Path:
        """Return a path relative to the table's own folder; Windows' backslashes work too."""
        typed = self.text(column)
        slashed = typed.replace("\\", "/")
        spellings = (typed, slashed, unicodedata.normalize("NFD", slashed))
        paths = [self._table.folder / spelling for spelling in spellings]
        return next(filter(os.path.exists, paths), paths[1])

    def _not(self, column: str, wanted: str, example: str) -> BadInput:
        return self.error(column, f"{quoted(self[column])} is not {wanted}. Write it as {example}.")


def read_rows(
    table: str | os.PathLike[str] | bytes,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    synonyms: Mapping[str, Iterable[str]] | None = None,
    date_order: str | None = None,
    name: str = "The table",
) -> list[Row]:
    """Read a CSV or .xlsx table that has at least one row.

    Args:
        table: a path, or the content of an upload.
        required: columns that the header must have.
        optional: columns that are read if they are there. Any others are ignored.
        synonyms: further names for columns, beyond the usual ones.
        date_order: dmy, mdy or ymd, for dates that can be read in two ways.
        name: what messages call an upload.
    """
    if isinstance(table, bytes):
        source, folder = Source.of_bytes(table, name), Path()
    else:
        source, folder = Source.of_file(Path(table)), Path(table).parent
    names = usual_names([*required, *optional], synonyms or {})
    text, header, places = _find_header(source, names, required)
    found = _Table(source.name, folder, dates.check_order(date_order))
    for line, cells in _records(text, header):
        if len(found.rows) == MAX_ROWS:
            raise BadInput(
                f"{source.name} has more than {MAX_ROWS:,} rows, the limit for such a table. "
                "Check that it is the right file, or split it."
            )
        named = {column: cells[place] for column, place in places.items() if place < len(cells)}
        found.rows.append(Row(line, named, found))
    if not found.rows:
        raise BadInput(f"{source.name} has a header and no rows. Add a row below the header.")
    return found.rows


def _texts(source: Source) -> list[Text]:
    workbook.refuse_other_spreadsheets(source)
    if archives.is_zip(source) and workbook.is_workbook(members := archives.members(source)):
        return [Text(sheet) for sheet in workbook.sheets(source, members)]
    text = Text(source)
    if not text.is_blank and (archives.is_zip(source) or text.is_binary):
        raise BadInput(f"{source.name} is not a table. Save it as CSV or .xlsx.")
    return [text]


def _find_header(
    source: Source, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[Text, Line, dict[str, int]]:
    candidates = [
        (text, Line(index, delimiter, cells), match_columns(cells, names))
        for text in _texts(source)
        for index, line in enumerate(text.lines[:_MAX_TITLE_LINES])
        for delimiter in ",;\t|"
        if any(cells := split_line(line, delimiter))
    ]
    wanted = f"Its header needs the columns {', '.join(required)}."
    if not candidates:
        raise BadInput(f"{source.name} is empty. {wanted}")
    text, header, places = max(
        candidates, key=lambda found: (len(found[2].keys() & set(required)), len(found[2]))
    )
    if missing := [column for column in required if column not in places]:
        raise BadInput(f"{source.name} has no column {' or '.join(missing)}. {wanted}")
    keys = [column_key(cell) for cell in header.cells]
    for column, place in places.items():
        if keys.count(keys[place]) > 1:
            raise BadInput(f"{source.name} has two columns for {column}. Delete or rename one.")
    return text, header, places


def _records(text: Text, header: Line) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each row that holds something."""
    body = io.StringIO(_body(text, header))
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    first_line = line = header.index + 2
    try:
        for record in reader:
            if not any(record):  # a spreadsheet may save a million empty rows
                line = first_line + reader.line_num
                continue
            cells = [_tidy(cell) for cell in record]
            if any(cells[len(header.cells) :]):
                raise BadInput(
                    f"{text.name}, row {line}: there are more cells than the header has. "
                    f"Put quotes around any text with {header.delimiter!r} in it."
                )
            if record and record[-1].endswith(_END):
                if len(record) > 1 or record[0] != _END:
                    raise csv.Error
            elif any(cells) and not cells[0].startswith("```"):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise BadInput(
            f"{text.name}, row {line}: a quote is opened and never closed. Close or delete it."
        ) from None


def _body(text: Text, header: Line) -> str:
    body = bytearray()
    for block in text.blocks(header.index + 1):
        body += block
        if len(body) > MAX_TABLE_BYTES:
            raise BadInput(
                f"{text.name} is larger than the limit of {MAX_TABLE_BYTES >> 20} MB for such a "
                "table. Check that it is the right file, or split it."
            )
    return body.decode() + _END


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ")
    return original_cell(cell.strip().strip("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"))
