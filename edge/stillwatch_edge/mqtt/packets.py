"""The part of MQTT 3.1.1 that the gateway needs: bytes in, packets out, and no socket.

It subscribes at QoS 1 and publishes at QoS 0, so no packet of QoS 2 can come or go.
"""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple

from stillwatch_bridge.errors import StillwatchError

PING, DISCONNECT = b"\xc0\x00", b"\xe0\x00"
ACCEPTED, UNAVAILABLE = 0, 3  # two of CONNACK's codes
_CONNECT, _PUBLISH, _PUBACK, _SUBSCRIBE = 0x10, 0x30, 0x40, 0x82
_CONNACK, _SUBACK, _PINGRESP = 0x20, 0x90, 0xD0
_ANSWER_BYTES = {_CONNACK: 2, _SUBACK: 3, _PINGRESP: 0}
_REPEAT, _QOS_1, _RETAINED = 8, 2, 1
_HEAD_BYTES = 64  # of a payload: enough to tell its kind, and so its limit


class ProtocolError(StillwatchError):
    """The peer does not speak MQTT 3.1.1."""


class Publish(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int  # 0 at QoS 0, where the broker wants no answer
    is_repeat: bool


class ConnAck(NamedTuple):
    code: int


class SubAck(NamedTuple):
    is_granted: bool


Packet = Publish | ConnAck | SubAck


def connect(client_id: str, username: str | None, password: str | None, keepalive_s: int) -> bytes:
    """Ask for a lasting session: the broker keeps its messages while we are away."""
    login = [username, password] if username and password else [username] if username else []
    flags = (0x00, 0x80, 0xC0)[len(login)]
    head = _text("MQTT") + struct.pack(">BBH", 4, flags, keepalive_s)
    return _packet(_CONNECT, head + b"".join(map(_text, [client_id, *login])))


def subscribe(topic_filter: str) -> bytes:
    return _packet(_SUBSCRIBE, b"\x00\x01" + _text(topic_filter) + b"\x01")


def publish(topic: str, payload: bytes) -> bytes:
    return _packet(_PUBLISH, _text(topic) + payload)


def pubacks(packet_ids: Iterable[int]) -> bytes:
    words = [_PUBACK << 24 | 2 << 16 | packet_id for packet_id in packet_ids]
    return struct.pack(f">{len(words)}I", *words)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="surrogateescape")
    return len(encoded).to_bytes(2) + encoded


def _packet(first: int, body: bytes) -> bytes:
    header, size = [first], len(body)
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes((*header, size)) + body


class Decoder:
    """Reads what a broker sends, however it is cut up.

    A payload over its limit is cut to one byte too many, which is enough to have it refused. The
    rest is passed over as it comes, and never kept.

    Args:
        size_limit: gives a payload's limit from its first bytes.
    """

    def __init__(self, size_limit: Callable[[bytes], int]) -> None:
        self._size_limit = size_limit
        self._unread = bytearray()
        self._needed = 0  # with fewer unread bytes, another look is in vain
        self._to_skip = 0
        self._cut: list[Packet] = []  # the packet whose rest is being skipped

    def feed(self, data: bytes) -> list[Packet]:
        """Return the packets that these bytes complete, or raise `ProtocolError`."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        self._unread += data[skipped:]
        if self._to_skip or len(self._unread) < self._needed:
            return []
        data, at, self._needed = bytes(self._unread), 0, 0
        packets, self._cut = self._cut, []
        while at < len(data) and not self._needed:
            at = self._read(data, at, packets)
        self._unread = bytearray(data[at:])
        if at > len(data):
            self._to_skip, self._cut = at - len(data), [packets.pop()]
        return packets

    def _read(self, data: bytes, at: int, packets: list[Packet]) -> int:
        """Add the packet at `at` and return its end, or else note how many bytes it needs."""
        first, body, size = data[at], at + 1, 0
        for shift in (0, 7, 14, 21):
            if body == len(data):
                return self._wait(at, body + 1)
            size |= (data[body] & 0x7F) << shift
            body += 1
            if data[body - 1] < 0x80:
                break
        else:
            raise ProtocolError("a packet's length has no end")
        if first & ~(_REPEAT | _QOS_1 | _RETAINED) == _PUBLISH:
            return self._read_publish(data, at, body, body + size, packets)
        if _ANSWER_BYTES.get(first) != size:
            raise ProtocolError(f"a packet of kind {first:#x} and {size} bytes was not asked for")
        if body + size > len(data):
            return self._wait(at, body + size)
        if first == _CONNACK:
            packets.append(ConnAck(data[body + 1]))
        elif first == _SUBACK:
            packets.append(SubAck(data[body + 2] < 0x80))
        return body + size

    def _read_publish(
        self, data: bytes, at: int, body: int, end: int, packets: list[Packet]
    ) -> int:
        if body + 2 > len(data):
            return self._wait(at, body + 2)
        topic_end = body + 2 + (data[body] << 8 | data[body + 1])
        start = topic_end + 2 if data[at] & _QOS_1 else topic_end
        if start > end:
            raise ProtocolError("a topic is longer than its packet")
        head_end = min(end, start + _HEAD_BYTES)
        if head_end > len(data):
            return self._wait(at, head_end)
        kept_end = min(end, start + self._size_limit(data[start:head_end]) + 1)
        if kept_end > len(data):
            return self._wait(at, kept_end)
        topic = data[body + 2 : topic_end].decode(errors="replace")
        packet_id = int.from_bytes(data[topic_end:start])
        packets.append(Publish(topic, data[start:kept_end], packet_id, data[at] & _REPEAT > 0))
        return end

    def _wait(self, at: int, until: int) -> int:
        self._needed = until - at
        return at
