"""The gateway's MQTT client: frames in, acknowledgements out."""

import asyncio
import logging
import threading
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_bridge.frame import accel_topic, ack_topic, device_of, encode_ack
from stillwatch_bridge.message import size_limit
from stillwatch_edge.gateway import Delivery, Gateway
from stillwatch_edge.intake.intake import Outcome
from stillwatch_edge.mqtt.address import KEEPALIVE_S, BrokerAddress

# With this many frames unsettled the socket is not read, and the broker keeps the rest.
MAX_UNSETTLED = 1024

log = logging.getLogger("stillwatch.mqtt")


@dataclass
class _Receipt:
    link: int
    message_id: int
    qos: int
    is_due: bool = False


class MqttSource:
    """Tells the broker that it has a message only once that message is stored.

    Methods named `_on_*` run on paho's thread, and all others on the event loop.
    """

    def __init__(self, gateway: Gateway, address: BrokerAddress, client_id: str) -> None:
        self._gateway, self._address = gateway, address
        self._loop = asyncio.get_running_loop()
        self._subscribed: asyncio.Future[None] = self._loop.create_future()
        self._room = threading.Semaphore(MAX_UNSETTLED)
        self._link = 0  # counts connections: a message id means nothing on the next one
        self._owed: deque[_Receipt] = deque()
        self._is_taking = True
        self._has_warned = False
        self._client = client = address.client(client_id, lasting=True)
        client.on_connect = lambda client, _, __, reason, ___: self._on_connect(client, reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: self._on_subscribe(reasons[0])
        client.on_message = lambda _, __, message: self._on_message(message)
        client.on_disconnect = lambda *_: self._on_link_down()
        client.on_connect_fail = lambda *_: self._on_link_down()
        gateway.listeners.append(self._acknowledge)

    async def __aenter__(self) -> Self:
        self._client.connect_async(self._address.host, self._address.port, KEEPALIVE_S)
        self._client.loop_start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_taking()
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    async def subscribed(self) -> None:
        """Wait until frames flow. A broker that is not up yet is waited for."""
        await self._subscribed

    def stop_taking(self) -> None:
        """Leave further messages with the broker, for the next start."""
        self._is_taking = False

    def _on_connect(self, client: Client, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._on_refusal(f"refused the gateway's login ({reason})")
        else:
            client.subscribe(accel_topic("+"), qos=1)

    def _on_subscribe(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._on_refusal(f"does not let the gateway subscribe to {accel_topic('+')}")
        else:
            self._loop.call_soon_threadsafe(self._set_link, True)

    def _on_refusal(self, what: str) -> None:
        error = BadInput(f"The broker at {self._address} {what}. Check the login in --broker.")
        self._loop.call_soon_threadsafe(self._refused, error)

    def _on_link_down(self) -> None:
        self._link += 1
        self._loop.call_soon_threadsafe(self._set_link, False)

    def _on_message(self, message: MQTTMessage) -> None:
        while self._is_taking and not self._room.acquire(timeout=0.2):
            pass
        if self._is_taking:
            self._owed.append(receipt := _Receipt(self._link, message.mid, message.qos))
            settled = partial(self._settle, receipt)
            # One byte too many is enough to have it refused, and frees the rest now.
            payload = bytes(message.payload[: size_limit(message.payload) + 1])
            delivery = Delivery(device_of(message.topic) or "", payload, settled)
            self._loop.call_soon_threadsafe(self._gateway.offer, delivery)

    def _refused(self, error: StillwatchError) -> None:
        if self._subscribed.done():
            log.error("%s", error)
        else:
            self._subscribed.set_exception(error)

    def _set_link(self, is_up: bool) -> None:
        if is_up and self._has_warned:
            log.info("The broker at %s answers.", self._address)
        if not is_up and self._is_taking and not self._has_warned:
            log.warning("The broker at %s does not answer. Trying again.", self._address)
        self._gateway.is_listening, self._has_warned = is_up, not is_up
        if is_up and not self._subscribed.done():
            self._subscribed.set_result(None)

    def _settle(self, receipt: _Receipt, _refusal: str | None) -> None:
        receipt.is_due = True
        # Devices are served in turn, but MQTT wants its answers in the order of its messages.
        while self._owed and self._owed[0].is_due:
            oldest = self._owed.popleft()
            self._room.release()
            if oldest.link == self._link:
                self._client.ack(oldest.message_id, oldest.qos)

    def _acknowledge(self, outcome: Outcome) -> None:
        # QoS 0 is enough: the next acknowledgement, or that of a resent frame, covers a lost one.
        for device, boot, seq in outcome.acks:
            self._client.publish(ack_topic(device), encode_ack(boot, seq))
