"""Connects to PostgreSQL, and makes it keep the promises that the store makes on SQLite."""

from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.conninfo import conninfo_to_dict
from psycopg.types.string import StrDumperUnknown
from sqlalchemy import Connection, Engine, ExceptionContext, Integer, Text, create_engine, event
from sqlalchemy.dialects.sqlite.dml import OnConflictClause
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.schema import CreateColumn
from sqlalchemy.sql.compiler import DDLCompiler

from stillwatch_bridge.errors import BadInput

# An address may set any of these itself. With them, a server that has gone without a word is
# noticed in half a minute, and not in the system's quarter of an hour.
_DEFAULTS = {
    "application_name": "stillwatch",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
# Likewise the server must soon free the locks of a computer that has died. Compiling a query
# takes longer than running any of ours.
_SESSION = """
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET jit = off
"""
# PostgreSQL allows 100 connections unless told otherwise, and several processes share them.
_KEPT_CONNECTIONS, _EXTRA_CONNECTIONS = 5, 10
_WRITERS_LOCK = int.from_bytes(b"stillwat")

# SQLite took ON CONFLICT from PostgreSQL, whose compiler reads this one field more. With it, a
# statement from `insert_into` serves both, and a gateway need not load this dialect.
OnConflictClause.constraint_target = None  # type: ignore[attr-defined]


@compiles(CreateColumn, "postgresql")
def _column(element: CreateColumn, compiler: DDLCompiler, **options: Any) -> str:
    """Sort text by code point, as SQLite does, whatever language the server was set up for."""
    text: str = compiler.visit_create_column(element, **options)  # type: ignore[no-untyped-call]
    return f'{text} COLLATE "C"' if isinstance(element.element.type, Text) else text


def postgres_engine(url: str, wait_s: int) -> Engine:
    """Return an engine for a libpq URL. `wait_s` limits each wait for a connection or a lock."""
    options = _DEFAULTS | _parse(url) | {"client_encoding": "utf8"}

    def connect() -> psycopg.Connection[Any]:
        connection = psycopg.connect("", **options)  # type: ignore[arg-type]
        connection.adapters.register_dumper(str, _TextWithoutNul)
        connection.execute(f"SET lock_timeout = '{wait_s}s'; {_SESSION}")
        connection.commit()
        return connection

    engine = create_engine(
        "postgresql+psycopg://",
        creator=connect,
        hide_parameters=True,
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,  # after an outage, every kept connection is dead
        pool_size=_KEPT_CONNECTIONS,
        max_overflow=_EXTRA_CONNECTIONS,
        pool_timeout=wait_s,
    )
    # Without the usual cast to 32 bits, looking for a larger id finds nothing, and is no error.
    engine.dialect.colspecs = {**engine.dialect.colspecs, Integer: Integer}
    event.listen(engine, "begin", _begin)
    event.listen(engine, "handle_error", _drop_details)
    return engine


def describe(url: str) -> str:
    """Name a database for a message, without its password."""
    options = _parse(url)
    place = ":".join(options[part] for part in ("host", "port") if part in options)
    return f"PostgreSQL at {place or 'this computer'}/{options.get('dbname', '')}"


def _parse(url: str) -> dict[str, str]:
    refusal = BadInput(
        "The database's address cannot be read. Write it as postgresql://USER:PASSWORD@HOST/NAME, "
        "with %40 for @, %2F for / and %25 for % in the password."
    )
    if not url.startswith(("postgresql://", "postgres://")):
        raise refusal
    try:
        options = {name: str(value) for name, value in conninfo_to_dict(url).items()}
    except (psycopg.Error, UnicodeError):
        raise refusal from None  # libpq's own message repeats the address
    # A bare @ or / leaves a piece of the password in one of these, which errors would show.
    if any("@" in options.get(part, "") for part in ("host", "port", "dbname")):
        raise refusal
    return options


class _TextWithoutNul(StrDumperUnknown):
    """PostgreSQL cannot hold NUL in text. It is stored, and looked for, as U+FFFD."""

    def dump(self, obj: str) -> Buffer | None:
        return obj.replace("\0", "\ufffd").encode()


def _begin(connection: Connection) -> None:
    options = connection.get_execution_options()
    if options.get("reads"):
        one_moment = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
        connection.exec_driver_sql(one_moment, execution_options={"stream_results": False})
    elif options.get("alone"):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")


def _drop_details(context: ExceptionContext) -> None:
    """Keep an error's first line alone. The rest quotes the row, which is a child's data."""
    cause = context.original_exception
    if isinstance(cause, psycopg.Error):
        cause.args = (cause.diag.message_primary or str(cause).partition("\n")[0],)
        if context.sqlalchemy_exception is not None:
            context.sqlalchemy_exception.args = (f"({type(cause).__name__}) {cause}",)
