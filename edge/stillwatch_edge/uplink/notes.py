"""Notes each change in the outbox, by triggers that exist only while the gateway has a hub.

A trigger runs in the transaction of the change, whichever process or command makes it. A note
holds keys and no values, so what is sent is always the latest, and what is erased is never sent.
"""

from collections.abc import Iterator

from sqlalchemy import Connection, delete, select, update

from stillwatch_edge.store import schema
from stillwatch_edge.store.uplink_schema import outbox, uplink_wearers
from stillwatch_edge.uplink.kinds import EARLIEST_S, KINDS, LATEST_S, WEARERS, Kind

# The bucket of a note that asks for all of a wearer's rows of a kind.
HISTORY = EARLIEST_S
_DAY_S = 86400
_NOTE = """
    INSERT INTO outbox (wearer_id, kind, bucket, first_key, last_key, noted_s, stamp)
    VALUES ({}, {}, {}, {}, {}, strftime('%s', 'now'), random())
    ON CONFLICT (wearer_id, kind, bucket) DO UPDATE SET stamp = excluded.stamp,
        first_key = min(first_key, excluded.first_key), last_key = max(last_key, excluded.last_key)
"""


def start_noting(connection: Connection) -> None:
    for name, body in _triggers():
        connection.exec_driver_sql(f"CREATE TRIGGER IF NOT EXISTS {name} {body}")


def stop_noting(connection: Connection) -> None:
    for name, _ in _triggers():
        connection.exec_driver_sql(f"DROP TRIGGER IF EXISTS {name}")
    connection.execute(delete(outbox))


def unshared_wearers(connection: Connection, hub: str) -> list[int]:
    """Return the wearers who have consent, and of whom this hub has not been told."""
    wearers = schema.wearers.c
    query = select(wearers.id).join(uplink_wearers).where(wearers.withdrawn_s.is_(None))
    return list(connection.scalars(query.where(uplink_wearers.c.hub.is_distinct_from(hub))))


def share_wearers(connection: Connection, hub: str) -> None:
    """Begin to forward each wearer who has consent, their past included."""
    for wearer_id in unshared_wearers(connection, hub):
        connection.execute(update(uplink_wearers).filter_by(wearer_id=wearer_id).values(hub=hub))
        _note_history(connection, wearer_id)


def note_everything(connection: Connection, hub: str) -> None:
    """Have all that may be shared with this hub sent again, and every erasure."""
    connection.execute(update(uplink_wearers).values(is_erasure_sent=None))
    shared = select(schema.wearers.c.id).join(uplink_wearers).where(uplink_wearers.c.hub == hub)
    for wearer_id in connection.scalars(shared).all():
        _note_history(connection, wearer_id)
    share_wearers(connection, hub)


def key_sql(kind: Kind, row: str) -> str:
    column = f"{row}.{kind.key}"
    return f"CAST(strftime('%s', {column}) AS INTEGER)" if kind.key == "date" else column


def _note_history(connection: Connection, wearer_id: int) -> None:
    notes = [(wearer_id, kind, HISTORY, EARLIEST_S, LATEST_S) for kind in KINDS]
    connection.exec_driver_sql(_NOTE.format(*"?????"), [(wearer_id, WEARERS, 0, 0, 0), *notes])


def _triggers() -> Iterator[tuple[str, str]]:
    note = _NOTE.format("NEW.id", f"'{WEARERS}'", 0, 0, 0)
    yield "note_wearers_update", f"AFTER UPDATE ON wearers BEGIN {note}; END"
    for name, kind in KINDS.items():
        key = key_sql(kind, "NEW")
        # However long the hub is away, a wearer's day of minutes takes one note.
        bucket = key if kind.is_editable else f"{key} / {_DAY_S}"
        note = _NOTE.format("NEW.wearer_id", f"'{name}'", bucket, key, key)
        for event in ("insert", "update"):
            yield f"note_{name}_{event}", f"AFTER {event} ON {name} BEGIN {note}; END"
        # A deletion has a note to itself. An erasure needs none.
        key = key_sql(kind, "OLD")
        note = _NOTE.format("OLD.wearer_id", f"'{name}'", key, key, key)
        remains = "EXISTS (SELECT 1 FROM wearers WHERE id = OLD.wearer_id)"
        yield f"note_{name}_delete", f"AFTER delete ON {name} WHEN {remains} BEGIN {note}; END"
