"""Brings up the broker, the sources and the gateway, and takes them down in order."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from stillwatch_edge.bluetooth.supervisor import Supervisor
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.gateway import Gateway
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.broker import EmbeddedBroker
from stillwatch_edge.mqtt.source import MqttSource
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.facts import lasting_secret

# On a stop, frames that the broker already has are taken until they pause, or for this long.
_DRAIN_PAUSE_S, _DRAIN_LIMIT_S = 0.3, 4


@dataclass(frozen=True)
class Service:
    """A running gateway. If a task in `tasks` fails, the whole service ends with its error."""

    folder: DataFolder
    gateway: Gateway
    mqtt: MqttSource
    broker: BrokerAddress
    tasks: asyncio.TaskGroup
    bluetooth: Supervisor


@asynccontextmanager
async def running_service(
    folder: DataFolder, settings: Settings, clock_ns: Callable[[], int] = time.time_ns
) -> AsyncIterator[Service]:
    """Run a gateway for the length of the block. Leaving the block drains it."""
    address = BrokerAddress.parse(settings.broker) if settings.broker else None
    async with AsyncExitStack() as stack:
        stack.enter_context(folder.serving())
        store = stack.enter_context(Store.open(folder))
        gateway, broker = Gateway(store, settings, clock_ns), None
        with store.write() as connection:
            # Secret, since a client that used this id would take over the gateway's session.
            client_id = "sw" + lasting_secret(connection, "mqtt_client_id", hex_digits=20)
        if address is None:
            broker = EmbeddedBroker(store, settings)
            address = (await stack.enter_async_context(broker)).address
        source = MqttSource(gateway, address, client_id, is_shared=broker is None)
        mqtt = await stack.enter_async_context(source)
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        tasks.create_task(gateway.run(), name="gateway")
        if broker:
            stack.callback(tasks.create_task(broker.watch(gateway), name="broker").cancel)
        bluetooth = Supervisor(gateway)
        links = tasks.create_task(bluetooth.run(), name="bluetooth")
        yield Service(folder, gateway, mqtt, address, tasks, bluetooth)
        links.cancel()
        await asyncio.wait([links])
        await _wait_for_pause(gateway)
        mqtt.stop_taking()
        gateway.stop()


async def _wait_for_pause(gateway: Gateway) -> None:
    for _ in range(round(_DRAIN_LIMIT_S / _DRAIN_PAUSE_S)):
        await asyncio.sleep(_DRAIN_PAUSE_S)
        if gateway.idle_s >= _DRAIN_PAUSE_S:
            return
