"""Polar sensors, through Polar Measurement Data (PMD): raw and delta frames."""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.ble.driver import BadPacket, DeviceError, Driver, Event, Request, Write
from stillwatch_bridge.ble.timing import StampedPacket, StampTiming
from stillwatch_bridge.frame import MAX_RATE_HZ, MIN_RATE_HZ
from stillwatch_bridge.samples import Floats

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

_ACC = 2
_LIST_SETTINGS, _START, _STOP = 1, 2, 3
_REPLY, _STOPPED = 0xF0, 0x01
_RATE, _RESOLUTION, _RANGE, _CHANNELS, _FACTOR = 0, 1, 2, 4, 5
_VALUE_BYTES = {_RATE: 2, _RESOLUTION: 2, _RANGE: 2, 3: 4, _CHANNELS: 1, _FACTOR: 4, 6: 16}
_WANTED = {_RATE: 50, _RESOLUTION: 16, _RANGE: 8, _CHANNELS: 3}
_ALREADY_RUNNING = 6
_REFUSALS = {
    2: "it has no accelerometer stream",
    3: "it has no accelerometer stream",
    10: "the Bluetooth adapter's packets are too small. Try another adapter",
    12: "it is busy. End any recording on it; on a Polar watch, open the exercise wait screen",
    13: "it is on its charger. Take it off",
}
_MAX_REPLY_BYTES = 1024
_HEADER = struct.Struct("<BQB")
_DELTA_IN_G, _DELTA_IN_MG = 0x80, 0x81
_MAX_G = 64


class Polar(Driver):
    kind = "Polar"
    name_prefix = "Polar"
    service = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
    notifying = (CONTROL, DATA)
    timing = StampTiming
    silence_hint = "See that it is worn, and that no other app is using it."

    def __init__(self) -> None:
        self._parameters = b""
        self._rate_hz: int | None = None
        self._factor: float | None = None  # None until the stream has started
        self._has_restarted = False

    def start(self) -> list[Request]:
        return [_command(_LIST_SETTINGS)]

    def stop(self) -> list[Request]:
        # Otherwise an H10 goes on measuring until its battery is flat.
        return [_command(_STOP)]

    def notified(self, characteristic: str, data: bytes) -> list[Event]:
        if characteristic == CONTROL:
            return [*self._control(data)]
        if self._rate_hz is None or self._factor is None or (data and data[0] & 0x3F != _ACC):
            return []
        stamp_ns, xyz = decode_data(data, self._factor)
        return [StampedPacket(xyz, self._rate_hz, stamp_ns, stamps_last=True)]

    def _control(self, data: bytes) -> list[Request]:
        if data and data[0] == _STOPPED and _ACC in data[1:]:
            raise DeviceError("It stopped measuring, as it does on its charger.")
        if len(data) < 4 or data[0] != _REPLY or data[2] & 0x3F != _ACC:
            return []
        self._parameters = (self._parameters + data[5:])[:_MAX_REPLY_BYTES]
        if any(data[4:5]):  # more of this reply follows
            return []
        parameters, self._parameters = self._parameters, b""
        return self._replied(data[1], data[3], parameters)

    def _replied(self, opcode: int, status: int, parameters: bytes) -> list[Request]:
        if opcode == _STOP:
            return self.start() if self._has_restarted and self._factor is None else []
        if opcode == _START and status == _ALREADY_RUNNING and not self._has_restarted:
            # The stream is left over from a lost link, and only a fresh start tells its factor.
            self._has_restarted = True
            return self.stop()
        if status:
            raise DeviceError(f"It will not stream: {_REFUSALS.get(status, f'status {status}')}.")
        if opcode == _LIST_SETTINGS:
            return [self._start_with(decode_settings(parameters))]
        if opcode == _START:
            self._factor = _factor_of(decode_settings(parameters))
        return []

    def _start_with(self, offered: dict[int, list[int]]) -> Write:
        chosen = {
            setting: min(values, key=lambda value: abs(value - _WANTED.get(setting, 0)))
            for setting, values in offered.items()
            if values and setting < _FACTOR
        }
        if not MIN_RATE_HZ <= chosen.get(_RATE, 0) <= MAX_RATE_HZ:
            raise DeviceError("It offers no usable sampling rate. Update its firmware.")
        self._rate_hz = chosen[_RATE]
        entries = (
            bytes([setting, 1]) + value.to_bytes(_VALUE_BYTES[setting], "little")
            for setting, value in chosen.items()
        )
        return _command(_START, b"".join(entries))


def decode_settings(parameters: bytes) -> dict[int, list[int]]:
    """Return each setting's values. A factor is returned as the bits of its float."""
    settings, at = {}, 0
    # An id that we do not know has values of unknown size, so nothing after it can be read.
    while at + 2 <= len(parameters) and parameters[at] in _VALUE_BYTES:
        setting, count = parameters[at : at + 2]
        size, at = _VALUE_BYTES[setting], at + 2
        if at + count * size > len(parameters):
            raise BadPacket("a list of settings is cut off")
        starts = range(at, at + count * size, size)
        settings[setting] = [int.from_bytes(parameters[i : i + size], "little") for i in starts]
        at += count * size
    return settings


def decode_data(data: bytes, factor: float = 1.0) -> tuple[int, Floats]:
    """Return the device's time of a frame's last sample, and the samples in g."""
    if len(data) <= _HEADER.size:
        raise BadPacket("a frame holds no samples")
    _, stamp_ns, frame_type = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if frame_type in (_DELTA_IN_G, _DELTA_IN_MG):
        xyz = _undo_deltas(body) * (factor if frame_type == _DELTA_IN_G else factor / 1000)
    elif frame_type <= 2 and len(body) % (3 * (frame_type + 1)) == 0:
        # Polar's own SDK reads raw frames as mg, whatever the factor.
        xyz = _signed_triples(body, 8 * (frame_type + 1), len(body) // 3 // (frame_type + 1)) / 1000
    else:
        raise BadPacket(f"a frame of type {frame_type:#x} is unknown, or cut off")
    if np.abs(xyz).max() > _MAX_G:
        raise BadPacket("a frame's values are beyond any sensor's range")
    return stamp_ns, xyz.astype(np.float32)


def _undo_deltas(body: bytes) -> NDArray[np.int64]:
    rows, at = [_signed_triples(body[:6], 16, 1)], 6
    while at < len(body):
        if at + 2 > len(body) or body[at] > 32:
            raise BadPacket("a block of deltas has a bad header")
        width, count = body[at : at + 2]
        end = at + 2 + math.ceil(3 * count * width / 8)
        rows.append(_signed_triples(body[at + 2 : end], width, count))
        at = end
    return np.cumsum(np.concatenate(rows), axis=0)


def _signed_triples(packed: bytes, width: int, count: int) -> NDArray[np.int64]:
    """Unpack two's-complement fields of `width` bits, lowest bit first."""
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")[: 3 * count * width]
    if len(bits) < 3 * count * width:
        raise BadPacket("a frame ends inside a sample")
    weights = 1 << np.arange(width, dtype=np.int64)
    weights[-1:] *= -1
    return bits.reshape(count, 3, width) @ weights


def _factor_of(settings: dict[int, list[int]]) -> float:
    if not settings.get(_FACTOR):
        return 1.0
    factor: float = struct.unpack("<f", settings[_FACTOR][0].to_bytes(4, "little"))[0]
    if not 0 < factor < math.inf:
        raise DeviceError("It gave no usable scale for its samples. Update its firmware.")
    return factor


def _command(opcode: int, settings: bytes = b"") -> Write:
    return Write(CONTROL, bytes([opcode, _ACC]) + settings)
