"""Everything about one child as a ZIP file, made as it is sent, so that memory stays small."""

import base64
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from sqlalchemy import Connection, Table, select, tuple_

from stillwatch_bridge.frame import decode_frame
from stillwatch_bridge.tables import write_csv
from stillwatch_edge.exporting import exported_records
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.whole_schema import whole_schema
from stillwatch_server.children.profiles import described
from stillwatch_server.web.site import Exporter

File = tuple[str, str | bytes | Iterable[bytes]]

# Whoever is handed the archive must not be able to answer prompts, or read pushes, with it.
_SECRET_COLUMN = re.compile("digest|hash|secret|token|topic|address")
_ROWS_AT_ONCE, _FRAMES_AT_ONCE = 2000, 50
_README = """\
This is all that Stillwatch holds about one child. A score is not a diagnosis.

child.json     name, time zone and group
records.jsonl  every minute, half hour, day and prompt, as `stillwatch export --json` prints them
raw/           each device's samples, as far as they are still kept: Unix time in seconds, and
               acceleration in g. `stillwatch replay` reads these files. A hub has none
tables/        the child's rows of every table, with consents and the access log. Columns that end
               in _s or _ns hold Unix time, and binary values are in Base64. Secrets are left out

Other files hold what the family entered, such as answers and the diary.
"""


class _Outbox(io.RawIOBase):
    """Takes what `zipfile` writes, until it is sent."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: Any, /) -> int:
        self._parts.append(bytes(data))
        return len(self._parts[-1])

    def take(self) -> Iterator[bytes]:
        parts, self._parts = self._parts, []
        if parts:
            yield b"".join(parts)


def archive(store: Store, child: Wearer, exporters: Sequence[Exporter]) -> Iterator[bytes]:
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for name, content in _files(store, child, exporters):
            with zipped.open(name, "w", force_zip64=True) as file:
                for piece in [content] if isinstance(content, str | bytes) else content:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
                    yield from outbox.take()
    yield from outbox.take()


def _files(store: Store, child: Wearer, exporters: Sequence[Exporter]) -> Iterator[File]:
    yield "README.txt", _README
    with store.read() as connection:
        connection.execution_options(stream_results=True)  # PostgreSQL would send whole tables
        yield "child.json", described(connection, child).model_dump_json(indent=2)
        records = exported_records(connection, [child])
        yield "records.jsonl", (f"{json.dumps(record)}\n".encode() for record in records)
        yield from chain.from_iterable(exporter(connection, child) for exporter in exporters)
        for table in whole_schema().sorted_tables:
            is_theirs = "wearer_id" in table.c and not table.info.get("bookkeeping")
            if is_theirs and table is not schema.frames:
                yield f"tables/{table.name}.csv", _table_csv(connection, table, child)
        senders = select(schema.frames.c.device).filter_by(wearer_id=child.id).distinct()
        devices = connection.scalars(senders).all()
    for device in devices:
        yield f"raw/{re.sub(r'[^A-Za-z0-9_-]', '_', device)}.csv", _raw_csv(store, child, device)


def _table_csv(connection: Connection, table: Table, child: Wearer) -> Iterator[bytes]:
    columns = [column for column in table.c if not _SECRET_COLUMN.search(column.name)]
    query = select(*columns).where(table.c.wearer_id == child.id).order_by(*table.primary_key)
    rows = ([_cell(value) for value in row] for row in connection.execute(query))
    some: list[list[Any]] = [[column.name for column in columns]]
    while some:
        text = io.StringIO(newline="")
        write_csv(text, some[0], some[1:])
        yield text.getvalue().encode()
        some = list(islice(rows, _ROWS_AT_ONCE))


def _cell(value: object) -> object:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def _raw_csv(store: Store, child: Wearer, device: str) -> Iterator[bytes]:
    """This can take minutes, so no transaction stays open meanwhile."""
    frames = schema.frames.c
    query = select(frames.first_ns, frames.id, frames.payload).order_by(frames.first_ns, frames.id)
    query = query.filter_by(wearer_id=child.id, device=device).limit(_FRAMES_AT_ONCE)
    yield b"time,x,y,z\n"
    reached = (0, 0)
    while True:
        with store.read() as connection:
            later = tuple_(frames.first_ns, frames.id) > reached
            rows = connection.execute(query.where(frames.first_ns >= reached[0], later)).all()
        if not rows:
            return
        yield from (_sample_lines(row.payload) for row in rows)
        reached = rows[-1].first_ns, rows[-1].id


def _sample_lines(payload: bytes) -> bytes:
    samples = decode_frame(payload).samples
    return b"".join(
        b"%d.%09d,%.8g,%.8g,%.8g\n" % (*divmod(t_ns, 10**9), *xyz)
        for t_ns, xyz in zip(samples.t_ns.tolist(), samples.xyz.tolist(), strict=True)
    )
