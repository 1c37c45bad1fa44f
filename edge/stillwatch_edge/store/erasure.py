"""Erases a child from the database, and then from the bytes of its files."""

import time
from contextlib import closing

from sqlalchemy import Connection, delete, select

from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import remove_device
from stillwatch_edge.store.facts import get_fact, set_fact
from stillwatch_edge.store.roster import Wearer, roster_changed

# Counts, so that a clean-up that a crash interrupted is known to be still owed.
_ERASED, _SCRUBBED = "erasures", "erasures_scrubbed"
_CHECKPOINT_WAIT_S = 30


def erasure_count(connection: Connection) -> int:
    return int(get_fact(connection, _ERASED) or 0)


def delete_wearer(connection: Connection, wearer: Wearer) -> None:
    """Delete all that is a wearer's. A device that others have worn stays enrolled."""
    spells = schema.assignments.c
    shared = select(spells.device).where(spells.wearer_id != wearer.id)
    own = select(spells.device).where(spells.wearer_id == wearer.id, spells.device.not_in(shared))
    for device in set(connection.scalars(own)):
        remove_device(connection, device)
    connection.execute(delete(schema.wearers).filter_by(id=wearer.id))
    set_fact(connection, _ERASED, str(erasure_count(connection) + 1))
    roster_changed(connection)


def scrub_database(store: Store) -> bool:
    """Rewrite the files if an erasure calls for it. Return False if a reader prevents that now."""
    with store.read() as connection:
        erased = erasure_count(connection)
        if erased == int(get_fact(connection, _SCRUBBED) or 0):
            return True
    if store.engine.dialect.name == "sqlite" and not _rewrite_sqlite(store):
        return False
    with store.write() as connection:
        set_fact(connection, _SCRUBBED, str(erased))
    return True


def _rewrite_sqlite(store: Store) -> bool:
    # Only a rewrite is sure to leave no stale copy of a row in a page's unused space, and the
    # write-ahead log keeps old pages until it is cut. Neither step can run in a transaction.
    with closing(store.engine.raw_connection()) as connection:
        cursor = connection.cursor()
        cursor.execute("VACUUM")
        deadline_s = time.monotonic() + _CHECKPOINT_WAIT_S
        while time.monotonic() < deadline_s:
            cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            is_busy = cursor.fetchall()[0][0]
            if not is_busy:
                return True
            time.sleep(0.1)
    return False
