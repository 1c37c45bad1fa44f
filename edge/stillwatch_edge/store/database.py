"""Opens the database, brings its schema up to date, and hands out transactions."""

import sqlite3
import threading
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
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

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
_ALEMBIC_IN_USE = threading.Lock()  # it keeps the running migration in a global

# What is raised while the database is down, locked or full. The same call may work later.
UNAVAILABLE = (OperationalError, InterfaceError, PoolTimeout)


class StoreUnavailable(StillwatchError):
    """The database cannot be used now."""


class Store:
    """A gateway's or a hub's database. Any number of threads and processes may use it at once."""

    def __init__(self, engine: Engine, folder: DataFolder, name: str | None = None) -> None:
        self.engine, self.folder = engine, folder
        self.name = name or str(folder.database)  # for messages; it holds no password

    @classmethod
    def open(cls, folder: DataFolder, *, create: bool = True) -> Self:
        """Open the SQLite database in a data folder."""
        if not create and not folder.database.exists():
            raise BadInput(
                f"{folder.root} holds no Stillwatch data. Name the right folder with --data, "
                "or begin with `stillwatch enroll`."
            )
        folder.create()
        return cls(_sqlite_engine(folder.database), folder)._prepared()

    @classmethod
    def connect(cls, url: str, folder: DataFolder) -> Self:
        """Open a PostgreSQL database. The folder is for settings and certificates alone."""
        try:
            from stillwatch_edge.store.postgres import describe, postgres_engine
        except ImportError:
            raise StillwatchError(
                "PostgreSQL needs the extra `hub`: pip install '.[hub]' in Stillwatch's folder."
            ) from None
        return cls(postgres_engine(url, _BUSY_TIMEOUT_S), folder, describe(url))._prepared()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self.engine.dispose()
        if isinstance(error, OperationalError):
            raise StoreUnavailable(f"{self.name} failed: {error.orig}.") from None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Give a connection that sees one moment's state throughout."""
        with self.engine.connect().execution_options(reads=True) as connection:
            yield connection

    @contextmanager
    def write(self, *, alone: bool = True) -> Iterator[Connection]:
        """Give a transaction that is durable once the block ends, or undone if it raises.

        Writers take turns, so what one has read stays true until it ends. On PostgreSQL, one that
        is not `alone` neither waits nor is waited for, and must lock the rows that it depends on.
        """
        options = {"writes": True, "alone": alone}
        with self.engine.connect().execution_options(**options) as connection, connection.begin():
            yield connection

    def _prepared(self) -> Self:
        try:
            self._migrate()
        except DBAPIError as error:
            self.engine.dispose()
            kind = StoreUnavailable if isinstance(error, UNAVAILABLE) else StillwatchError
            raise kind(f"{self.name} cannot be opened: {error.orig}.") from None
        return self

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", f"{__package__}:migrations")
        scripts = ScriptDirectory.from_config(config)
        with self.read() as connection:
            stored = MigrationContext.configure(connection).get_current_revision()
        if stored == scripts.get_current_head():
            return
        if stored and stored not in {script.revision for script in scripts.walk_revisions()}:
            self.engine.dispose()
            raise StillwatchError(f"A newer Stillwatch wrote {self.name}. Upgrade to open it.")
        # Of several that start at once, the first migrates and the others then find it done.
        with _ALEMBIC_IN_USE, self.write() as connection:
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
    """Start an insert that can say what happens on a conflict, in either database."""
    return insert(table)


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, each replacing the one that has its primary key."""
    if rows:
        connection.execute(_upsert_statement(table, tuple(rows[0])), rows)


@cache  # building one takes far longer than running it
def _upsert_statement(table: Table, columns: tuple[str, ...]) -> Insert:
    statement = insert_into(table)
    changes = {name: statement.excluded[name] for name in columns if not table.c[name].primary_key}
    keys = list(table.primary_key)
    if not changes:
        return statement.on_conflict_do_nothing(keys)
    return statement.on_conflict_do_update(keys, set_=changes)
