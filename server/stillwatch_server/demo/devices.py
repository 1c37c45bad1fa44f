"""Connects a demo's simulated devices to its own broker."""

import asyncio
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from stillwatch_edge.mqtt.broker import wait_for_logins
from stillwatch_edge.mqtt.publisher import Publisher
from stillwatch_edge.service import Service
from stillwatch_edge.store.enrolment import Credentials
from stillwatch_edge.store.roster import roster_revision


async def connect_devices(
    service: Service, logins: Iterable[Credentials], stack: ExitStack
) -> list[Publisher]:
    """Return a publisher for each login, once the broker knows them. `stack` disconnects them."""
    with service.gateway.store.read() as connection:
        revision = roster_revision(connection)
    await asyncio.to_thread(wait_for_logins, service.folder, revision)
    devices = []
    for login in logins:
        address = replace(service.broker, username=login.username, password=login.password)
        devices.append(await asyncio.to_thread(stack.enter_context, Publisher(address)))
    return devices
