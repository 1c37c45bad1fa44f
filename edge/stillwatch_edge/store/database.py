"""Opens the database, brings its schema up to date, and hands out transactions."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Self

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event
from sqlalchemy.dialects.sqlite import Insert, insert
from sqlalchemy.exc import DatabaseError, OperationalError

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.folder import DataFolder

_PRAGMAS = (
    "journal_mode = WAL",  # readers and the writer do not block each other
    "synchronous = FULL",  # an acknowledged frame outlives a power cut
    "foreign_keys = ON",
    "secure_delete = ON",  # what is erased does not linger in free pages
    "journal_size_limit = 16777216",
)
_BUSY_TIMEOUT_S = 15


class Store:
    """A gateway's database. Any number of threads and processes may use it at once."""

    def __init__(self, engine: Engine, folder: DataFolder) -> None:
        self.engine, self.folder = engine, folder

    @classmethod
    def open(cls, folder: DataFolder, *, create: bool = True) -> Self:
        if not create and not folder.database.exists():
            raise BadInput(
                f"{folder.root} holds no Stillwatch data. Name the right folder with --data, "
                "or begin with `stillwatch enroll`."
            )
        folder.create()
        store = cls(_sqlite_engine(folder.database), folder)
        try:
            store._migrate()
        except DatabaseError as error:
            raise StillwatchError(f"{folder.database} cannot be opened: {error.orig}.") from None
        return store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self.engine.dispose()
        if isinstance(error, OperationalError):
            raise StillwatchError(f"{self.folder.database} failed: {error.orig}.") from None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Give a connection that sees one moment's state throughout."""
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Give a transaction that is durable once the block ends, or undone if it raises."""
        with self.engine.connect().execution_options(writes=True) as connection, connection.begin():
            yield connection

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", f"{__package__}:migrations")
        scripts = ScriptDirectory.from_config(config)
        with self.read() as connection:
            stored = MigrationContext.configure(connection).get_current_revision()
        if stored == scripts.get_current_head():
            return
        if stored and stored not in {script.revision for script in scripts.walk_revisions()}:
            raise StillwatchError("A newer Stillwatch wrote this data folder. Upgrade to open it.")
        with self.write() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def _sqlite_engine(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        connect_args={"timeout": _BUSY_TIMEOUT_S, "isolation_level": None},
        hide_parameters=True,  # an error's text must not carry a child's data into a log
        max_overflow=-1,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes its lock at once: SQLite does not wait when it upgrades a reader's.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def insert_into(table: Table) -> Insert:
    """Start an insert that can say what happens on a conflict."""
    return insert(table)


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, each replacing the one that has its primary key."""
    if rows:
        connection.execute(_upsert_statement(table, tuple(rows[0])), rows)


@cache  # building one takes far longer than running it
def _upsert_statement(table: Table, columns: tuple[str, ...]) -> Insert:
    statement = insert_into(table)
    changes = {name: statement.excluded[name] for name in columns if not table.c[name].primary_key}
    return statement.on_conflict_do_update(list(table.primary_key), set_=changes)
