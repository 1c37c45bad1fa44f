"""Writes sections as one HTML page that needs no network, with each table as CSV."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import write_csv
from stillwatch_models.study.plots import COLOURS
from stillwatch_models.study.private_files import check_writable, write_private
from stillwatch_models.study.sections import Section, Table, plain_data

_FOLDED_FROM_ROWS = 26
_CAPITALS = {word.lower(): word for word in ("AUC", "PPV", "NPV", "MCC", "F1", "LR", "Brier")}


def page_path(out: Path) -> Path:
    """`out` is a folder for everything, or the page itself if it ends in .html."""
    return out if out.suffix.lower() in (".html", ".htm") else out / "report.html"


def tables_folder(out: Path) -> Path:
    return out.with_name(f"{out.stem}-tables") if page_path(out) == out else out


def check_out(out: Path) -> None:
    """Refuse a path that `write_report` would fail on."""
    check_writable(tables_folder(out))
    if page_path(out).is_dir():
        raise BadInput(f"{page_path(out)} is a folder, where the page would go. Choose another.")


def write_report(
    out: Path,
    title: str,
    sections: Sequence[Section],
    *,
    lead: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Path:
    """Write the page and the tables, and return the page's path."""
    pages = Environment(
        loader=PackageLoader("stillwatch_models.study", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"cell": _cell, "heading": _heading, "figure": to_json_plotly}
    page = pages.get_template("report.html").render(
        title=title,
        lead=lead,
        warnings=warnings,
        sections=sections,
        plotly=get_plotlyjs(),
        colours=COLOURS,
        folded_from_rows=_FOLDED_FROM_ROWS,
    )
    for table in (table for section in sections for table in section.tables):
        _write_table(tables_folder(out) / f"{table.name}.csv", table)
    write_private(page_path(out), page.encode(errors="replace"))
    return page_path(out)


def _write_table(path: Path, table: Table) -> None:
    """Write even an empty table, so that an earlier run's rows do not stay."""
    text, columns = io.StringIO(newline=""), table.columns
    write_csv(
        text, columns, ([plain_data(row.get(name)) for name in columns] for row in table.rows)
    )
    write_private(path, text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> str:
    match value := plain_data(value):
        case None:
            return "\N{EN DASH}"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.2g}" if 0 < abs(value) < 0.001 else f"{value:.3f}"
    return str(value)


def _heading(name: str) -> str:
    words = " ".join(_CAPITALS.get(word, word) for word in name.split("_"))
    return words[:1].upper() + words[1:]
