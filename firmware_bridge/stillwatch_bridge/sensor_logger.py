"""The JSON messages that the Sensor Logger app pushes for an Apple Watch or Wear OS watch.

Only the watch's `wrist motion` is read. The phone's own sensors, its location among them, are
dropped here and never stored.
"""

import hashlib
import json
from typing import Any

import numpy as np

from stillwatch_bridge.frame import MAX_RATE_HZ, MIN_RATE_HZ, BadFrame, check_seq_and_time
from stillwatch_bridge.samples import (
    MAX_BRIDGE_NS,
    SECOND_NS,
    STANDARD_GRAVITY_M_S2,
    Samples,
    Times,
)

MAX_PUSH_BYTES = 4 * 1024 * 1024
_WRIST = "wrist motion"
_COLUMNS = [f"{part}{axis}" for part in ("acceleration", "gravity") for axis in "XYZ"]
_USUAL_RATE_HZ = 50.0  # stands in when a message is too short to tell
_ENOUGH_STEPS = 3


def decode_push(payload: bytes) -> tuple[int, int, Samples | None]:
    """Return a number for the recording, the message's number in it, and its wrist samples."""
    if len(payload) > MAX_PUSH_BYTES:
        raise BadFrame("oversized", "it is larger than 4 MB; shorten the app's batch period")
    try:
        message = json.loads(payload)
        recording = json.dumps([message.get("deviceId"), message["sessionId"]])
        seq, readings = message["messageId"], message["payload"]
        if type(seq) is not int or not isinstance(readings, list):
            raise TypeError
        wrist = [reading for reading in readings if reading["name"] == _WRIST]
        t_ns = np.array([int(reading["time"]) for reading in wrist], dtype=np.int64)
        values = np.array([_values(reading) for reading in wrist], dtype=np.float64)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise BadFrame(
            "malformed",
            "it is not Sensor Logger's JSON, with `sessionId`, `messageId` and a `payload` whose "
            "wrist readings have a time, acceleration and gravity",
        ) from None
    check_seq_and_time(seq, *t_ns.tolist())
    boot = int.from_bytes(hashlib.sha256(recording.encode()).digest()[:7])
    return boot, seq, _samples(t_ns, values) if wrist else None


def _values(reading: dict[str, Any]) -> list[float]:
    cells = (reading["values"][column] for column in _COLUMNS)
    return [np.nan if cell is None else float(cell) for cell in cells]


def _samples(t_ns: Times, values: Any) -> Samples:
    # Far beyond any sensor in either unit; the comparison is false for NaN too.
    sound = (np.abs(values) < 1000).all(axis=1)
    if not sound.any():
        raise BadFrame("not_a_number", "none of its wrist readings holds numbers")
    t_ns, first = np.unique(t_ns[sound], return_index=True)
    acceleration, gravity = np.hsplit(values[sound][first], 2)
    # The message does not name its unit, but gravity has a known length in each.
    length = float(np.median(np.linalg.norm(gravity, axis=1)))
    for one_g in (1, STANDARD_GRAVITY_M_S2):
        if abs(length / one_g - 1) < 0.3:
            return Samples(t_ns, (acceleration + gravity) / one_g, _rate_hz(t_ns))
    raise BadFrame("malformed", f"its gravity has length {length:.2g}, neither in g nor in m/s²")


def _rate_hz(t_ns: Times) -> float:
    steps_ns = np.diff(t_ns)
    if len(steps_ns) < _ENOUGH_STEPS:
        return _USUAL_RATE_HZ
    rate_hz = round(SECOND_NS / float(np.median(steps_ns)))
    if rate_hz < MIN_RATE_HZ:
        raise BadFrame("malformed", "the watch samples too slowly; set its rate to 25 Hz or more")
    unbroken_ns = steps_ns[steps_ns <= MAX_BRIDGE_NS]
    return float(np.clip(round(SECOND_NS / unbroken_ns.mean()), MIN_RATE_HZ, MAX_RATE_HZ))
