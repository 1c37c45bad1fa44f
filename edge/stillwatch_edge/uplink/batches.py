"""Turns the outbox's notes into messages, and strikes them off once the hub's cluster has them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any

import msgpack
from sqlalchemy import Connection, Row, bindparam, delete, select, update

from stillwatch_edge.store import schema
from stillwatch_edge.store.uplink_schema import outbox, uplink_wearers
from stillwatch_edge.uplink.kinds import (
    EARLIEST_S,
    FORMAT,
    KINDS,
    MAX_ERASURES,
    WEARER_COLUMNS,
    WEARERS,
)
from stillwatch_edge.uplink.notes import HISTORY, key_sql

# About 2,000 minutes. A message ends with the first key that takes it past this.
MESSAGE_BYTES = 256 * 1024
_MAX_NOTES = 2000

Note = Row[*tuple[Any, ...]]
UNSENT_ERASURE = uplink_wearers.c.wearer_id.is_(None) & uplink_wearers.c.is_erasure_sent.is_(None)


@dataclass
class Batch:
    """The fields of one message, and the notes that it answers.

    Attributes:
        unfinished: a note that did not fit, and the key from which it is still to be sent.
    """

    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    unfinished: tuple[Note, int] | None = None

    def packed(self, version: int) -> bytes:
        payload: bytes = msgpack.packb({"v": FORMAT, "version": version, **self.fields})
        return payload


def next_batch(connection: Connection, hub: str, limit_bytes: int = MESSAGE_BYTES) -> Batch | None:
    """Return what is most urgent: erasures, then wearers and their consent, news, and the past.

    The first two travel alone, so that no fault in a record can hold them up.
    """
    erased = select(uplink_wearers.c.uid).where(UNSENT_ERASURE).limit(MAX_ERASURES)
    if uids := list(connection.scalars(erased)):
        return Batch({"erased": uids})
    notes = connection.execute(
        select(outbox, *uplink_wearers.c["uid", "hub"])
        .join(uplink_wearers, uplink_wearers.c.wearer_id == outbox.c.wearer_id)
        .order_by(outbox.c.kind != WEARERS, outbox.c.bucket == HISTORY, outbox.c.noted_s)
        .limit(_MAX_NOTES)
    ).all()
    if unshared := [note for note in notes if note.hub != hub]:
        return Batch(notes=unshared)
    if wearers := [note for note in notes if note.kind == WEARERS]:
        return _wearers(connection, wearers)
    return _Packer(connection, limit_bytes).pack(notes) if notes else None


def strike_off(connection: Connection, batch: Batch) -> None:
    """Remove a batch's notes, but for those that have changed since it was read."""
    sent = uplink_wearers.c.uid.in_(batch.fields.get("erased", ()))
    connection.execute(update(uplink_wearers).where(sent).values(is_erasure_sent=True))
    if batch.notes:
        same: dict[str, Any] = {name: bindparam(name) for name in _identity(batch.notes[0])}
        connection.execute(delete(outbox).filter_by(**same), list(map(_identity, batch.notes)))
    if batch.unfinished:
        note, key = batch.unfinished
        connection.execute(update(outbox).filter_by(**_identity(note)).values(first_key=key))


def _identity(note: Note) -> dict[str, Any]:
    return {name: getattr(note, name) for name in ("wearer_id", "kind", "bucket", "stamp")}


def _wearers(connection: Connection, notes: list[Note]) -> Batch:
    query = select(uplink_wearers.c.uid, *schema.wearers.c[WEARER_COLUMNS]).join(schema.wearers)
    noted = schema.wearers.c.id.in_([note.wearer_id for note in notes])
    return Batch({WEARERS: list(map(tuple, connection.execute(query.where(noted))))}, notes)


class _Packer:
    def __init__(self, connection: Connection, limit_bytes: int) -> None:
        # A school's minute is 2,000 small queries, so they go straight to the driver.
        self._sqlite: Any = connection.connection.driver_connection
        self._room_bytes = limit_bytes
        self._batch = Batch()
        self._taken: set[tuple[int, str, int]] = set()  # notes may overlap

    def pack(self, notes: Sequence[Note]) -> Batch:
        for note in notes:
            if self._room_bytes <= 0:
                break
            if (key := self._add(note)) is None:
                self._batch.notes.append(note)
            else:
                self._batch.unfinished = note, key
        return self._batch

    def _add(self, note: Note) -> int | None:
        """Add a note's rows. If the message fills, return the first key that is left out."""
        if note.first_key == EARLIEST_S and KINDS[note.kind].is_editable:
            self._part(note, "restarted").append(note.uid)
        bounds = note.uid, note.wearer_id, note.first_key, note.last_key
        with closing(self._sqlite.execute(_rows_sql(note.kind), bounds)) as found:
            for key, rows in groupby(found, key=itemgetter(0)):
                if self._room_bytes <= 0:
                    return int(key)
                if self._is_new(note, key):
                    values = [row[1:] for row in rows]
                    self._part(note, "rows").extend(values)
                    self._room_bytes -= len(msgpack.packb(values))
        if note.first_key == note.last_key and self._is_new(note, note.first_key):
            self._part(note, "deleted").append((note.uid, note.first_key))
        return None

    def _is_new(self, note: Note, key: int) -> bool:
        place = note.wearer_id, note.kind, key
        is_new = place not in self._taken
        self._taken.add(place)
        return is_new

    def _part(self, note: Note, name: str) -> list[object]:
        changes = self._batch.fields.setdefault("tables", {}).setdefault(note.kind, {})
        part: list[object] = changes.setdefault(name, [])
        return part


@cache
def _rows_sql(name: str) -> str:
    """Plain SQL gives the values as they travel: a date as text, and a truth value as 0 or 1."""
    kind = KINDS[name]
    bound = "date(?, 'unixepoch')" if kind.key == "date" else "?"
    return (
        f"SELECT {key_sql(kind, name)}, ?, {', '.join(kind.columns)} FROM {name} "
        f"WHERE wearer_id = ? AND {kind.key} BETWEEN {bound} AND {bound} ORDER BY {kind.key}"
    )
