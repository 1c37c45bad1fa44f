"""The gateway's MQTT client: frames in, acknowledgements out."""

import asyncio
from functools import partial
from typing import Self

from stillwatch_bridge.frame import ack_topic, device_of, encode_ack
from stillwatch_edge.gateway import Delivery, Gateway
from stillwatch_edge.intake.intake import Outcome
from stillwatch_edge.mqtt import packets
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.session import Session

# With this much unsettled the socket is not read, and the broker keeps the rest. It is two
# seconds of a school's frames.
MAX_UNSETTLED, _MAX_UNSETTLED_BYTES = 4096, 64 * 1024 * 1024


class MqttSource:
    """Tells the broker that it has a message only once that message is stored."""

    def __init__(self, gateway: Gateway, address: BrokerAddress, client_id: str) -> None:
        self._gateway = gateway
        self._session = Session(address, client_id, self._take, self._set_listening)
        self._unsettled = self._unsettled_bytes = 0
        self._due: list[int] = []  # receipts
        self._is_taking = True
        gateway.listeners.append(self._acknowledge)

    async def __aenter__(self) -> Self:
        self._running = asyncio.create_task(self._session.run(), name="mqtt")
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_taking()
        try:
            await self._session.close()
        finally:
            self._running.cancel()
        await asyncio.wait([self._running])

    async def subscribed(self) -> None:
        """Wait until frames flow. A broker that is not up yet is waited for."""
        await self._session.subscribed

    def stop_taking(self) -> None:
        """Leave further messages with the broker, for the next start."""
        self._is_taking = False

    def _set_listening(self, is_listening: bool) -> None:
        self._gateway.is_listening = is_listening

    def _take(self, topic: str, payload: bytes, receipt: int) -> None:
        if not self._is_taking:
            return
        self._unsettled += 1
        self._unsettled_bytes += len(payload)
        settled = partial(self._settle, receipt, len(payload))
        self._gateway.offer(Delivery(device_of(topic) or "", payload, settled))
        if self._is_full():
            self._session.hold(True)

    def _is_full(self) -> bool:
        return self._unsettled > MAX_UNSETTLED or self._unsettled_bytes > _MAX_UNSETTLED_BYTES

    def _settle(self, receipt: int, size: int, _refusal: str | None) -> None:
        self._unsettled -= 1
        self._unsettled_bytes -= size
        if not self._due:
            asyncio.get_running_loop().call_soon(self._answer)
        self._due.append(receipt)

    def _acknowledge(self, outcome: Outcome) -> None:
        # QoS 0 is enough: the next acknowledgement, or that of a resent frame, covers a lost one.
        acks = [
            packets.publish(ack_topic(device), encode_ack(boot, seq))
            for device, boot, seq in outcome.acks
        ]
        self._answer(b"".join(acks))

    def _answer(self, publishes: bytes = b"") -> None:
        due, self._due = self._due, []
        self._session.answer(due, publishes)
        self._session.hold(self._is_full())
