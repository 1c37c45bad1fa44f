import numpy as np
import pytest

from stillwatch_bridge.frame import BadFrame
from stillwatch_bridge.message import Message, decode_message
from tests.support.days import simulated
from tests.support.sensor_logger import push

WRIST = simulated("2026-03-02T15:00:00.123456Z", ("restless", 1.5), rate_hz=25)


@pytest.mark.parametrize("one_g", [1, 9.80665])
def test_a_push_gives_the_wrists_samples_in_g_and_in_order(one_g):
    message = decode_message(push(WRIST, 4, one_g))
    assert (message.seq, len(message.frames)) == (4, 2)
    frames = Message.unpack(message.boot, 4, message.pack()).frames
    assert np.array_equal(np.concatenate([frame.samples.t_ns for frame, _ in frames]), WRIST.t_ns)
    assert np.array_equal(np.concatenate([frame.samples.xyz for frame, _ in frames]), WRIST.xyz)


def test_the_phones_own_sensors_are_never_used():
    assert decode_message(push(WRIST[:0], 0)).frames == []


def test_each_recording_counts_its_messages_apart():
    boots = [decode_message(push(WRIST[:5], 0, session=name)).boot for name in ("a", "b", "a")]
    assert boots[0] == boots[2] != boots[1]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"{", "not Sensor Logger's JSON"),
        (b'{"a":' * 100_000, "not Sensor Logger's JSON"),
        (b"{" + b" " * 5_000_000, "batch period"),
        (push(WRIST[:9], 0, one_g=3), "neither in g"),
        (push(WRIST[::25], 0), "too slowly"),
        (push(WRIST[:9], 0, one_g=float("nan")), "holds numbers"),
        (push(WRIST[:9], -1), "negative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_push_names_its_cause(payload, cause):
    with pytest.raises(BadFrame, match=cause):
        decode_message(payload)
