"""How a restored database stands to the one that it replaces. `old` is the attached one."""

import json
import sqlite3

from sqlalchemy import Connection

from stillwatch_edge.store.facts import get_fact, set_fact

# The spans of time that restores have undone, each from its backup to its restore.
_UNDONE = "undone_spans"


def note_restore(connection: Connection, backup_s: int, now_s: int) -> None:
    spans = json.loads(get_fact(connection, _UNDONE) or "[]")
    set_fact(connection, _UNDONE, json.dumps([*spans, [backup_s, now_s]]))


def is_same_database(both: sqlite3.Connection) -> bool:
    """A database that was deleted and begun afresh gives the same numbers to other children."""
    if attached_fact(both, "main", "mqtt_client_id") not in (
        None,
        attached_fact(both, "old", "mqtt_client_id"),
    ):
        return False
    first = "SELECT min(id), wearer_id, given_s, text FROM {}.consents GROUP BY wearer_id"
    restored, replaced = (
        {row[1]: row for row in both.execute(first.format(name))} for name in ("main", "old")
    )
    return all(replaced.get(wearer_id, row) == row for wearer_id, row in restored.items())


def has_seen_backup(both: sqlite3.Connection) -> bool:
    """If so, whatever the backup has and the replaced database lacks was removed on purpose."""
    backup_s = json.loads(attached_fact(both, "main", _UNDONE) or "")[-1][0]
    undone = json.loads(attached_fact(both, "old", _UNDONE) or "[]")
    revisions = [int(attached_fact(both, name, "roster_revision") or 0) for name in ("main", "old")]
    return revisions[0] <= revisions[1] and not any(a < backup_s < b for a, b in undone)


def attached_fact(both: sqlite3.Connection, database: str, name: str) -> str | None:
    row = both.execute(f"SELECT value FROM {database}.facts WHERE name = ?", [name]).fetchall()
    return row[0][0] if row else None
