"""The gateway's MQTT client: frames in, acknowledgements out."""

import asyncio
import time
from typing import Self

from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.frame import ack_topic, device_of, encode_ack
from stillwatch_edge.gateway import Gateway
from stillwatch_edge.intake.intake import Outcome
from stillwatch_edge.mqtt import packets
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.admission import Admission, Arrival
from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.mqtt.overflow import Overflow
from stillwatch_edge.mqtt.session import Message, Session
from stillwatch_edge.store.roster import Roster, roster_revision

_RETRY_S = 1
_ROSTER_LASTS_S = 2  # a device may have been moved to another gateway


class MqttSource:
    """Tells the broker that it has a message only once that message is on disk.

    Args:
        is_shared: whether other gateways may use this broker. Frames of devices that are not
            enrolled here are then theirs, and are passed over without a trace.
    """

    def __init__(
        self, gateway: Gateway, address: BrokerAddress, client_id: str, *, is_shared: bool = False
    ) -> None:
        self._gateway, self._is_shared = gateway, is_shared
        self._session = Session(address, client_id, self._take, self._set_listening)
        self.overflow = Overflow(BrokerStorage(gateway.store.folder.broker).overflow)
        self._admission = Admission(gateway, self.overflow)
        self._roster, self._roster_expires_s = Roster(), 0.0
        self._unsorted: list[Arrival] = []  # they wait for a fresh look at the roster
        self._has_unsorted = asyncio.Event()
        self._is_taking = True
        gateway.listeners.append(self._acknowledge)

    async def __aenter__(self) -> Self:
        self._admission.refill()
        self._tasks = [
            asyncio.create_task(self._session.run(), name="mqtt"),
            asyncio.create_task(self._sort(), name="mqtt roster"),
        ]
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_taking()
        try:
            await self._session.close()
        finally:
            for task in self._tasks:
                task.cancel()
        await asyncio.wait(self._tasks)

    async def subscribed(self) -> None:
        """Wait until frames flow. A broker that is not up yet is waited for."""
        await self._session.subscribed

    def stop_taking(self) -> None:
        """Leave further messages with the broker, or in the overflow, for the next start."""
        self._is_taking = False

    def _set_listening(self, is_listening: bool) -> None:
        self._gateway.is_listening = is_listening

    def _take(self, messages: list[Message]) -> None:
        arrivals = [
            (device_of(topic) or "", payload, receipt) for topic, payload, receipt in messages
        ]
        if self._is_shared and (self._unsorted or not self._are_surely_ours(arrivals)):
            self._unsorted += arrivals
            self._has_unsorted.set()
            self._session.hold(True)
        elif self._is_taking:
            self._admission.admit(arrivals)
            self._answer()

    def _are_surely_ours(self, arrivals: list[Arrival]) -> bool:
        is_fresh = time.monotonic() < self._roster_expires_s
        return is_fresh and all(device in self._roster.spells for device, _, _ in arrivals)

    async def _sort(self) -> None:
        """Tell a stranger from a device that was enrolled a moment ago."""
        while await self._has_unsorted.wait():
            try:
                self._roster = await asyncio.to_thread(self._current_roster)
            except DBAPIError:
                await asyncio.sleep(_RETRY_S)  # the gateway reports the store's failure
                continue
            self._roster_expires_s = time.monotonic() + _ROSTER_LASTS_S
            arrivals, self._unsorted, known = self._unsorted, [], self._roster.spells
            self._has_unsorted.clear()
            if self._is_taking:
                self._admission.admit(each for each in arrivals if each[0] in known)
            self._session.answer([receipt for name, _, receipt in arrivals if name not in known])
            self._answer()

    def _current_roster(self) -> Roster:
        with self._gateway.store.read() as connection:
            is_current = roster_revision(connection) == self._roster.revision
            return self._roster if is_current else Roster.load(connection)

    def _acknowledge(self, outcome: Outcome) -> None:
        # QoS 0 is enough: the next acknowledgement, or that of a resent frame, covers a lost one.
        acks = [
            packets.publish(ack_topic(device), encode_ack(boot, seq))
            for device, boot, seq in outcome.acks
        ]
        self._answer(b"".join(acks))

    def _answer(self, publishes: bytes = b"") -> None:
        self._session.answer(self._admission.collect_due(), publishes)
        if self._is_taking:
            self._admission.refill()
        self._session.hold(self._admission.is_full or bool(self._unsorted))
