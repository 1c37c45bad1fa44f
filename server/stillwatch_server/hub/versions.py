"""Decides which of two forms of a record is the later, whichever came first."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection

Place = tuple[int, int]  # a wearer's id, and a key

_CLAIM = """
    INSERT INTO record_versions AS stored (wearer_id, kind, key, version)
    SELECT wearer_id, %s, key, version
    FROM unnest(%s::int[], %s::bigint[], %s::bigint[]) AS sent (wearer_id, key, version)
    ON CONFLICT (wearer_id, kind, key) DO UPDATE SET version = excluded.version
    WHERE stored.version < excluded.version
    RETURNING wearer_id, key
"""


def claim(connection: Connection, kind: str, versions: Mapping[Place, int]) -> list[Place]:
    """Record these versions, and return the places where they are later than any before."""
    if not versions:
        return []
    arrays = *place_arrays(versions), array(versions.values())
    return [(row[0], row[1]) for row in connection.exec_driver_sql(_CLAIM, (kind, *arrays)).all()]


def place_arrays(places: Iterable[Place]) -> tuple[str, str]:
    wearer_ids, keys = zip(*places, strict=True)
    return array(wearer_ids), array(keys)


def array(values: Iterable[int | str]) -> str:
    """Write numbers or uids as an array. The driver takes several times as long over a list."""
    return "{" + ",".join(map(str, values)) + "}"
