"""The MQTT frame and its acknowledgement, as `docs/mqtt.md` describes them."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import (
    COUNTS_PER_G,
    MAX_BRIDGE_NS,
    SECOND_NS,
    Floats,
    Samples,
    Times,
    regular_times,
    to_counts,
)

MAX_FRAME_S = 60
MAX_FRAME_BYTES = 160 * 1024
# Sources run at 10 to 200 Hz by name. Real clocks stray, and Movesense offers 208 Hz.
MIN_RATE_HZ, MAX_RATE_HZ = 8, 256
_MAX_G = 64
_EARLIEST_NS = 946_684_800 * SECOND_NS  # the year 2000
_LARGEST = 2**62  # leaves room to add to it in 64 bits
_COUNT, _JITTER = np.dtype("<i2"), np.dtype("<i4")
_ACCEL_TOPIC = re.compile(r"stillwatch/v1/([^/]+)/accel")


class BadFrame(BadInput):
    """A frame cannot be used. `reason` is the word under which it is counted."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Frame:
    """Up to a minute of one device's samples, numbered within one boot of that device."""

    boot: int
    seq: int
    samples: Samples

    @property
    def first_ns(self) -> int:
        return self.samples.t_ns.item(0)

    @property
    def last_ns(self) -> int:
        return self.samples.t_ns.item(-1)


def accel_topic(device: str) -> str:
    return f"stillwatch/v1/{device}/accel"


def ack_topic(device: str) -> str:
    return f"stillwatch/v1/{device}/ack"


def device_of(topic: str) -> str | None:
    """Return the device whose `accel` topic this is."""
    match = _ACCEL_TOPIC.fullmatch(topic)
    return match[1] if match else None


def encode_frame(frame: Frame) -> bytes:
    samples = frame.samples
    fields = {
        **{"v": 1, "boot": frame.boot, "seq": frame.seq, "t_ns": frame.first_ns},
        **{"rate_hz": float(samples.rate_hz), "scale": 1 / COUNTS_PER_G},
        "xyz": to_counts(samples.xyz).astype(_COUNT).tobytes(),
    }
    jitter_ns = samples.t_ns - regular_times(frame.first_ns, len(samples), samples.rate_hz)
    if jitter_ns.any():
        if np.abs(jitter_ns).max() >= 2**31:
            raise BadInput("The samples stray over 2 s from their rate. Use shorter frames.")
        fields["jitter_ns"] = jitter_ns.astype(_JITTER).tobytes()
    if samples.idle_until_ns is not None:
        fields["idle_until_ns"] = samples.idle_until_ns
    return bytes(msgpack.packb(fields))


def decode_frame(payload: bytes) -> Frame:
    """Return the frame in an MQTT payload, or raise `BadFrame`."""
    if len(payload) > MAX_FRAME_BYTES:
        raise BadFrame("oversized", f"it is larger than {MAX_FRAME_BYTES} bytes")
    fields = _unpack_map(payload)
    if _field(fields, "v", int) != 1:
        raise BadFrame("malformed", "its version `v` is not 1")
    boot, seq, t_ns = _whole(fields, "boot"), _whole(fields, "seq"), _whole(fields, "t_ns")
    rate_hz, scale = _field(fields, "rate_hz", int, float), _field(fields, "scale", int, float)
    if not (math.isfinite(rate_hz) and math.isfinite(scale)):
        raise BadFrame("not_a_number", "its `rate_hz` or `scale` is NaN or infinite")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise BadFrame("malformed", f"its `rate_hz` is outside {MIN_RATE_HZ} to {MAX_RATE_HZ}")
    check_seq_and_time(seq, t_ns)
    counts = _array(fields, "xyz", _COUNT, columns=3)
    if len(counts) > math.ceil(MAX_FRAME_S * rate_hz):
        raise BadFrame("oversized", f"it holds more than {MAX_FRAME_S} s")
    xyz = _in_g(counts, scale)
    times = _times(t_ns, len(counts), rate_hz)
    if "jitter_ns" in fields:
        jitter_ns = _array(fields, "jitter_ns", _JITTER, columns=1).ravel()
        if len(jitter_ns) != len(times) or np.any(np.diff(times + jitter_ns) <= 0):
            raise BadFrame("malformed", "its `jitter_ns` does not give each sample a later time")
        times = times + jitter_ns
    idle_until_ns = _whole(fields, "idle_until_ns") if "idle_until_ns" in fields else None
    if idle_until_ns is not None:
        check_seq_and_time(seq, idle_until_ns)
    return Frame(boot, seq, Samples(times, xyz, float(rate_hz), idle_until_ns))


def check_seq_and_time(seq: int, *times_ns: int) -> None:
    if not 0 <= seq < _LARGEST:
        raise BadFrame("malformed", "its sequence number is negative or too large")
    for t_ns in sorted(times_ns):
        if t_ns < _EARLIEST_NS:
            raise BadFrame("clock_not_set", "its time is before the year 2000, or is not in ns")
        if t_ns >= _LARGEST:
            raise BadFrame("future_dated", "it is dated in the future")


def encode_ack(boot: int, seq: int) -> bytes:
    return bytes(msgpack.packb({"boot": boot, "seq": seq}))


def decode_ack(payload: bytes) -> tuple[int, int]:
    fields = _unpack_map(payload)
    return _field(fields, "boot", int), _field(fields, "seq", int)


def cut_for_frames(chunks: Iterable[Samples], frame_s: float) -> Iterator[Samples]:
    """Cut chunks into pieces that each fit a frame of about `frame_s`, and span no gap."""
    for chunk in chunks:
        if not MIN_RATE_HZ <= chunk.rate_hz <= MAX_RATE_HZ:
            raise BadInput(
                f"A frame carries {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, and these samples come at "
                f"{chunk.rate_hz:g} Hz. Replay or import the file instead of publishing it."
            )
        first, longest = 0, max(1, round(frame_s * chunk.rate_hz))
        while first < len(chunk):
            t_ns = chunk.t_ns[first : first + longest]
            jitter_ns = t_ns - regular_times(int(t_ns[0]), len(t_ns), chunk.rate_hz)
            strays = np.flatnonzero(np.abs(jitter_ns) > MAX_BRIDGE_NS)
            count = int(strays[0]) if len(strays) else len(t_ns)
            yield chunk[first : first + count]
            first += count


def _in_g(counts: NDArray[np.int16], scale: float) -> Floats:
    # At most scales no 16-bit count can reach the limit, and the counts need no search.
    if not 0 < scale <= _MAX_G or (
        scale * 2**15 > _MAX_G and scale * max(int(counts.max()), -int(counts.min())) > _MAX_G
    ):
        raise BadFrame("malformed", f"its `scale` is not positive, or gives over {_MAX_G} g")
    factor = _narrowest(scale)
    xyz = counts.astype(factor.dtype)
    xyz *= factor
    return xyz.astype(np.float32, copy=False)


@lru_cache(maxsize=128)
def _narrowest(scale: float) -> NDArray[np.floating[Any]]:
    """A scale that float32 holds exactly gives the same products there as by way of float64."""
    return np.array(scale, np.float32 if float(np.float32(scale)) == scale else np.float64)


def _times(first_ns: int, count: int, rate_hz: float) -> Times:
    if count > MAX_RATE_HZ:
        return regular_times(first_ns, count, rate_hz)
    return _offsets_ns(count, rate_hz) + first_ns


@lru_cache(maxsize=4096)  # each device may declare a rate of its own; at most 9 MB
def _offsets_ns(count: int, rate_hz: float) -> Times:
    return regular_times(0, count, rate_hz)


def _unpack_map(payload: bytes) -> dict[str, Any]:
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, dict):
        raise BadFrame("malformed", "it is not a MessagePack map")
    return fields


def _field(fields: dict[str, Any], key: str, *kinds: type) -> Any:
    if type(value := fields.get(key)) not in kinds:
        raise BadFrame("malformed", f"its `{key}` is missing, or is not {kinds[-1].__name__}")
    return value


def _whole(fields: dict[str, Any], key: str) -> int:
    """JavaScript has no 64-bit integers, and its encoders send large ones as floats."""
    if type(value := fields.get(key)) is int:
        return value
    value = _field(fields, key, float, int)
    if not (value.is_integer() and abs(value) < _LARGEST):
        raise BadFrame("malformed", f"its `{key}` is not a whole number")
    return int(value)


def _array(fields: dict[str, Any], key: str, dtype: np.dtype[Any], columns: int) -> Any:
    data = _field(fields, key, bytes)
    rows, rest = divmod(len(data), dtype.itemsize * columns)
    if rest or not rows:
        raise BadFrame("malformed", f"its `{key}` is empty, or ends inside a sample")
    return np.ndarray((rows, columns), dtype, data)
