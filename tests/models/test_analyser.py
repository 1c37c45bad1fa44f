from collections import Counter
from dataclasses import replace
from datetime import UTC, timedelta, tzinfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch import BadInput, Day, Minute, Pipeline, Samples, Slot, window_features
from stillwatch_bridge.zones import find_zone
from stillwatch_models.analyser import Analyser, AnalyserState
from stillwatch_models.scoring import load_models
from stillwatch_models.state import pack_state, unpack_state
from stillwatch_models.windows import SLOT_FEATURE_NAMES, SlotFeatures
from tests.support.days import ns, of_type, replayed, simulated


def rough_stream(seed, rate_hz):
    """Twelve minutes across a slot's end, with jitter, gaps, repeats and NaN."""
    rng = np.random.default_rng(seed)
    plan = ("calm", 5), ("walking", 2), ("restless", 5)
    samples = simulated("2026-03-02T09:49:47Z", *plan, rate_hz=rate_hz, seed=seed)
    t_ns, xyz = samples.t_ns + rng.integers(0, 2_000_000, len(samples)), samples.xyz.copy()
    t_ns[rng.integers(0, len(t_ns), 5)] -= 10**9
    xyz[rng.integers(0, len(t_ns), 5), 1] = np.nan
    kept = np.ones(len(t_ns), dtype=bool)
    for seconds in (0.5, 3, 100):
        first = rng.integers(len(t_ns))
        kept[first : first + int(seconds * rate_hz)] = False
    return Samples(t_ns[kept], xyz[kept], rate_hz)


def latest(outputs):
    return {
        ("features", each.start) if isinstance(each, SlotFeatures) else each.key: (
            each.values.tobytes() if isinstance(each, SlotFeatures) else each
        )
        for each in outputs
    }


@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    rate_hz=st.sampled_from([12.5, 32, 50, 104]),
    cuts=st.lists(st.floats(0, 1), max_size=12),
)
def test_no_chunking_pause_or_restart_changes_a_record(seed, rate_hz, cuts):
    samples = rough_stream(seed, rate_hz)
    whole = Analyser(UTC, load_models(), features=True)
    expected = latest(whole.push(samples) + whole.flush())

    analyser, outputs, first = Analyser(UTC, load_models(), features=True), [], 0
    for stop in [*sorted(int(cut * len(samples)) for cut in cuts), len(samples)]:
        outputs += analyser.push(samples[first:stop]) + analyser.flush()
        analyser.state = AnalyserState.from_dict(unpack_state(pack_state(analyser.state)))
        first = stop
    assert latest(outputs) == expected


def test_one_sample_at_a_time_gives_the_same_records():
    samples = rough_stream(1, 12.5)
    assert replayed(*(samples[i : i + 1] for i in range(len(samples)))) == replayed(samples)


def test_a_minute_closes_with_its_own_last_sample():
    samples, pipeline = simulated("2026-03-02T10:00:00Z", ("calm", 1)), Pipeline()
    assert pipeline.push(samples[:-1]) == []
    [minute] = pipeline.push(samples[-1:])
    assert (minute.start.isoformat(), minute.coverage) == ("2026-03-02T10:00:00+00:00", 1)


def test_a_caller_may_reuse_its_buffers():
    samples, pipeline = simulated("2026-03-02T10:00:00Z", ("calm", 1)), Pipeline()
    first = Samples(samples.t_ns[:700].copy(), samples.xyz[:700].copy(), 25)
    pipeline.push(first)
    first.t_ns[:], first.xyz[:] = 0, 0
    assert pipeline.push(samples[700:]) == of_type(Minute, replayed(samples))


def test_slots_and_days_sum_up_their_minutes():
    records = replayed(simulated("2026-03-02T10:00:00Z", ("calm", 50), ("walking", 20)))
    minutes, [day] = of_type(Minute, records), of_type(Day, records)
    slots = [(slot.context, slot.quiet_minutes) for slot in of_type(Slot, records)]
    assert slots == [("quiet", 30), ("quiet", 20), ("active", 0)]
    assert [minute.risk is None for minute in minutes] == [False] * 50 + [True] * 20
    assert (day.worn_minutes, day.quiet_minutes, day.valid) == (70, 50, True)
    assert day.risk == pytest.approx(np.mean([minute.risk for minute in minutes[:50]]), abs=6e-4)


def test_a_day_with_under_an_hour_of_wear_is_not_valid():
    [day] = of_type(Day, replayed(simulated("2026-03-02T10:00:00Z", ("calm", 59), rate_hz=10)))
    assert (day.worn_minutes, day.valid) == (59, False)


def test_a_gap_is_no_data_and_days_without_samples_have_no_records():
    records = replayed(
        simulated("2026-03-02T23:50:00Z", ("calm", 2)),
        simulated("2027-03-02T00:03:20Z", ("calm", 1)),
    )
    assert [str(day.date) for day in of_type(Day, records)] == ["2026-03-02", "2027-03-02"]
    minutes = of_type(Minute, records)
    assert [m.context for m in minutes] == ["quiet"] * 2 + ["no_data"] * 11 + ["quiet", "no_data"]
    assert [m.coverage for m in minutes[-3:]] == pytest.approx([0, 2 / 3, 1 / 3], abs=0.002)
    assert all(m.risk is m.p_quiet is None for m in minutes if m.context == "no_data")


@pytest.mark.parametrize(
    ("tz", "midnight", "hours"),
    [
        ("America/New_York", "2026-03-08T00:00:00-05:00", 23),
        ("America/New_York", "2026-11-01T00:00:00-04:00", 25),
        ("Asia/Kathmandu", "2026-03-08T00:00:00+05:45", 24),
    ],
)
def test_every_real_minute_of_a_local_day_appears_once(tz, midnight, hours):
    first = simulated(midnight, ("calm", 1))
    last = replace(first, t_ns=first.t_ns + (hours * 60 - 1) * 60 * 10**9)
    records = replayed(first, last, tz=tz)
    starts = [minute.start for minute in of_type(Minute, records)]
    assert starts[0].isoformat() == midnight
    assert set(np.diff(starts)) == {timedelta(minutes=1)}
    assert all(start.utcoffset() == start.astimezone(find_zone(tz)).utcoffset() for start in starts)
    assert Counter(type(record) for record in records) == {
        Minute: hours * 60,
        Slot: hours * 2,
        Day: 1,
    }
    assert {slot.start.minute for slot in of_type(Slot, records)} == {0, 30}


@pytest.mark.parametrize(("idle_minutes", "context"), [(10, "quiet"), (90, "not_worn")])
def test_idle_sleep_is_stillness_but_no_measurement(idle_minutes, context):
    before = simulated("2026-03-02T10:00:00Z", ("calm", 5))
    wakes_ns = ns("2026-03-02T10:05:00Z") + idle_minutes * 60 * 10**9
    after = replace(before, t_ns=before.t_ns - before.t_ns[0] + wakes_ns)
    minutes = of_type(Minute, replayed(replace(before, idle_until_ns=wakes_ns), after))
    assert len(minutes) == idle_minutes + 10
    assert {(minute.context, minute.coverage) for minute in minutes[5:-5]} == {(context, 0)}


def test_slot_features_are_the_mean_of_each_window_length():
    samples = simulated("2026-03-02T10:00:00Z", ("restless", 30), rate_hz=50)
    [slot] = of_type(SlotFeatures, Analyser(UTC, load_models(), features=True).push(samples))
    expected = np.concatenate(
        [window_features(samples.xyz, 50, s)[0].mean(0) for s in (5, 60, 600)]
    )
    assert len(SLOT_FEATURE_NAMES) == 216
    assert slot.values == pytest.approx(expected, rel=5e-3, abs=1e-4)


def test_state_stops_growing():
    analyser, sizes = Analyser(UTC, load_models(), features=True), []
    minute = simulated("2026-03-02T10:00:00Z", ("calm", 1))
    for day in range(4):
        analyser.push(replace(minute, t_ns=minute.t_ns + day * 86400 * 10**9))
        sizes.append(
            analyser.state.timeline.rows.nbytes + sum(map(len, analyser.state.cutter.times))
        )
    assert sizes[1] < sizes[2] == sizes[3] < 120_000


def test_a_source_too_slow_to_show_movement_is_refused():
    with pytest.raises(BadInput, match="1 Hz"):
        Pipeline().push(simulated("2026-03-02T10:00:00Z", ("calm", 2), rate_hz=1))


def test_a_zone_need_not_be_hashable():
    class Zone(tzinfo):  # as dateutil's are
        __hash__ = None

        def utcoffset(self, _):
            return timedelta(hours=1)

        def dst(self, _):
            return timedelta()

    [minute] = Pipeline(Zone()).push(simulated("2026-03-02T10:00:00Z", ("calm", 1)))
    assert minute.start.isoformat() == "2026-03-02T11:00:00+01:00"
