"""A table's text, in one encoding and with one kind of line end, and where its rows start."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.source import HEAD_BYTES, Source
from stillwatch_bridge.tables.encoding import find_encoding

MAX_LINE_BYTES = 1 << 16
# GENEActiv's export has 100 lines above its rows.
MAX_TITLE_LINES = 200
DELIMITERS = ("\t", ";", ",", "|", " ")
_BLOCK_BYTES = 1 << 20
_CONTROL_BYTES = re.compile(r"[\x01-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Line:
    """One of a file's first lines, as one delimiter splits it."""

    index: int
    delimiter: str
    cells: list[str]


class Text:
    """A file read as text."""

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.source = source
        self._encoding = find_encoding(source.head)
        self._head = source.head.decode(self._encoding, "replace")

    @property
    def opening(self) -> str:
        return self._head[:4096]

    @property
    def is_blank(self) -> bool:
        return len(self.source.head) < HEAD_BYTES and not self._head.strip()

    @property
    def is_binary(self) -> bool:
        probe = self.opening
        controls = len(_CONTROL_BYTES.findall(probe))
        # GENEActiv pads a few of its header's lines with zeros.
        return controls > 0.02 * len(probe) or probe.count("\0") > 0.5 * len(probe)

    @cached_property
    def lines(self) -> list[str]:
        """The first lines."""
        lines = _unix_lines(self._head.encode()).decode().replace("\0", "").split("\n")
        if max(map(len, lines)) > MAX_LINE_BYTES:
            raise self._endless_line()
        return lines if len(self.source.head) < HEAD_BYTES else lines[:-1]

    def splits(self, count: int = MAX_TITLE_LINES) -> Iterator[Line]:
        """Yield each of the first lines, split by each delimiter that it holds."""
        for index, line in enumerate(self.lines[:count]):
            held = [delimiter for delimiter in DELIMITERS if delimiter in line.strip(" ")]
            for delimiter in held:
                yield Line(index, delimiter, split_line(line, delimiter))

    def blocks(self, first_line: int = 0) -> Iterator[bytes]:
        """Yield whole lines of UTF-8, about a megabyte at a time."""
        for block in self._whole_lines():
            if first_line:
                *skipped, block = block.split(b"\n", first_line)
                first_line -= len(skipped)
            if b"\0" in block:
                self.source.garbled = True
                block = block.replace(b"\0", b"")
            if block:
                yield block

    def _whole_lines(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        rest = b""
        for raw in self.source.blocks(_BLOCK_BYTES):
            block = rest + decoder.decode(raw).encode()
            # A final \r may be half of a line end, so it waits for the next block.
            end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
            rest = block[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise self._endless_line()
            yield _unix_lines(block[:end])
        if rest and not self.source.damaged:
            yield _unix_lines(rest.removesuffix(b"\r") + b"\n")

    def _endless_line(self) -> BadInput:
        return BadInput(
            f"{self.name} has a line longer than the limit of {MAX_LINE_BYTES >> 10} KB, so it is "
            "damaged or is not a table. Export it again as CSV."
        )


def _unix_lines(block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if '"' in line and len(line) <= MAX_LINE_BYTES:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def squash(name: str) -> str:
    """Return a name's letters and digits alone, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def column_key(name: str) -> str:
    """Return what is compared of a column's name: `Start time (local)` gives `starttime`."""
    return squash(re.sub(r"\([^()]*\)|\[[^][]*\]", "", name))


def quoted(cell: str) -> str:
    """Return a cell as a message shows it: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}...")
