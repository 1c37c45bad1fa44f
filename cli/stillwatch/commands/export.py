"""`stillwatch export`."""

import io
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from stillwatch import options
from stillwatch.terminal import print_json
from stillwatch_bridge.errors import BadInput


def export(
    wearer: Annotated[str | None, typer.Option(help="Only this wearer's records.")] = None,
    labels: Annotated[
        bool, typer.Option("--labels", help="Print parents' answers and diary as training labels.")
    ] = False,
    diary: Annotated[
        bool, typer.Option("--diary", help="Print one wearer's diary table, for a cohort.")
    ] = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Print the stored records as CSV, or as JSON lines. This works while `serve` runs."""
    from stillwatch_edge import exporting
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import all_wearers, find_wearer

    if labels and diary:
        raise BadInput("--labels and --diary print different tables. Give one of them.")
    if diary and wearer is None:
        raise BadInput("A diary is one wearer's. Name the wearer with --wearer.")
    with Store.open(DataFolder.find(data), create=False) as store, store.read() as connection:
        wearers = all_wearers(connection) if wearer is None else [find_wearer(connection, wearer)]
        if diary:
            _print(exporting.exported_diary(connection, wearers[0]), exporting.DIARY_COLUMNS, json)
        elif labels:
            _print(exporting.exported_labels(connection, wearers), exporting.LABEL_COLUMNS, json)
        else:
            columns = exporting.record_columns(connection, wearers)
            _print(exporting.exported_records(connection, wearers), columns, json)


def _print(lines: Iterable[dict[str, Any]], columns: Sequence[str], json: bool) -> None:
    from stillwatch_edge.exporting import write_records_csv

    if json:
        for line in lines:
            print_json(line)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    write_records_csv(sys.stdout, lines, columns)
