"""The Bangle.js 2, running `banglejs.js`, which describes the lines that it sends.

The link is the watch's JavaScript console: we write statements, and pick our lines out of
whatever else it prints.
"""

import binascii
import re
import struct
import zlib

import numpy as np

from stillwatch_bridge.ble.backlog import BacklogTiming, Batch, Sending
from stillwatch_bridge.ble.driver import Battery, DeviceError, Driver, Event, Request, Write
from stillwatch_bridge.ble.timing import Packet

TO_WATCH = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
FROM_WATCH = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
READY = b"#SW1 ready"
XON, XOFF = b"\x11", b"\x13"
CLEAR_LINE = Write(TO_WATCH, b"\x03")

_NO_ECHO = b"\x10"
_WRITE_BYTES = 20
_MAX_LINE_BYTES = 1024
_MISSING = b"#SW missing"
_START = 'if(global.Stillwatch)Stillwatch.start();else Bluetooth.println("#SW "+"missing")'
_LINE = re.compile(rb"#SW1 (((?:\d{1,15} ){5})(\S+)) (\d{1,10})$")
_HEADER = struct.Struct("<IIdH")
_SAMPLE = np.dtype([("tick", "u1"), ("xyz", "<i2", 3)])
_RATE_HZ = 12.5
_COUNTS_PER_G = 4096
_MS_NS = 1_000_000
_LATEST_MS = 8e12  # later times overflow 64 bits of nanoseconds
_TICK_NS = 8 * _MS_NS


class Console:
    """Cuts the console's stream of bytes into lines."""

    def __init__(self) -> None:
        self._rest = b""

    def lines(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._rest + data.translate(None, XON + XOFF + b"\r")).split(b"\n")
        self._rest = rest[-_MAX_LINE_BYTES:]
        return lines


def statement(code: str) -> list[Write]:
    """Return the writes that run one line of JavaScript on the watch."""
    line = _NO_ECHO + code.encode() + b"\n"
    return [Write(TO_WATCH, line[i : i + _WRITE_BYTES]) for i in range(0, len(line), _WRITE_BYTES)]


class BangleJs(Driver):
    kind = "Bangle.js"
    name_prefix = "Bangle.js"
    service = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
    notifying = (FROM_WATCH,)
    timing = BacklogTiming
    silence_hint = "Turn on Programmable in its Bluetooth settings."

    def __init__(self) -> None:
        self._console = Console()
        self._next_line: int | None = None  # None while waiting for a fresh start

    def start(self) -> list[Request]:
        return [CLEAR_LINE, *self.nudge()]

    def nudge(self) -> list[Request]:
        """Have the watch send again from its oldest batch."""
        self._next_line = None
        return [*statement(_START)]

    def stored(self, packet: Packet) -> list[Request]:
        assert isinstance(packet, Batch)
        return [*statement(f"Stillwatch.ack({packet.era},{packet.number})")]

    def notified(self, characteristic: str, data: bytes) -> list[Event]:
        return [event for line in self._console.lines(data) for event in self._take(line)]

    def _take(self, line: bytes) -> list[Event]:
        if line.endswith(_MISSING):
            raise DeviceError("It lacks the Stillwatch app. Run `stillwatch watch install`.")
        if line.endswith(READY):
            return [*self.nudge()]
        match = _LINE.search(line)
        if match is None or zlib.crc32(match[1]) != int(match[4]):
            return []
        line_number, era, age_s, now_ms, battery = map(int, match[2].split())
        if line_number not in (0, self._next_line):
            # An acknowledgement covers all before it, so nothing may be taken past a lost line.
            return [] if self._next_line is None else [*self.nudge()]
        self._next_line = line_number + 1
        sending = Sending(era, (now_ms - 1000 * age_s) * _MS_NS, now_ms * _MS_NS)
        return [Battery(min(battery, 100)), _decode_batch(match[3], sending)]


def _decode_batch(text: bytes, sending: Sending) -> Batch:
    try:
        record = binascii.a2b_base64(text)
        era, number, first_ms, count = _HEADER.unpack_from(record)
        samples = np.frombuffer(record, _SAMPLE, count, _HEADER.size)
        after_ns = samples["tick"].astype(np.int64) * _TICK_NS
        is_sound = count and abs(first_ms) < _LATEST_MS and (np.diff(after_ns) > 0).all()
    except (ValueError, struct.error):
        is_sound = False
    if not is_sound:
        # Its checksum was right, so asking again would bring the same.
        raise DeviceError("Its app is not ours, or is damaged. Run `stillwatch watch install`.")
    xyz = (samples["xyz"] / _COUNTS_PER_G).astype(np.float32)
    first_ns = round(first_ms * 1000) * 1000
    return Batch(xyz, _RATE_HZ, era, number, first_ns, after_ns, sending)
