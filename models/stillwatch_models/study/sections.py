"""What a report is made of: text, tables and plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Table:
    """Shown in the report, written as `NAME.csv`, and listed under `tables` in the JSON.

    Attributes:
        name: lower case with underscores, and unique in the report.
        rows: each maps column names to text, numbers or None. NaN counts as None.
    """

    name: str
    title: str
    rows: Sequence[Mapping[str, Any]]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row))


@dataclass(frozen=True)
class Section:
    """A heading of the report with what stands under it. All text is escaped.

    Attributes:
        text: paragraphs.
        figures: Plotly figures, or dicts with `data` and `layout`.
        verbatim: text whose lines and indents matter, such as a tree's rules.
        json: further keys for `evaluate --json`.
    """

    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Any] = ()
    verbatim: str = ""
    json: Mapping[str, Any] = field(default_factory=dict)
