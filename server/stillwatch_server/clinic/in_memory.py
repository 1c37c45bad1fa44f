"""A recording's records, held so that they can be read like a stored child's."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import tzinfo

from sqlalchemy import create_engine, insert

from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import schema
from stillwatch_edge.store.records import write_records
from stillwatch_edge.store.roster import all_wearers
from stillwatch_edge.store.whole_schema import whole_schema
from stillwatch_models.records import Day, Record
from stillwatch_models.scoring import Models
from stillwatch_server.clinic.child import ChildRecords


@contextmanager
def held_in_memory(
    name: str, zone: tzinfo, records: Iterable[Record], models: Models, limits: PromptSettings
) -> Iterator[ChildRecords]:
    """Put a recording's records in a store that never touches the disk."""
    engine = create_engine("sqlite://")
    try:
        with engine.begin() as connection:
            whole_schema().create_all(connection)
            connection.execute(
                insert(schema.wearers).values(name=name, tz=str(zone), simulated=False)
            )
            (wearer,) = all_wearers(connection)
            for batch in _by_day(records):
                write_records(connection, wearer.id, batch, limits=limits, now_s=0)
            yield ChildRecords(connection, wearer, models.cards, zone=zone)
    finally:
        engine.dispose()


def _by_day(records: Iterable[Record]) -> Iterator[list[Record]]:
    batch: list[Record] = []
    for record in records:
        batch.append(record)
        if isinstance(record, Day):
            yield batch
            batch = []
    yield batch
