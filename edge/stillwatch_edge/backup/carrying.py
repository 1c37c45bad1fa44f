"""Brings into a restored database what the one that it replaces has learnt since the backup.

An erasure or a withdrawal must not be undone, and a device has dropped every frame that was
acknowledged. The replaced database may be damaged, so each step stands or falls alone.
"""

import re
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stillwatch_edge import erasing
from stillwatch_edge.backup.lineage import attached_fact, has_seen_backup, is_same_database
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import withdraw_consent
from stillwatch_edge.store.erasure import scrub_database
from stillwatch_edge.store.pushes import LIFE_S
from stillwatch_edge.store.roster import all_wearers
from stillwatch_edge.uplink.login import Login
from stillwatch_edge.uplink.membership import join_hub, joined_hub, leave_hub

_KNOWN_WEARER = "wearer_id IN (SELECT id FROM main.wearers)"
_KNOWN_DEVICE = "device IN (SELECT name FROM main.devices)"
_WAYS_IN = {
    "accounts": "id",
    "tokens": "digest",
    "grants": "account_id, wearer_id",
    "screening_staff": "screening_id, account_id",
    "push_channels": "id, secret_url",
    "bluetooth_links": "device, address",
    "devices": "name",
}
_ERASURE = re.compile(r"Child number (\d+)")

Step = Callable[[Store, sqlite3.Connection], str | None]


def carry_over(restored: Store, replaced: Path) -> list[str] | None:
    """Return a sentence for each thing carried over or not, or None if the two are unrelated."""
    steps: dict[str, Step] = {
        "Erasures": _erasures,
        "Withdrawals of consent": _withdrawals,
        "Changes to devices": _devices,
        "Changes to who has access": _access,
        "Changes to the hub's login": _hub,
        "Frames": _frames,
    }
    notes: list[str | None] = []
    try:
        with _attached(restored, replaced) as both:
            if not is_same_database(both):
                return None
            if not has_seen_backup(both):
                del steps["Changes to who has access"], steps["Changes to the hub's login"]
                notes.append("Accounts, and who may see whom, are as in the backup. Check them.")
    except sqlite3.Error:
        return None
    for what, step in steps.items():
        try:
            with _attached(restored, replaced) as both:
                notes.append(step(restored, both))
        except sqlite3.Error as error:
            notes.append(f"{what} since the backup could not be carried over: {error}.")
    scrub_database(restored)
    return [note for note in notes if note]


@contextmanager
def _attached(restored: Store, replaced: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(restored.folder.database)) as both, both:
        both.execute("PRAGMA foreign_keys = ON")
        both.execute("ATTACH ? AS old", [str(replaced)])
        yield both


def _erasures(restored: Store, both: sqlite3.Connection) -> str | None:
    """The access log keeps each erased child's number, and no number is ever used again."""
    entries = "SELECT at_s, who, action, what FROM {}.access_log WHERE action = 'erased'"
    every = both.execute(entries.format("old")).fetchall()
    erased = {int(found[1]) for *_, what in every if (found := _ERASURE.fullmatch(what))}
    with restored.read() as connection:
        children = [each for each in all_wearers(connection) if each.id in erased]
    for child in children:
        erasing.erase(restored, child, "A restore")
    # So that the next restore knows of them too.
    newer = f"{entries.format('old')} EXCEPT {entries.format('main')}"
    both.execute(f"INSERT INTO main.access_log (at_s, who, action, what) {newer}")
    return f"Children erased since the backup stay erased: {len(children)}." if children else None


def _withdrawals(restored: Store, both: sqlite3.Connection) -> str | None:
    query = "SELECT id, withdrawn_s FROM old.wearers WHERE withdrawn_s NOTNULL"
    withdrawn = dict(both.execute(query).fetchall())
    with restored.write() as connection:
        consenting = [each for each in all_wearers(connection) if each.withdrawn_s is None]
        children = [each for each in consenting if each.id in withdrawn]
        for child in children:
            withdraw_consent(connection, child)
    dates = [(withdrawn[child.id], child.id) for child in children]
    both.executemany("UPDATE main.wearers SET withdrawn_s = ? WHERE id = ?", dates)
    return f"Consents withdrawn since the backup stay withdrawn: {len(dates)}." if dates else None


def _devices(_: Store, both: sqlite3.Connection) -> str | None:
    """A watch that was handed on must not go back to its last wearer."""
    both.execute(
        "INSERT OR REPLACE INTO main.assignments (device, from_ns, wearer_id) "
        f"SELECT device, from_ns, CASE WHEN {_KNOWN_WEARER} THEN wearer_id END "
        f"FROM old.assignments WHERE {_KNOWN_DEVICE}"
    )
    _copy(both, "logins", "username IN (SELECT username FROM main.logins)")
    both.execute(
        "UPDATE main.sqlite_sequence AS own SET seq = max(seq, "
        "coalesce((SELECT seq FROM old.sqlite_sequence WHERE name = own.name), 0))"
    )
    query = "SELECT count(*) FROM old.wearers WHERE id NOT IN (SELECT id FROM main.wearers)"
    [[absent]] = both.execute(query)
    return f"Children whom the backup lacks must be enrolled again: {absent}." if absent else None


def _access(_: Store, both: sqlite3.Connection) -> None:
    """Nobody gets back a login, a grant or a push channel that was taken from them."""
    for table, key in _WAYS_IN.items():
        gone = f"({key}) NOT IN (SELECT {key} FROM old.{table})"
        both.execute(f"DELETE FROM main.{table} WHERE {gone}")
    both.execute(
        "UPDATE main.accounts AS own SET (role, password_hash) = "
        "(SELECT role, password_hash FROM old.accounts WHERE id = own.id)"
    )
    both.execute("DELETE FROM main.logins WHERE username NOT IN (SELECT username FROM devices)")
    both.execute(f"DELETE FROM main.incidents WHERE device != '' AND NOT {_KNOWN_DEVICE}")


def _hub(restored: Store, both: sqlite3.Connection) -> None:
    """A gateway that left its hub stays out, and one that joined stays in."""
    stored = attached_fact(both, "old", "uplink_login")
    login = Login.model_validate_json(stored) if stored else None
    if login:  # the hub knows each child by an id that the backup may lack
        _copy(both, "uplink_wearers", f"wearer_id ISNULL OR {_KNOWN_WEARER}")
        both.commit()
    with restored.write() as connection:
        current = joined_hub(connection)
        if current and not (login and login.membership == current.membership):
            leave_hub(connection)
        if login:
            join_hub(connection, login)


def _frames(_: Store, both: sqlite3.Connection) -> str | None:
    """Take the newer frames and the place reached in each stream, and have the frames scored."""
    newest = "SELECT max(id) AS id FROM {0}.frames UNION SELECT max(frame_id) FROM {0}.checkpoints"
    [[restored_id]], [[replaced_id]] = (
        both.execute(f"SELECT coalesce(max(id), 0) FROM ({newest.format(name)})").fetchall()
        for name in ("main", "old")
    )
    if replaced_id < restored_id:
        return None  # the backup is the newer of the two
    count = _copy(both, "frames", f"id > {restored_id} AND {_KNOWN_WEARER}")
    # The checkpoints move on, so whatever they skip is scored as late frames are. That includes
    # the minute that was open at the backup, and the slot that was still to be summed up.
    both.execute(
        "INSERT OR REPLACE INTO main.stale_spans (wearer_id, first_ns, last_ns) "
        "SELECT wearer_id, min(first_ns), max(last_ns) FROM ("
        "SELECT wearer_id, first_ns, last_ns FROM main.frames WHERE id > ? "
        "UNION ALL SELECT f.wearer_id, first_ns, last_ns FROM main.wearers AS w "
        "LEFT JOIN main.checkpoints AS c ON c.wearer_id = w.id "
        "CROSS JOIN main.frames AS f ON f.wearer_id = w.id "
        "AND f.id > coalesce(c.frame_id - (NOT c.is_flushed), 0) WHERE live "
        "UNION ALL SELECT wearer_id, first_ns, last_ns FROM main.stale_spans) GROUP BY wearer_id",
        [restored_id],
    )
    _copy(both, "checkpoints", _KNOWN_WEARER)
    _copy(both, "streams", _KNOWN_DEVICE)
    both.execute("DELETE FROM main.held_frames")
    _copy(both, "held_frames", f"{_KNOWN_WEARER} AND {_KNOWN_DEVICE}")
    # A prompt that has rung must not ring again.
    is_new = "(wearer_id, at_s) NOT IN (SELECT wearer_id, at_s FROM main.prompts)"
    _copy(both, "prompts", f"{_KNOWN_WEARER} AND {is_new}")
    both.execute("UPDATE main.prompts SET rings = 0 WHERE at_s > ?", [time.time() - LIFE_S])
    return f"Frames newer than the backup are kept, to be scored again: {count}." if count else None


def _copy(both: sqlite3.Connection, table: str, condition: str) -> int:
    columns = ", ".join(f'"{row[1]}"' for row in both.execute(f"PRAGMA old.table_info({table})"))
    rows = f"SELECT {columns} FROM old.{table} WHERE {condition}"
    return both.execute(f"INSERT OR REPLACE INTO main.{table} ({columns}) {rows}").rowcount
