"""What a device's module provides: bytes come in, and packets and requests go out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from stillwatch_bridge.ble.timing import Packet, Timing
from stillwatch_bridge.errors import StillwatchError

BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"


class BadPacket(StillwatchError):
    """One notification cannot be decoded. The stream goes on without it."""


class DeviceError(StillwatchError):
    """The link is of no more use. The message says why, and what the user can do."""


@dataclass(frozen=True)
class Write:
    characteristic: str
    data: bytes


@dataclass(frozen=True)
class Read:
    """Its answer goes to `Driver.answered`. A characteristic that is absent gives none."""

    characteristic: str


@dataclass(frozen=True)
class Battery:
    percent: int


Request = Write | Read
Event = Request | Packet | Battery


class Driver(ABC):
    """The conversation with one device, for the length of one link.

    Attributes:
        kind: what users call the device.
        name_prefix: how its advertised name begins.
        service: the GATT service that marks it.
        notifying: the characteristics to subscribe to, before `start`.
        timing: dates its packets. One instance serves link after link.
        silence_hint: what to tell the user if no samples come.
    """

    kind: ClassVar[str]
    name_prefix: ClassVar[str]
    service: ClassVar[str]
    notifying: ClassVar[tuple[str, ...]]
    timing: ClassVar[type[Timing]]
    silence_hint: ClassVar[str]

    @abstractmethod
    def start(self) -> list[Request]:
        """Return what opens the handshake."""

    @abstractmethod
    def notified(self, characteristic: str, data: bytes) -> list[Event]:
        """Take a notification. May raise `BadPacket` or `DeviceError`, and nothing else."""

    def answered(self, characteristic: str, data: bytes) -> list[Event]:
        """Take the answer to a `Read`."""
        is_level = characteristic == BATTERY_LEVEL and len(data) == 1 and data[0] <= 100
        return [Battery(data[0])] if is_level else []

    def nudge(self) -> list[Request]:
        """Return what to try after a few seconds without samples."""
        return []

    def stored(self, packet: Packet) -> list[Request]:
        """Return what tells the device that this packet, and all before it, are safe."""
        return []

    def stop(self) -> list[Request]:
        """Return what to send before disconnecting."""
        return []
