"""The gateway's lasting session with a broker, across lost links and lost nodes."""

import asyncio
import logging
import random
from collections.abc import Callable
from itertools import count, cycle

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.frame import accel_topic
from stillwatch_edge.mqtt import packets
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.link import Link
from stillwatch_edge.mqtt.packets import ConnAck, Packet, Publish

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 4.0
# A cluster that is choosing a leader refuses a subscription just as it does a forbidden one.
_SUBSCRIBE_TRIES = 4

Message = tuple[str, bytes, int]  # topic, payload, and the receipt to give to `answer` later

log = logging.getLogger("stillwatch.mqtt")


class Session:
    """Subscribes to every device's frames, and answers each message when told to.

    Args:
        on_messages: gets the messages of each read.
        on_state: is told whether frames can flow.
    """

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        on_messages: Callable[[list[Message]], None],
        on_state: Callable[[bool], None],
    ) -> None:
        self._nodes, self._client_id = cycle(address.nodes), client_id
        self._node = address
        self._on_messages, self._on_state = on_messages, on_state
        self.subscribed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._link = Link(self._take)
        self._receipts = count()
        self._owed: dict[int, int] = {}  # packet ids by receipt; they mean nothing on a later link
        self._owed_ids: set[int] = set()
        self._is_up = self._is_closing = False
        self._has_room = asyncio.Event()
        self._has_room.set()
        self._delay_s = _FIRST_DELAY_S
        self._refused_subscriptions = 0
        self._complaints: set[str] = set()  # logged since frames last flowed

    async def run(self) -> None:
        """Keep a link to one of the nodes, until cancelled."""
        while True:
            self._node, self._link = next(self._nodes), Link(self._take)
            why = await self._link.run(self._node, self._client_id)
            self._owed, self._owed_ids, self._is_up = {}, set(), False
            self._on_state(False)
            if not (self._complaints or self._is_closing):
                self._complain(f"The broker at {self._node} does not answer: {why}. Trying again.")
            # At random, so that the gateways of a cluster do not all come back at once.
            await asyncio.sleep(self._delay_s * random.uniform(0.5, 1))
            await self._has_room.wait()  # a new link would bring everything once more
            self._delay_s = min(2 * self._delay_s, _LONGEST_DELAY_S)

    async def close(self) -> None:
        self._is_closing = True
        await self._link.close()

    def answer(self, receipts: list[int], publishes: bytes = b"") -> None:
        """Let the broker forget these messages, and publish, all in one write.

        MQTT asks for answers in the order of the messages. They leave that order only where the
        gateway has let a device pass another's backlog, which would else hold up both.
        """
        ids = [self._owed.pop(receipt) for receipt in sorted(receipts) if receipt in self._owed]
        self._owed_ids.difference_update(ids)
        self._link.send(packets.pubacks(ids) + (publishes if self._is_up else b""))

    def hold(self, is_held: bool) -> None:
        """Leave further messages with the broker, or take them again."""
        if is_held:
            self._has_room.clear()
        else:
            self._has_room.set()
        self._link.hold(is_held)

    def _take(self, arrived: list[Packet]) -> None:
        messages: list[Message] = []
        for packet in arrived:
            if isinstance(packet, Publish):
                # During a stall the broker sends again what it still awaits an answer to.
                if not (packet.is_repeat and packet.packet_id in self._owed_ids):
                    messages.append((packet.topic, packet.payload, self._receipt(packet.packet_id)))
            elif isinstance(packet, ConnAck):
                self._take_login(packet.code)
            else:
                self._take_subscription(packet.is_granted)
        if messages:
            self._on_messages(messages)

    def _receipt(self, packet_id: int) -> int:
        receipt = next(self._receipts)
        if packet_id:
            self._owed[receipt] = packet_id
            self._owed_ids.add(packet_id)
        return receipt

    def _take_login(self, code: int) -> None:
        if code == packets.ACCEPTED:
            self._is_up = True
            self._link.send(packets.subscribe(accel_topic("+")))
            return
        if code != packets.UNAVAILABLE:
            self._refused(f"refused the gateway's login (code {code})")
        self._link.abort("it is not ready")

    def _take_subscription(self, is_granted: bool) -> None:
        if not is_granted:
            self._refused_subscriptions += 1
            if self._refused_subscriptions >= _SUBSCRIBE_TRIES:
                self._refused(f"does not let the gateway subscribe to {accel_topic('+')}")
            self._link.abort("it refused the subscription")
            return
        if self._complaints:
            log.info("The broker at %s answers.", self._node)
        self._complaints, self._refused_subscriptions = set(), 0
        self._delay_s = _FIRST_DELAY_S
        self._on_state(True)
        if not self.subscribed.done():
            self.subscribed.set_result(None)

    def _refused(self, what: str) -> None:
        message = f"The broker at {self._node} {what}. Check the login in --broker."
        if self.subscribed.done():
            self._complain(message, logging.ERROR)
        else:
            self._complaints.add(message)
            self.subscribed.set_exception(BadInput(message))

    def _complain(self, message: str, level: int = logging.WARNING) -> None:
        if message not in self._complaints:
            self._complaints.add(message)
            log.log(level, "%s", message)
