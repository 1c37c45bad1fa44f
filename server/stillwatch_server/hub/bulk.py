"""Statements that take many rows at once, and go straight to PostgreSQL's driver."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import BigInteger, Column, Connection

Place = tuple[int, int]  # a wearer's id, and a key
Values = tuple[Any, ...]

_TYPES = {int: "int4", float: "float8", bool: "bool", str: "text", bytes: "bytea", dt.date: "date"}
# Only a row that was updated, and not inserted, has an xmax.
_CLAIM = """
    INSERT INTO record_versions AS stored (wearer_id, kind, key, version)
    SELECT wearer_id, %s, key, version
    FROM unnest(%s::int[], %s::bigint[], %s::bigint[]) AS sent (wearer_id, key, version)
    ON CONFLICT (wearer_id, kind, key) DO UPDATE SET version = excluded.version
    WHERE stored.version < excluded.version
    RETURNING wearer_id, key, xmax <> 0
"""


def run(connection: Connection, statement: str, *values: object) -> list[Values]:
    # A plan that was prepared while a table was small would go on reading all of it.
    cursor = _driver(connection).execute(statement, values, prepare=False)
    return cursor.fetchall() if cursor.description else []


def copy(connection: Connection, columns: Sequence[Column[Any]], rows: Iterable[Values]) -> None:
    names = ", ".join(column.name for column in columns)
    statement = f"COPY {columns[0].table.name} ({names}) FROM STDIN (FORMAT binary)"
    with _driver(connection).cursor() as cursor, cursor.copy(statement) as copying:
        copying.set_types(list(map(_type_name, columns)))
        for row in rows:
            copying.write_row(row)


def claim(connection: Connection, kind: str, versions: Mapping[Place, int]) -> dict[Place, bool]:
    """Record these versions. Return where each is the latest, and whether it replaces one."""
    if not versions:
        return {}
    won = run(connection, _CLAIM, kind, *arrays(versions), array(versions.values()))
    return {(wearer_id, key): replaces for wearer_id, key, replaces in won}


def array(values: Iterable[int | str]) -> str:
    """Write numbers or uids as an array. The driver takes several times as long over a list."""
    return "{" + ",".join(map(str, values)) + "}"


def arrays(rows: Iterable[tuple[int | str, ...]]) -> Iterable[str]:
    return map(array, zip(*rows, strict=True))


def _type_name(column: Column[Any]) -> str:
    return "int8" if isinstance(column.type, BigInteger) else _TYPES[column.type.python_type]


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection
