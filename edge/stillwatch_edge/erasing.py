"""Erases a child completely: rows, the database's files, caches, and the broker's storage."""

import asyncio
import logging
import socket
import sqlite3
import threading
import time
from contextlib import suppress

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.network import LOOPBACK
from stillwatch_edge.service import running_service
from stillwatch_edge.settings import load_settings
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.erasure import delete_wearer, erasure_count, scrub_database
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.study_cache import forget_cached_features

_BROKER_WAIT_S = 90
_scrubbing = threading.Lock()  # whoever comes second finds the work done

log = logging.getLogger("stillwatch.erasure")


def erase(store: Store, wearer: Wearer, who: str) -> None:
    """Delete the rows. From here on a gateway finishes the erasure, even after a crash."""
    forget_cached_features(store.folder)
    with store.write() as connection:
        delete_wearer(connection, wearer)
        log_access(connection, who, "erased", f"Child number {wearer.id}")


def finish_erasures(store: Store, wait_s: float = _BROKER_WAIT_S) -> bool:
    """Wait for a running broker to wipe itself, and scrub the database. Tell if all is done."""
    is_wiped = _wait_for_broker(store, wait_s)
    try:
        with _scrubbing:
            return scrub_database(store) and is_wiped
    except sqlite3.Error as error:
        log.error("The database cannot be rewritten after an erasure yet: %s.", error)
        return False


def wipe_unused_broker(store: Store) -> None:
    """Clear what the embedded broker once left, on a gateway that now uses another."""
    if not _broker_is_wiped(store):
        with store.read() as connection:
            BrokerStorage(store.folder.broker).wipe(erasure_count(connection))


def wipe_stopped_broker(store: Store) -> None:
    """If no gateway runs, run one for a moment: other children's frames may be in the queue."""
    if _broker_is_wiped(store):
        return
    with socket.create_server((LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    private = {"lan": False, "broker": None, "mqtt_port": port}
    settings = load_settings(store.folder).model_copy(update=private)

    async def run() -> None:
        async with running_service(store.folder, settings):
            await asyncio.to_thread(_wait_for_broker, store, _BROKER_WAIT_S)

    with suppress(BadInput):  # a gateway holds the folder, and does the work itself
        asyncio.run(run())


def _wait_for_broker(store: Store, wait_s: float) -> bool:
    deadline_s = time.monotonic() + wait_s
    while not (is_wiped := _broker_is_wiped(store)) and time.monotonic() < deadline_s:
        time.sleep(0.1)
    return is_wiped


def _broker_is_wiped(store: Store) -> bool:
    with store.read() as connection:
        return BrokerStorage(store.folder.broker).is_clean_of(erasure_count(connection))
