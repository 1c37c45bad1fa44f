"""Shares the way into the gateway among the devices.

All devices stand in one queue at the broker, which sends only so many messages before it wants an
answer. One device's backlog would fill that window, and hold up every frame behind it. So what a
device sends beyond its share goes to the overflow, is answered at once, and comes in from there.
What the overflow cannot take stays unanswered, so that the broker keeps it and all that follows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import partial

from stillwatch_edge.gateway import Delivery, Gateway
from stillwatch_edge.mqtt.overflow import Overflow, Parcel

# The embedded broker's window. A wider one would cost a relay its subscriptions at QoS 1:
# nats-server allows a session 65,535 divided by this many.
MAX_UNSETTLED = 1024
_BYTES_PER_FRAME = 16 * 1024
# Once half the window is in use, a device that holds this much of it gets no more.
_HALF_WINDOW, _SHARE = MAX_UNSETTLED // 2, 32
_MAX_FROM_OVERFLOW, _MAX_FROM_BROKER = MAX_UNSETTLED, 2 * MAX_UNSETTLED

Arrival = tuple[str, bytes, int]  # device, payload and receipt


class Admission:
    """Offers each device's payloads to the gateway, in the order in which they came."""

    def __init__(self, gateway: Gateway, overflow: Overflow) -> None:
        self._gateway, self._overflow = gateway, overflow
        self._due: list[int] = []
        self._unsettled: Counter[str] = Counter()
        self._from_broker = self._from_overflow = 0
        self._left_in: dict[Parcel, int] = {}
        self._stuck: dict[str, list[Arrival]] = {}  # behind their device's parcels, unanswered

    @property
    def is_full(self) -> bool:
        """Only frames at QoS 0, or a broker without a window, bring this about."""
        return self._from_broker >= _MAX_FROM_BROKER

    def admit(self, arrivals: Iterable[Arrival]) -> None:
        excess: dict[str, list[Arrival]] = defaultdict(list)
        for arrival in arrivals:
            if arrival[0] in excess or self._has_had_its_share(arrival[0]):
                excess[arrival[0]].append(arrival)
            else:
                self._offer(*arrival)
        for device, waiting in excess.items():
            self._set_aside(device, waiting)

    def refill(self) -> None:
        """Offer from the overflow, to each device in turn, as far as there is room."""
        for name in list(self._stuck):
            self._set_aside(name, [])
        while self._from_overflow < _MAX_FROM_OVERFLOW:
            hungry = (
                name for name in self._overflow.waiting if self._unsettled[name] < _HALF_WINDOW
            )
            if (device := next(hungry, None)) is None:
                return
            self._offer_parcel(self._overflow.take(device))

    def collect_due(self) -> list[int]:
        """Return the receipts of the messages that the broker may now forget."""
        due, self._due = self._due, []
        return due

    def _has_had_its_share(self, device: str) -> bool:
        is_over = self._from_broker >= _HALF_WINDOW and self._unsettled[device] >= _SHARE
        return is_over or device in self._overflow.waiting or device in self._stuck

    def _set_aside(self, device: str, arrivals: list[Arrival]) -> None:
        earlier = self._stuck.pop(device, [])
        self._from_broker -= sum(_weight(payload) for _, payload, _ in earlier)
        arrivals = earlier + arrivals
        payloads = [payload for _, payload, _ in arrivals]
        # While the store fails nobody is served, and the backlog may as well stay at the broker.
        if self._gateway.is_storing and self._overflow.put(device, payloads):
            self._due += [receipt for _, _, receipt in arrivals]
        elif device in self._overflow.waiting:
            self._stuck[device] = arrivals
            self._from_broker += sum(map(_weight, payloads))
        else:
            for arrival in arrivals:
                self._offer(*arrival)

    def _offer(self, device: str, payload: bytes, receipt: int) -> None:
        weight = _weight(payload)
        self._unsettled[device] += weight
        self._from_broker += weight
        settled = partial(self._settle, device, weight, receipt)
        self._gateway.offer(Delivery(device, payload, settled))

    def _settle(self, device: str, weight: int, receipt: int, _refusal: str | None) -> None:
        self._unsettled[device] -= weight
        self._from_broker -= weight
        self._due.append(receipt)

    def _offer_parcel(self, parcel: Parcel) -> None:
        payloads = parcel.payloads()
        if not payloads:
            self._overflow.discard(parcel)
            return
        self._left_in[parcel] = len(payloads)
        for payload in payloads:
            weight = _weight(payload)
            self._unsettled[parcel.device] += weight
            self._from_overflow += weight
            settled = partial(self._settle_parcelled, parcel, weight)
            self._gateway.offer(Delivery(parcel.device, payload, settled))

    def _settle_parcelled(self, parcel: Parcel, weight: int, _refusal: str | None) -> None:
        self._unsettled[parcel.device] -= weight
        self._from_overflow -= weight
        self._left_in[parcel] -= 1
        if not self._left_in[parcel]:
            del self._left_in[parcel]
            self._overflow.discard(parcel)


def _weight(payload: bytes) -> int:
    """Count a large payload as several frames, so that one limit bounds count and memory."""
    return 1 + len(payload) // _BYTES_PER_FRAME
