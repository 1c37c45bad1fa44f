"""What a report is made of: text, tables and plots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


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
    """A heading of the report with what stands under it.

    Attributes:
        text: paragraphs. Like all text they are escaped, unless they are `markupsafe.Markup`.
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


def plain_data(value: Any) -> Any:
    """Return a value as strict JSON allows it, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
