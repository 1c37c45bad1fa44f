"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import IO

# OWASP's list of what starts a formula. Quotes before one count too, so that undoing is exact.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def safe_cell(value: object) -> object:
    """Put a quote before text that a spreadsheet would run. Numbers stay as they are."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def original_cell(cell: str) -> str:
    """Undo `safe_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(stream: IO[str], header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table to a stream opened with `newline=""`. None gives an empty cell."""
    writer = csv.writer(stream)
    writer.writerow(map(safe_cell, header))
    writer.writerows(map(safe_cell, row) for row in rows)
