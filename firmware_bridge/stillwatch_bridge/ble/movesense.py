"""Movesense sensors, through the GATT SensorData Protocol."""

import numpy as np

from stillwatch_bridge.ble.driver import BadPacket, DeviceError, Driver, Event, Request, Write
from stillwatch_bridge.ble.timing import StampedPacket, StampTiming
from stillwatch_bridge.samples import STANDARD_GRAVITY_M_S2

COMMANDS = "34800001-7185-4d5d-b431-630e7050e8f0"
DATA = "34800002-7185-4d5d-b431-630e7050e8f0"

_RATE_HZ = 52
_REFERENCE = 99  # ours to choose; every answer repeats it
_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_REPLY, _DATA, _DATA_REST = 1, 2, 3
# A longer payload is cut here. No whole one has this length, so it announces a second part.
_SPLIT_BYTES = 150
_MS_NS = 1_000_000
_MAX_M_S2 = 64 * STANDARD_GRAVITY_M_S2


class Movesense(Driver):
    kind = "Movesense"
    name_prefix = "Movesense"
    service = "34802252-7185-4d5d-b431-630e7050e8f0"
    notifying = (DATA,)
    timing = StampTiming
    silence_hint = "See that its firmware is current, and has the GATT SensorData Protocol."

    def __init__(self) -> None:
        self._first_part: bytes | None = None

    def start(self) -> list[Request]:
        return [Write(COMMANDS, bytes([_SUBSCRIBE, _REFERENCE]) + b"/Meas/Acc/%d" % _RATE_HZ)]

    def stop(self) -> list[Request]:
        return [Write(COMMANDS, bytes([_UNSUBSCRIBE, _REFERENCE]))]

    def notified(self, characteristic: str, data: bytes) -> list[Event]:
        if len(data) < 2 or data[1] != _REFERENCE:
            return []
        kind, payload = data[0], data[2:]
        if kind == _REPLY:
            _check_status(payload[:2])
            return []
        first_part, self._first_part = self._first_part, None
        if kind == _DATA and len(payload) == _SPLIT_BYTES:
            self._first_part = payload
            return []
        if kind == _DATA:
            return [decode_data(payload)]
        if kind == _DATA_REST and first_part is not None:
            return [decode_data(first_part + payload)]
        raise BadPacket("a packet is of an unknown kind, or lacks its first part")


def decode_data(payload: bytes) -> StampedPacket:
    if len(payload) < 16 or len(payload) % 12 != 4:
        raise BadPacket("a packet ends inside a sample")
    m_s2 = np.frombuffer(payload, "<f4", offset=4).reshape(-1, 3)
    if not np.isfinite(m_s2).all() or np.abs(m_s2).max() > _MAX_M_S2:
        raise BadPacket("a packet's values are beyond any sensor's range")
    stamp_ns = int.from_bytes(payload[:4], "little") * _MS_NS
    xyz = m_s2 / np.float32(STANDARD_GRAVITY_M_S2)
    return StampedPacket(xyz, _RATE_HZ, stamp_ns, stamps_last=False, wrap_ns=2**32 * _MS_NS)


def _check_status(raw: bytes) -> None:
    # Some firmware sends its errors big-endian. Success may get no reply at all.
    readings = (int.from_bytes(raw, "little"), int.from_bytes(raw, "big"))
    status = next((status for status in readings if 100 <= status < 600), 200)
    if status >= 400:
        raise DeviceError(f"It refused to stream (status {status}). Update its firmware.")
