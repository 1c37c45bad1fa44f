"""The PineTime, through InfiniTime's motion service."""

import re

import numpy as np

from stillwatch_bridge.ble.driver import BadPacket, DeviceError, Driver, Event, Read, Request
from stillwatch_bridge.ble.timing import ArrivalTiming, Packet

MOTION = "00030002-78fc-48fe-8e23-433b3a1942d0"
FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"

_RATE_HZ = 10
_COUNTS_PER_G = 1024
_SAMPLE_BYTES = 6
# Older firmware freezes its reading while the screen is off, which would pass for stillness.
_OLDEST_FIRMWARE = (1, 15)


class PineTime(Driver):
    kind = "PineTime"
    name_prefix = "InfiniTime"
    service = "00030000-78fc-48fe-8e23-433b3a1942d0"
    notifying = (MOTION,)
    timing = ArrivalTiming
    silence_hint = "Restart the watch."

    def __init__(self) -> None:
        self._newest: bytes | None = None

    def start(self) -> list[Request]:
        return [Read(FIRMWARE)]

    def nudge(self) -> list[Request]:
        # An unchanged reading is not sent, so only asking tells stillness from a dead link.
        return [Read(MOTION)]

    def notified(self, characteristic: str, data: bytes) -> list[Event]:
        if not data or len(data) % _SAMPLE_BYTES:
            raise BadPacket("a reading ends inside a sample")
        self._newest = data[-_SAMPLE_BYTES:]
        counts = np.frombuffer(data, "<i2").reshape(-1, 3)
        return [Packet((counts / _COUNTS_PER_G).astype(np.float32), _RATE_HZ)]

    def answered(self, characteristic: str, data: bytes) -> list[Event]:
        if characteristic == FIRMWARE:
            _check_firmware(data)
        # A reading that changed unannounced shows that notifications have stopped.
        if characteristic == MOTION and self._newest in (None, data):
            return self.notified(characteristic, data)
        return super().answered(characteristic, data)


def _check_firmware(revision: bytes) -> None:
    version = re.match(rb"(\d{1,4})\.(\d{1,4})", revision)
    if version and (int(version[1]), int(version[2])) < _OLDEST_FIRMWARE:
        raise DeviceError(
            f"Its InfiniTime {version[0].decode()} stops measuring when the screen is off. "
            "Update it to 1.15 or later."
        )
