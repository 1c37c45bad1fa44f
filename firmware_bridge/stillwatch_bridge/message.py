"""Whatever a device sends, as frames: one frame itself, or a push of the Sensor Logger app."""

from dataclasses import dataclass

import msgpack

from stillwatch_bridge.frame import (
    MAX_FRAME_BYTES,
    MAX_FRAME_S,
    Frame,
    cut_for_frames,
    decode_frame,
    encode_frame,
)
from stillwatch_bridge.sensor_logger import MAX_PUSH_BYTES, decode_push


@dataclass(frozen=True, slots=True)
class Message:
    """One step in a device's sequence. A push may hold several frames, or none."""

    boot: int
    seq: int
    frames: list[tuple[Frame, bytes]]  # each with its encoded form
    declares_rate: bool = True

    def pack(self) -> bytes:
        return bytes(msgpack.packb([self.declares_rate, [payload for _, payload in self.frames]]))

    @classmethod
    def unpack(cls, boot: int, seq: int, packed: bytes) -> "Message":
        declares_rate, payloads = msgpack.unpackb(packed)
        return cls(boot, seq, [(decode_frame(each), each) for each in payloads], declares_rate)


def size_limit(payload: bytes | bytearray) -> int:
    return MAX_PUSH_BYTES if _is_push(payload) else MAX_FRAME_BYTES


def decode_message(payload: bytes) -> Message:
    """Return the message in a payload, or raise `BadFrame`."""
    if not _is_push(payload):
        frame = decode_frame(payload)
        return Message(frame.boot, frame.seq, [(frame, payload)])
    boot, seq, samples = decode_push(payload)
    pieces = cut_for_frames([samples] if samples else [], MAX_FRAME_S)
    encoded = [encode_frame(Frame(boot, seq, piece)) for piece in pieces]
    return Message(boot, seq, [(decode_frame(each), each) for each in encoded], declares_rate=False)


def _is_push(payload: bytes | bytearray) -> bool:
    # No MessagePack map starts with a brace or white space.
    return payload[:64].lstrip().startswith(b"{")
