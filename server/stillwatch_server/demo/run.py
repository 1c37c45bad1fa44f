"""Enrols the simulated children, and has their devices publish through the real broker."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

from stillwatch_bridge.zones import unix_ns
from stillwatch_edge.mqtt.broker import wait_for_logins
from stillwatch_edge.mqtt.publisher import Publisher
from stillwatch_edge.service import Service
from stillwatch_edge.store.enrolment import Credentials, add_device, add_wearer
from stillwatch_edge.store.roster import roster_revision
from stillwatch_server.demo.children import CHILDREN

_START, _END = time(15, tzinfo=UTC), time(19, tzinfo=UTC)
MINUTES_PER_SECOND = 5


class Demo:
    """Yesterday afternoon, on a fast clock. The gateway must take its time from `clock_ns`."""

    def __init__(self) -> None:
        self.now = datetime.combine(datetime.now(UTC) - timedelta(days=1), _START)

    def clock_ns(self) -> int:
        return unix_ns(self.now)

    async def play(self, service: Service, on_minute: Callable[[datetime], None]) -> None:
        """Send the afternoon, and return once the gateway has stored all of it."""
        logins = await asyncio.to_thread(_enrol, service)
        with ExitStack() as stack:
            devices = []
            for login in logins:
                address = replace(service.broker, username=login.username, password=login.password)
                devices.append(await asyncio.to_thread(stack.enter_context, Publisher(address)))
            while self.now.timetz() < _END:
                start, self.now = self.now, self.now + timedelta(minutes=1)
                await asyncio.gather(
                    asyncio.to_thread(_send_minute, devices, start),
                    asyncio.sleep(1 / MINUTES_PER_SECOND),
                )
                on_minute(self.now)


def _enrol(service: Service) -> list[Credentials]:
    with service.gateway.store.write() as connection:
        logins = []
        for child in CHILDREN:
            consent = "Simulated: this child does not exist."
            wearer = add_wearer(connection, child.name, "UTC", consent, simulated=True)
            logins.append(add_device(connection, child.device, wearer))
        revision = roster_revision(connection)
    wait_for_logins(service.folder, revision)
    return logins


def _send_minute(devices: list[Publisher], start: datetime) -> None:
    for child, device in zip(CHILDREN, devices, strict=True):
        device.send(child.minute(start))
    for device in devices:
        device.wait_until_acknowledged()
