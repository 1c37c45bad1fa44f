"""ActiLife's .agd: an SQLite database of settings and counts, timed in .NET ticks."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.clocks import TICKS_AT_1970
from stillwatch_bridge.files.epochs import Epochs, gather_timed
from stillwatch_bridge.files.headers import EPOCHS_S, Header
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.samples import Times
from stillwatch_bridge.source import Source
from stillwatch_bridge.tables.bulk import Doubles
from stillwatch_bridge.tables.timestamps import LATEST_NS

# Only what is stored is read. A view, a virtual table or a computed column could run for ever.
_TABLES = """
    SELECT count(*) FROM sqlite_master AS t
    WHERE type = 'table' AND name IN ('data', 'settings') AND rootpage > 0
    AND NOT EXISTS (SELECT 1 FROM pragma_table_xinfo(t.name) WHERE hidden)
"""
_SETTINGS = "SELECT CAST(settingName AS TEXT), CAST(settingValue AS TEXT) FROM settings LIMIT 1000"
_COUNTS = """
    SELECT (dataTimestamp - :zero) * 100, CAST(axis1 AS REAL) FROM data NOT INDEXED
    WHERE typeof(dataTimestamp) = 'integer' AND dataTimestamp BETWEEN :zero AND :latest
"""
# Damaged pages can point to each other, so that a small file seems to have no end of rows.
_STEPS_PER_BYTE = 10
_LONGEST_VALUE_BYTES = 100_000


class ActigraphAgd(Recording):
    format = "actigraph-agd"
    kind = "epochs"

    def __init__(self, source: Source, hints: Hints) -> None:
        super().__init__(source, hints)
        with self._database() as database:
            if database.execute(_TABLES).fetchone() != (2,):
                raise BadInput(f"{self.name} is a database, but not a recording (an .agd file).")
            rows = database.execute(_SETTINGS).fetchall()
        header = Header(self.name, ((name or "", value or "") for name, value in rows))
        self.serial = header.serial("device serial")
        self._epoch_s = header.number("epoch length", EPOCHS_S)
        self._use_local_clock()

    def _read_epochs(self) -> Epochs:
        readings_ns, counts = gather_timed(self.name, self._blocks())
        return Epochs(self._from_logger_clock(readings_ns), counts, self._epoch_s)

    def _blocks(self) -> Iterator[tuple[Times, Doubles]]:
        span = {"zero": TICKS_AT_1970, "latest": TICKS_AT_1970 + LATEST_NS // 100}
        with self._database() as database:
            cursor = database.execute(_COUNTS, span)
            while rows := cursor.fetchmany(1 << 16):
                readings_ns, counts = zip(*rows, strict=True)
                yield np.array(readings_ns, np.int64), np.array(counts, np.float64)

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        path = self._source.on_disk()
        address = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        most_steps = min(_STEPS_PER_BYTE * path.stat().st_size, 2**31 - 1)
        try:
            with closing(sqlite3.connect(address, uri=True)) as database:
                database.text_factory = lambda raw: raw.decode(errors="replace")
                database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_VALUE_BYTES)
                database.set_progress_handler(lambda: True, most_steps)
                yield database
        except (sqlite3.Error, UnicodeDecodeError):
            raise BadInput(
                f"{self.name} is a database that is damaged or cut off. "
                "Copy it again, or make the .agd file again in ActiLife."
            ) from None


def open_binary(source: Source, hints: Hints) -> Recording | None:
    return ActigraphAgd(source, hints) if source.head.startswith(b"SQLite format 3\0") else None
