"""Erases a child completely: rows, the database's files, and the embedded broker's storage."""

import logging
import sqlite3
import time

from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.erasure import delete_wearer, erasure_count, scrub_database
from stillwatch_edge.store.roster import Wearer

log = logging.getLogger("stillwatch.erasure")


def erase(store: Store, wearer: Wearer, who: str) -> None:
    """Delete the rows. From here on a gateway finishes the erasure, even after a crash."""
    with store.write() as connection:
        delete_wearer(connection, wearer)
        log_access(connection, who, "erased", f"Child number {wearer.id}")


def finish_erasures(store: Store, wait_s: float) -> bool:
    """Scrub the database, and wait for a running broker to wipe itself. Tell if all is done."""
    try:
        is_scrubbed = scrub_database(store)
    except sqlite3.Error as error:
        log.error("The database cannot be rewritten after an erasure yet: %s.", error)
        is_scrubbed = False
    deadline_s = time.monotonic() + wait_s
    while not (is_wiped := broker_is_wiped(store)) and time.monotonic() < deadline_s:
        time.sleep(0.1)
    return is_scrubbed and is_wiped


def wipe_unused_broker(store: Store) -> None:
    """Clear what the embedded broker once left, on a gateway that now uses another."""
    with store.read() as connection:
        storage, erasures = BrokerStorage(store.folder.broker), erasure_count(connection)
    if not storage.is_clean_of(erasures):
        storage.wipe(erasures)


def broker_is_wiped(store: Store) -> bool:
    with store.read() as connection:
        return BrokerStorage(store.folder.broker).is_clean_of(erasure_count(connection))
