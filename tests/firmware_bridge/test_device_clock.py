"""Samples get their true times, whatever a device's clock and the radio do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_bridge.ble.timing import ArrivalTiming, Packet, StampedPacket, StampTiming

MS, SECOND = 10**6, 10**9
SIZE = 50


def errors_ms(timing, packets, clock, *, delay=None, real_hz=50, stamps_last=True, wrap_ns=None):
    """Send the packets with these numbers. Return each sample's time minus its true time."""
    rng, errors, arrival_ns = np.random.default_rng(0), [], 0
    for number in packets:
        true_ns = np.rint((number * SIZE + np.arange(SIZE)) * SECOND / real_hz).astype(np.int64)
        late_ns = delay(number) if delay else 3 * MS + round(rng.exponential(40 * MS))
        arrival_ns = max(arrival_ns, int(true_ns[-1]) + late_ns)
        stamp_ns = clock(int(true_ns[-1 if stamps_last else 0]))
        packet = StampedPacket(np.zeros((SIZE, 3)), 50, stamp_ns, stamps_last, wrap_ns)
        [samples] = timing.date(packet, arrival_ns)
        errors.append((samples.t_ns - true_ns[-len(samples) :]) / MS)
    return np.concatenate(errors)


@pytest.mark.parametrize("ppm", [-400, 100])
def test_three_hours_of_drift_from_a_factory_date_are_followed(ppm):
    errors = errors_ms(StampTiming(), range(10800), lambda t: 6 * 10**17 + t + t * ppm // 10**6)
    assert len(errors) == 10800 * SIZE
    assert np.abs(errors).max() < 100
    assert np.abs(errors[600 * SIZE :]).max() < 20  # a step of the 50 Hz grid
    assert np.abs(np.diff(errors[2 * SIZE :])).max() < 1.1  # no correction jolts the spacing


@settings(max_examples=20)
@given(st.sets(st.integers(3, 58), max_size=20), st.booleans(), st.sampled_from([48, 50, 51.5]))
def test_a_lost_packet_is_a_gap_at_any_real_rate(lost, stamps_last, real_hz):
    kept = [number for number in range(60) if number not in lost]
    options = {"delay": lambda _: 0, "real_hz": real_hz, "stamps_last": stamps_last}
    errors = errors_ms(StampTiming(), kept, lambda t: t, **options)
    assert np.abs(errors[SIZE:]).max() < 45
    assert np.abs(np.diff(errors[-30 * SIZE :].reshape(-1, SIZE))).max() < 0.001


@pytest.mark.parametrize("jump_s", [-(10**8), -100, 3600, 10**9])
def test_a_clock_that_is_set_on_a_live_link_is_anchored_afresh(jump_s):
    def clock(t_ns):
        return 10**18 + t_ns + (t_ns > 200 * SECOND) * jump_s * SECOND

    assert np.abs(errors_ms(StampTiming(), range(400), clock)).max() < 250


@pytest.mark.parametrize("rebooted_s", [101, 900, 999])
def test_a_reboot_while_away_is_not_taken_for_a_wrap_or_a_delay(rebooted_s):
    timing, wrap_ns = StampTiming(), 2**32 * MS
    errors_ms(timing, range(100), lambda t: t, wrap_ns=wrap_ns)
    timing.link_ended()
    after = errors_ms(timing, range(1000, 1100), lambda t: t - rebooted_s * SECOND, wrap_ns=wrap_ns)
    assert np.abs(after).max() < 100


def test_a_counter_that_wraps_keeps_its_anchor():
    wrap_ns = 2**32 * MS
    errors = errors_ms(
        StampTiming(),
        range(200),
        lambda t: (t - 100 * SECOND) % wrap_ns,
        delay=lambda number: 0 if number < 90 else 900 * MS,
        wrap_ns=wrap_ns,
    )
    assert np.abs(errors).max() == 0


def test_packets_held_up_by_a_stalled_gateway_keep_their_times():
    errors = errors_ms(
        StampTiming(), range(200), lambda t: t, delay=lambda n: (n == 50) * 60 * SECOND
    )
    assert np.abs(errors).max() == 0


def test_a_clock_that_pauses_is_caught_up_with():
    def clock(t_ns):
        return t_ns - (t_ns > 100 * SECOND) * 5 * SECOND

    errors = errors_ms(StampTiming(), [*range(100), *range(105, 200)], clock)
    assert np.abs(errors[-80 * SIZE :]).max() < 100


def test_a_packet_that_comes_twice_counts_once():
    timing, packet = StampTiming(), StampedPacket(np.zeros((SIZE, 3)), 50, SECOND, True)
    assert len(timing.date(packet, 5 * SECOND)) == 1
    assert timing.date(packet, 6 * SECOND) == []


def by_arrival(arrivals_ms):
    timing, chunks = ArrivalTiming(), []
    for value, arrival_ms in enumerate(arrivals_ms):
        chunks += timing.date(Packet(np.full((1, 3), value), 10), arrival_ms * MS)
    chunks += timing.link_ended()
    t_ms = np.concatenate([chunk.t_ns for chunk in chunks]) / MS
    return t_ms, np.concatenate([chunk.xyz[:, 0] for chunk in chunks]).tolist()


def test_unstamped_readings_that_come_in_a_burst_are_spread_out_again():
    true_ms = np.arange(200) * 100
    t_ms, values = by_arrival([6500 if 5000 < t < 6500 else t for t in true_ms.tolist()])
    assert values == list(range(200))
    assert np.abs(t_ms - true_ms).max() <= 30


def test_an_unchanged_reading_is_held_but_a_long_silence_is_a_gap():
    t_ms, values = by_arrival([0, 100, 400, 100_000])
    assert t_ms.tolist() == [0, 100, 200, 300, 400, 100_000]
    assert values == [0, 1, 1, 1, 2, 3]
