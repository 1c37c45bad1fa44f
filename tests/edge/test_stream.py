from hypothesis import given
from hypothesis import strategies as st

from stillwatch_edge.intake.stream import MAX_HELD_FRAMES, Arrival, Stream

WAIT_S = 20


def released(stream, now_s):
    return list(iter(lambda: stream.release(now_s, WAIT_S), None))


@given(st.permutations([*range(12), 0, 3, 3, 11]))
def test_any_order_with_repeats_comes_out_in_order_once(order):
    stream, passed = Stream(), []
    for seq in order:
        passed += [seq] if stream.arrive(seq, 0) is Arrival.IN_TURN else []
        passed += [seq for seq, _ in released(stream, 0)]
        assert passed == list(range(stream.next_seq))
    assert passed == list(range(12))


def test_a_missing_frame_is_given_up_on_and_still_welcome_once():
    stream = Stream()
    assert stream.arrive(3, 0) is Arrival.EARLY
    assert released(stream, WAIT_S - 1) == []
    assert released(stream, WAIT_S) == [(3, 3)]
    arrivals = [stream.arrive(seq, 30) for seq in (1, 1, 0, 3, 4)]
    assert arrivals == [Arrival.LATE, Arrival.REPEAT, Arrival.LATE, Arrival.REPEAT, Arrival.IN_TURN]


def test_a_backlog_that_keeps_coming_is_waited_for():
    stream = Stream()
    stream.arrive(100, 0)
    for seq in range(99):
        stream.arrive(seq, seq * 10)
        assert released(stream, seq * 10 + 9) == []


def test_no_more_than_the_limit_is_held():
    stream = Stream()
    for seq in range(1, MAX_HELD_FRAMES + 2):
        stream.arrive(seq, 0)
    assert stream.release(0, WAIT_S) == (1, 1)
