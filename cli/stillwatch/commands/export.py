"""`stillwatch export`."""

import io
import sys
from typing import Annotated

import typer

from stillwatch import options
from stillwatch.terminal import print_json


def export(
    wearer: Annotated[str | None, typer.Option(help="Only this wearer's records.")] = None,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Print the stored records as CSV, or as JSON lines. This works while `serve` runs."""
    from stillwatch_edge.exporting import exported_records, write_records_csv
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import all_wearers, find_wearer

    with Store.open(DataFolder.find(data), create=False) as store, store.read() as connection:
        wearers = all_wearers(connection) if wearer is None else [find_wearer(connection, wearer)]
        records = exported_records(connection, wearers)
        if json:
            for record in records:
                print_json(record)
        else:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", newline="")
            write_records_csv(sys.stdout, records)
