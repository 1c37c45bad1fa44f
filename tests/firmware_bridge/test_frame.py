import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.frame import BadFrame, Frame, cut_for_frames, decode_frame, encode_frame
from stillwatch_bridge.samples import Samples
from tests.support.gateway import frame

T_NS = 1_772_445_600_000_000_000
UPRIGHT = np.tile([0, -0.5, 1], (50, 1))


def test_a_frame_decodes_to_times_and_g():
    decoded = decode_frame(frame(UPRIGHT, T_NS, 25, seq=7, boot=2**64 - 1, scale=1 / 64, note="x"))
    assert (decoded.boot, decoded.seq) == (2**64 - 1, 7)
    assert decoded.samples.t_ns.tolist() == [T_NS + 40_000_000 * i for i in range(50)]
    assert np.array_equal(decoded.samples.xyz, UPRIGHT)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"v": 2}, "malformed"),
        ({"seq": -1}, "malformed"),
        ({"seq": True}, "malformed"),
        ({"boot": "1"}, "malformed"),
        ({"rate_hz": 0}, "malformed"),
        ({"rate_hz": float("nan")}, "not_a_number"),
        ({"scale": float("inf")}, "not_a_number"),
        ({"scale": 0}, "malformed"),
        ({"scale": 1}, "malformed"),
        ({"t_ns": T_NS // 10**6}, "clock_not_set"),
        ({"t_ns": 2**64 - 1}, "future_dated"),
        ({"xyz": b""}, "malformed"),
        ({"xyz": bytes(7)}, "malformed"),
        ({"xyz": bytes(6 * 3001)}, "oversized"),
        ({"xyz": bytes(6 * 50_000)}, "oversized"),
        ({"jitter_ns": bytes(4)}, "malformed"),
        ({"jitter_ns": (np.arange(50) * -30_000_000).astype("<i4").tobytes()}, "malformed"),
    ],
)
def test_a_bad_frame_is_refused_with_its_reason(changes, reason):
    fields = msgpack.unpackb(frame(UPRIGHT, T_NS, 50, seq=0)) | changes
    with pytest.raises(BadFrame) as refusal:
        decode_frame(msgpack.packb(fields))
    assert refusal.value.reason == reason


@given(st.lists(st.sampled_from([1, 19, 20, 21, 900, 5000, 10**8]), min_size=1, max_size=200))
def test_irregular_times_pass_through_frames_exactly(steps_ms):
    t_ns = T_NS + np.cumsum(steps_ms) * 1_000_003
    pieces = cut_for_frames([Samples(t_ns, np.ones((len(t_ns), 3)), 50)], frame_s=1)
    decoded = [decode_frame(encode_frame(Frame(1, 0, piece))).samples.t_ns for piece in pieces]
    assert np.array_equal(np.concatenate(decoded), t_ns)


def test_whole_numbers_may_come_as_floats():
    fields = msgpack.unpackb(frame(UPRIGHT, T_NS, 50, seq=3)) | {"t_ns": float(T_NS), "seq": 3.0}
    decoded = decode_frame(msgpack.packb(fields))
    assert (decoded.seq, decoded.first_ns) == (3, T_NS)


def test_idle_sleep_passes_through_the_last_frame_alone():
    chunk = Samples(T_NS + np.arange(100) * 20_000_000, np.ones((100, 3)), 50, T_NS + 10**12)
    pieces = [decode_frame(encode_frame(Frame(1, 0, p))) for p in cut_for_frames([chunk], 1)]
    assert [piece.samples.idle_until_ns for piece in pieces] == [None, T_NS + 10**12]


@given(
    st.lists(st.tuples(*[st.integers(-(2**15), 2**15 - 1)] * 3), min_size=1, max_size=9),
    st.floats(0, 2**-6, exclude_min=True, width=32) | st.floats(1e-9, 2**-6),
)
def test_counts_are_scaled_with_one_rounding_and_refused_past_64_g(counts, scale):
    fields = msgpack.unpackb(frame(UPRIGHT, T_NS, 50, seq=0))
    payload = msgpack.packb(fields | {"xyz": np.array(counts, "<i2").tobytes(), "scale": scale})
    exact = np.array(counts) * scale
    if np.abs(exact).max() > 64:
        with pytest.raises(BadFrame, match="over 64 g"):
            decode_frame(payload)
    else:
        assert decode_frame(payload).samples.xyz.tobytes() == exact.astype(np.float32).tobytes()
