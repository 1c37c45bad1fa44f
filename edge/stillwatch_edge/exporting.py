"""Stored records as JSON objects and as CSV."""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from sqlalchemy import Connection

from stillwatch_bridge.tables import write_csv
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.records import RECORD_TYPES

_RECORD_COLUMNS = dict.fromkeys(name for kind in RECORD_TYPES for name in kind.printed_fields())
CSV_COLUMNS = ("wearer", "type", *_RECORD_COLUMNS, "simulated")


def exported_records(connection: Connection, wearers: Sequence[Wearer]) -> Iterator[dict[str, Any]]:
    """Yield each wearer's records in turn, as `replay --json` prints them, with `wearer` added."""
    for wearer in wearers:
        added = {"wearer": wearer.name, **({"simulated": True} if wearer.simulated else {})}
        for record in read_records(connection, wearer.id):
            yield record.as_dict() | added


def write_records_csv(stream: IO[str], records: Iterable[dict[str, Any]]) -> None:
    """Write one table for all types. A column that a type lacks is left empty."""
    write_csv(stream, CSV_COLUMNS, (map(record.get, CSV_COLUMNS) for record in records))
