"""A gateway with its broker or another's, on a thread of the test's own process."""

import asyncio
import threading
from concurrent.futures import Future

import numpy as np
from sqlalchemy import select

from stillwatch_edge.enrolling import Entry, enrol
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.service import running_service
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from tests.support.days import ns
from tests.support.gateway import PATIENCE_S, frames, free_port


class Running:
    """Enrol first, then use it in a `with` block, as often as needed."""

    def __init__(self, root):
        self.folder, self.port, self.broker = DataFolder(root), free_port(), None

    def enroll(self, *devices, relay=None):
        entries = [Entry(f"Wearer of {name}", name, "UTC", "A test") for name in devices]
        with Store.open(self.folder) as store, store.write() as connection:
            return [vars(login) for login in enrol(connection, entries, relay=relay)]

    def __enter__(self):
        self._started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True)
        self._thread.start()
        self.service = self._started.result(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(PATIENCE_S)

    def column(self, table, name):
        with Store.open(self.folder) as store, store.read() as connection:
            return list(connection.scalars(select(getattr(schema, table).c[name])))

    def stored(self):
        return sorted(self.column("frames", "payload"))

    async def _serve(self):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        settings = Settings(mqtt_port=self.port, broker=self.broker)
        try:
            async with running_service(self.folder, settings) as service:
                await service.mqtt.subscribed()
                self._started.set_result(service)
                await self._stop.wait()
        except Exception as error:
            if self._started.done():
                raise
            self._started.set_exception(error)


def own_frames(seed, count):
    """Frames of one second that no other seed gives."""
    xyz = np.random.default_rng(seed).normal([0, 0, 1], 0.2, (count * 25, 3))
    return frames(xyz, ns("2026-03-02T15:00:00Z"), 25, frame_s=1)
