"""Tables of millions of rows, read a block of columns at a time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from stillwatch_bridge.tables.text import Text, split_line
from stillwatch_bridge.tables.values import parse_number

Cells = Any  # a pyarrow array of strings
Doubles = NDArray[np.float64]

_PROBE_CELLS = 64
_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_HUNDREDS = r"^-?[1-9]\d\d$"


@dataclass(frozen=True)
class Body:
    """The rows below a table's header.

    Attributes:
        first_line: the index of the line on which they start.
        header: the column names; empty if there are none.
    """

    text: Text
    delimiter: str
    first_line: int
    header: Sequence[str] = ()

    def first_rows(self, count: int = 200) -> list[list[str]]:
        rows = (split_line(line, self.delimiter) for line in self.text.lines[self.first_line :])
        return list(islice(filter(any, rows), count))

    def blocks(self, places: Sequence[int]) -> Iterator[list[Cells]]:
        """Yield the trimmed cells of these columns, without the rows in which all are empty.

        A row with too many cells may be two rows run together, so its cells become `?`.
        """
        widths = Counter(map(len, self.first_rows())) or Counter([0])
        width = max(widths.most_common(1)[0][0], max(places) + 1)
        for block in self._whole_rows():
            columns = self._split_evenly(block, width, places)
            if columns is None:
                columns = self._split_by_line(block, max(width, len(self.header)), places)
            if b" " in block or b"\t" in block:
                columns = [pc.ascii_trim_whitespace(column) for column in columns]
            filled = sum(pc.binary_length(column).to_numpy() for column in columns) > 0
            if np.any(filled):
                yield columns if np.all(filled) else [column.filter(filled) for column in columns]

    def _whole_rows(self) -> Iterator[bytes]:
        """A last line without an end comes as a block of its own, and may have lost digits."""
        before = b""
        for block in self.text.blocks(self.first_line):
            if block.find(b"\n") == len(block) - 1 and self._lacks_decimals(block, before):
                self.text.source.ends_in_row = True
            else:
                yield block
            before = block

    def _lacks_decimals(self, line: bytes, before: bytes) -> bool:
        ending = rb"\.(\d*)$" if self.delimiter == "," else rb"[.,](\d*)$"
        rows = before.rsplit(b"\n", _PROBE_CELLS + 1)[1:-1]
        *usual, last = (
            len(match[1]) if (match := re.search(ending, row)) else 0 for row in [*rows, line]
        )
        return len(usual) == _PROBE_CELLS and len(set(usual)) == 1 and last < usual[0]

    def _split_evenly(self, block: bytes, width: int, places: Sequence[int]) -> list[Cells] | None:
        if self.delimiter == " " and (b"  " in block or b"\t" in block or b"\n " in b"\n" + block):
            return None
        wanted = [str(place) for place in places]
        try:
            table = csv.read_csv(
                pa.py_buffer(block),
                csv.ReadOptions(
                    column_names=[str(place) for place in range(width)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                csv.ParseOptions(delimiter=self.delimiter),
                csv.ConvertOptions(
                    include_columns=list(dict.fromkeys(wanted)),
                    column_types=dict.fromkeys(wanted, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        # A stray quote would join rows, and one after a space would stay in its cell.
        if b'"' in block and (
            table.num_rows != block.count(b"\n") or f'{self.delimiter} "'.encode() in block
        ):
            return None
        return [table[name].combine_chunks() for name in wanted]

    def _split_by_line(self, block: bytes, width: int, places: Sequence[int]) -> list[Cells]:
        rows = []
        for line in block.decode().split("\n"):
            row = split_line(line, self.delimiter)
            if len(row) > width and any(row[width:]):
                rows.append(["?"] * len(places))
            elif not line.startswith(("```", "\x1a")):
                rows.append([row[place] if place < len(row) else "" for place in places])
        return [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]


def cast(cells: Cells, to_type: Any) -> Cells | None:
    """Convert every cell, or return None. Failing is slow, so a few cells are tried first."""
    try:
        pc.cast(cells[:_PROBE_CELLS], to_type)
        return pc.cast(cells, to_type)
    except pa.ArrowInvalid:
        return None


def numbers(cells: Cells, may_group: bool = True) -> Doubles:
    """Return each cell's number, with a decimal point or comma, or NaN."""
    values = cast(cells, pa.float64())
    if values is not None:
        return np.asarray(values.to_numpy())
    grouped = may_group and _groups_thousands(cells, ",")
    pointed = pc.replace_substring(cells, ",", "") if grouped else with_points(cells, b",")
    values = cast(pointed, pa.float64())
    if values is not None:
        return np.asarray(values.to_numpy())
    simple = np.asarray(pc.match_substring_regex(pointed, _PLAIN_NUMBER))
    found = np.empty(len(cells))
    found[simple] = pc.cast(pointed.filter(simple), pa.float64()).to_numpy()
    texts, which = distinct(cells.filter(~simple))
    found[~simple] = np.array([parse_number(text) for text in texts], dtype=np.float64)[which]
    return found


def with_points(cells: Cells, mark: bytes) -> Cells:
    """Turn a mark into a decimal point. No cell changes length, so all are done as one text."""
    validity, offsets, text = cells.buffers()
    pointed = pa.py_buffer(text.to_pybytes().replace(mark, b".") if text else b"")
    return pa.Array.from_buffers(
        pa.string(), len(cells), [validity, offsets, pointed], offset=cells.offset
    )


def whole_numbers(cells: Cells) -> Doubles:
    """Like `numbers`, for counts, where `1.003` beside `998` is a thousand and three."""
    grouped = _groups_thousands(cells, ".")
    return numbers(pc.replace_substring(cells, ".", "") if grouped else cells)


def _groups_thousands(cells: Cells, mark: str) -> bool:
    """Tell `998` and `1,003`, in a column of counts or of mg, from decimals."""
    thousands = rf"^-?[1-9]\d{{0,2}}([{mark}]\d{{3}})+$"
    for some in (cells[:_PROBE_CELLS], cells):
        marked = some.filter(pc.match_substring(some, mark))
        if len(marked) and not pc.all(pc.match_substring_regex(marked, thousands)).as_py():
            return False
    # A stray 999, or a decimal that happens to be whole, is not enough.
    return 0 < len(marked) < 200 * pc.sum(pc.match_substring_regex(cells, _HUNDREDS)).as_py()


def distinct(cells: Cells) -> tuple[list[str], NDArray[np.int32]]:
    """Return the different texts in a column, and which of them each cell holds."""
    coded = pc.dictionary_encode(cells)
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
