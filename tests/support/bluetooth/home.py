"""A gateway's data folder with virtual devices enrolled, and the real service on it."""

from contextlib import asynccontextmanager

import numpy as np
from sqlalchemy import select, update

from stillwatch_bridge.frame import decode_frame
from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_edge.bluetooth import follower, radio, supervisor
from stillwatch_edge.enrolling import Entry, enrol
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.service import running_service
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.bluetooth import link_statuses
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import find_wearer
from tests.support.bluetooth.air import Air
from tests.support.bluetooth.peripheral import until
from tests.support.gateway import free_port


class Home:
    """Each peripheral's wearer and device are named after its address."""

    def __init__(self, path, monkeypatch, now_ns):
        self.air = Air(now_ns).install(monkeypatch.setattr)
        self.store = Store.open(DataFolder(path))
        monkeypatch.setattr(follower, "FIRST_RETRY_S", 0.02)
        monkeypatch.setattr(follower, "LONGEST_RETRY_S", 0.1)
        monkeypatch.setattr(radio, "SEARCH_S", 0.3)
        monkeypatch.setattr(supervisor, "ROSTER_EVERY_S", 0.05)

    def enrol(self, peripheral, tz="UTC"):
        name = name_of(peripheral)
        with self.store.write() as connection:
            enrol(connection, [Entry(name, name, tz, "A test", address=peripheral.address)])
            # Consent is dated by the air's clock, like all else here.
            consents = update(schema.consents).filter_by(wearer_id=find_wearer(connection, name).id)
            connection.execute(consents.values(given_s=self.air.wall_ns() // 10**9))
        return peripheral

    @asynccontextmanager
    async def serving(self, **settings):
        chosen = Settings(mqtt_port=free_port(), **settings)
        async with running_service(self.store.folder, chosen, self.air.wall_ns) as service:
            await service.mqtt.subscribed()
            yield service

    def status(self, peripheral):
        with self.store.read() as connection:
            return link_statuses(connection)[name_of(peripheral)]

    async def problem(self, peripheral, words):
        await until(lambda: words in (self.status(peripheral).problem or ""))

    async def caught_up(self, bangle, count):
        """Wait for all of a watch's samples but those of its open batch."""
        await bangle.idle_until(lambda: len(self.samples(bangle)[0]) > count - 18)

    def records(self, peripheral):
        with self.store.read() as connection:
            return list(read_records(connection, find_wearer(connection, name_of(peripheral)).id))

    def samples(self, peripheral):
        """Return the times and values in the journal, in the order in which they were stored."""
        query = select(schema.frames.c.payload).filter_by(device=name_of(peripheral)).order_by("id")
        with self.store.read() as connection:
            chunks = [decode_frame(payload).samples for payload in connection.scalars(query)]
        times = [np.empty(0, np.int64), *(chunk.t_ns for chunk in chunks)]
        return np.concatenate(times), np.concatenate([np.empty((0, 3)), *(c.xyz for c in chunks)])

    def wave(self, peripheral, seconds):
        """Return movement from now on, in which no two neighbouring readings are alike."""
        count = round(seconds * peripheral.rate_hz)
        t_ns = regular_times(self.air.now_ns + 10**8, count, peripheral.rate_hz)
        phase = (t_ns % 10**13 / 1e9)[:, None] * [1.1, 2.3, 3.7]
        return Samples(t_ns, np.rint(128 * np.sin(phase)) / 128, peripheral.rate_hz)


def name_of(peripheral):
    return peripheral.address.replace(":", "")


async def streaming(*peripherals):
    await until(lambda: all(each.is_streaming for each in peripherals))
