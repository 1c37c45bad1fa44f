"""What one step of the intake has to store. It is written in one transaction, or not at all."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, delete

from stillwatch_edge.intake.lane import Checkpoint, Span
from stillwatch_edge.intake.stream import Stream
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import insert_into, upsert
from stillwatch_edge.store.records import write_all_records
from stillwatch_models.analyser import Output
from stillwatch_models.records import Prompt

StreamKey = tuple[str, int]  # device and boot
FrameKey = tuple[str, int, int]  # and seq

# These run for every frame, and SQLAlchemy's handling of a row costs more than SQLite's.
_ADD_FRAME = """INSERT INTO frames
(id, wearer_id, device, first_ns, last_ns, received_s, live, payload)
VALUES (?, ?, ?, ?, ?, ?, ?, ?)"""
_SET_STREAM = """INSERT INTO streams (device, boot, next_seq, newest_ns, missing)
VALUES (?, ?, ?, ?, ?) ON CONFLICT (device, boot) DO UPDATE
SET next_seq = excluded.next_seq, newest_ns = excluded.newest_ns, missing = excluded.missing"""
_SET_HEARD = "UPDATE devices SET heard_s = ?, rate_hz = ? WHERE name = ?"


@dataclass
class Batch:
    now_s: int
    frames: list[tuple[object, ...]] = field(default_factory=list)  # as `_ADD_FRAME` takes them
    held: dict[FrameKey, tuple[int, bytes]] = field(default_factory=dict)  # wearer and payload
    released: list[FrameKey] = field(default_factory=list)
    streams: dict[StreamKey, Stream] = field(default_factory=dict)
    outputs: dict[int, list[Output]] = field(default_factory=lambda: defaultdict(list))
    rescored: dict[int, list[Output]] = field(default_factory=lambda: defaultdict(list))
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)
    stale_spans: dict[int, list[Span]] = field(default_factory=dict)
    rates_hz: dict[str, float] = field(default_factory=dict)  # of the devices heard from
    minute_starts_ns: list[int] = field(default_factory=list)  # of those that frames ended
    incidents: Counter[tuple[str, str]] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return any(value for name, value in vars(self).items() if name != "now_s")

    def write(self, connection: Connection, limits: PromptSettings) -> list[tuple[int, Prompt]]:
        """Store the batch, and return each new prompt with its wearer's id."""
        self._write_frames(connection)
        self._write_progress(connection)
        self._write_devices(connection)
        outputs = [*self.outputs.items(), *self.rescored.items()]
        return write_all_records(connection, outputs, limits=limits, now_s=self.now_s)

    def _write_frames(self, connection: Connection) -> None:
        _execute_plainly(connection, _ADD_FRAME, self.frames)
        for key in self.released:
            connection.execute(delete(schema.held_frames).filter_by(**held_columns(key)))
        held = [
            {**held_columns(key), "wearer_id": wearer_id, "payload": payload}
            for key, (wearer_id, payload) in self.held.items()
        ]
        upsert(connection, schema.held_frames, held)

    def _write_progress(self, connection: Connection) -> None:
        streams = [
            (
                device,
                str(boot),
                s.next_seq,
                s.newest_ns,
                json.dumps(s.missing) if s.missing else "[]",
            )
            for (device, boot), s in self.streams.items()
        ]
        _execute_plainly(connection, _SET_STREAM, streams)
        checkpoints = [
            {"wearer_id": wearer_id, **checkpoint._asdict()}
            for wearer_id, checkpoint in self.checkpoints.items()
        ]
        upsert(connection, schema.checkpoints, checkpoints)
        for wearer_id, spans in self.stale_spans.items():
            connection.execute(delete(schema.stale_spans).filter_by(wearer_id=wearer_id))
            rows = [{"wearer_id": wearer_id, "first_ns": a, "last_ns": b} for a, b in spans]
            upsert(connection, schema.stale_spans, rows)

    def _write_devices(self, connection: Connection) -> None:
        heard = [(self.now_s, hz, name) for name, hz in self.rates_hz.items()]
        _execute_plainly(connection, _SET_HEARD, heard)
        if self.incidents:
            table, statement = schema.incidents, insert_into(schema.incidents)
            total = {"count": table.c["count"] + statement.excluded["count"]}
            counts = [
                {"device": d, "reason": r, "count": n} for (d, r), n in self.incidents.items()
            ]
            connection.execute(
                statement.on_conflict_do_update(list(table.primary_key), set_=total), counts
            )


def _execute_plainly(connection: Connection, sql: str, rows: Sequence[tuple[object, ...]]) -> None:
    if rows:
        mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
        connection.exec_driver_sql(sql.replace("?", mark), rows)


def held_columns(key: FrameKey) -> dict[str, Any]:
    device, boot, seq = key
    return {"device": device, "boot": str(boot), "seq": seq}
