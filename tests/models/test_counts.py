import sqlite3
from contextlib import closing
from datetime import UTC, date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Epochs, open_recording
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS, Samples, regular_times
from stillwatch_bridge.zones import local_time
from stillwatch_models.minute_cutter import MinuteCutter
from stillwatch_models.study.counts import MinuteCounts, Scale, read_channels, read_counts
from stillwatch_models.study.counts.actigraph import ActiGraphCounter
from stillwatch_models.study.counts.clock import clock_minutes
from stillwatch_models.study.counts.from_epochs import by_minute
from stillwatch_models.study.counts.from_samples import count_samples
from tests.support.cohorts import write_counts, write_samples
from tests.support.days import ns, simulated
from tests.support.needs import shared

OSLO = ZoneInfo("Europe/Oslo")
NOON = "2026-03-02T12:00:00+00:00"


def series(start, minutes, zone=UTC, without=slice(0)):
    places = np.delete(np.arange(minutes), without)
    return MinuteCounts(ns(start) // MINUTE_NS + places, places.astype(float), zone, Scale.UNNAMED)


def counted(*chunks):
    return count_samples(chunks, UTC, {"": ActiGraphCounter()})[""]


def swinging(rate_hz, *, hz=0.75, g=0.5, minutes=3):
    t_s = np.arange(round(minutes * 60 * rate_hz)) / rate_hz
    xyz = np.outer(g * np.sin(2 * np.pi * hz * t_s), [1, 0, 0]) + np.array([0, 0, 1])
    return Samples(regular_times(ns(NOON), len(t_s), rate_hz), xyz, rate_hz)


def test_counts_from_raw_samples_match_actilifes_own():
    raw = open_recording(shared("formats/actigraph_gt3x/AGread/example.gt3x"))
    agd = shared("formats/actigraph_agd/AGread/example1sec.agd")
    with closing(sqlite3.connect(f"{agd.as_uri()}?immutable=1", uri=True)) as database:
        theirs = np.array(database.execute("SELECT axis2, axis1, axis3 FROM data").fetchall()).T
    cutter, counter = MinuteCutter(), ActiGraphCounter()
    grids = [signal.known for chunk in raw.samples() for signal in cutter.push(chunk, UTC)]
    ours = np.hstack([counter.tenths(grid) for grid in grids]).reshape(3, 180, 10).sum(axis=2)

    assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(ours, theirs, strict=True)) > 0.999
    # ActiLife's were made with its low-frequency extension, which counts a little more.
    assert ours.sum(axis=1) == pytest.approx(theirs.sum(axis=1), rel=0.025)
    magnitudes = np.linalg.norm(theirs.reshape(3, 3, 60).sum(axis=2), axis=0)
    assert read_counts([raw]).counts == pytest.approx(magnitudes, rel=0.04)


@pytest.mark.parametrize("rate_hz", [12.5, 30, 32, 100])
def test_raw_counts_do_not_depend_on_the_sampling_rate(rate_hz):
    assert counted(swinging(rate_hz)).counts == pytest.approx(counted(swinging(50)).counts, 0.01)


def test_stillness_and_vibration_count_nothing_and_swinging_counts_in_proportion():
    assert not counted(swinging(50, g=0)).counts.any()
    assert counted(swinging(100, hz=12)).counts[1] == 0
    once, twice = (counted(swinging(50, g=g)).counts[1] for g in (0.5, 1))
    assert twice / once == pytest.approx(2, rel=0.05)


def test_raw_counts_hardly_depend_on_how_the_device_lies():
    level = swinging(50)
    turned = level.xyz @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert counted(Samples(level.t_ns, turned, 50)).counts == pytest.approx(
        counted(level).counts, rel=0.08
    )


@given(cut=st.integers(1, 4499))
def test_raw_counts_do_not_depend_on_chunks(cut):
    samples = swinging(25)
    assert counted(samples[:cut], samples[cut:]).counts.tolist() == counted(samples).counts.tolist()


def test_a_long_gap_is_missing_and_a_short_one_is_scaled_over():
    samples = swinging(25, minutes=5)
    gappy = counted(samples[:1500], samples[3000:5000], samples[5250:])
    assert (gappy.unix_minutes - gappy.unix_minutes[0]).tolist() == [0, 2, 3, 4]
    assert gappy.counts == pytest.approx(counted(samples).counts[1], rel=0.03)
    assert np.isnan(gappy.unbroken()[1]).tolist() == [False, True, False, False, False]


def test_idle_sleep_counts_as_stillness():
    samples = swinging(25, g=0, minutes=4)
    asleep = Samples(samples.t_ns[:1500], samples.xyz[:1500], 25, int(samples.t_ns[4500]))
    assert counted(asleep, samples[4500:]).counts.tolist() == [0, 0, 0, 0]


def test_a_device_on_a_table_is_missing_and_not_zero():
    plan = ("walking", 5), ("off_wrist", 70), ("walking", 5)
    days = counted(simulated(NOON, *plan, rate_hz=12.5)).days()
    assert days.not_worn[0, 726:794].all()
    assert np.isnan(days.counts[0, 726:794]).all()
    assert (days.counts[0, 720:725] > 500).all()


@given(epoch_s=st.sampled_from([1, 5, 7, 15, 30, 45, 60, 90, 120, 300]), seed=st.integers(0, 99))
def test_epochs_of_any_length_keep_their_total(epoch_s, seed):
    counts = np.random.default_rng(seed).integers(0, 500, 120).astype(float)
    t_ns = ns(NOON) + np.arange(120) * epoch_s * SECOND_NS
    minutes, summed = by_minute(Epochs(t_ns, counts, epoch_s))
    assert len(minutes) == 2 * epoch_s
    assert summed.sum() == pytest.approx(counts.sum())


@pytest.mark.parametrize("late_s", [-2, 0, 17, 30])
def test_minute_epochs_that_start_off_the_minute_keep_their_values(late_s):
    t_ns = ns(NOON) + (60 * np.arange(3) + late_s) * SECOND_NS
    minutes, counts = by_minute(Epochs(t_ns, np.array([0.0, 90, 0]), 60))
    assert (minutes[0] * MINUTE_NS, counts.tolist()) == (ns(NOON), [0, 90, 0])


def test_partly_known_minutes_are_scaled_blank_or_dropped():
    quarters = ns(NOON) + 15 * SECOND_NS * np.arange(12)
    minutes, counts = by_minute(Epochs(quarters[[0, 1, 4, 8]], np.full(4, 10.0), 15, quarters[5:8]))
    assert len(minutes) == 2
    np.testing.assert_array_equal(counts, [40, np.nan])


def test_real_epoch_files_keep_their_counts():
    awd = read_counts([open_recording(shared("formats/actiwatch_awd/GGIRread/Actiwatch.AWD"))])
    assert (len(awd), awd.counts.sum(), awd.scale) == (329, 108_864, Scale.ACTIWATCH)
    agd = read_counts([open_recording(shared("formats/actigraph_agd/AGread/example1sec.agd"))])
    assert (agd.counts.tolist(), agd.scale) == ([0, 1594, 9379], Scale.ACTIGRAPH)


def test_the_day_on_which_clocks_go_forward_is_complete_with_23_hours():
    days = series("2026-03-28T00:00+01:00", 71 * 60, OSLO).days()
    assert days.complete.tolist() == [True, True, True]
    assert np.flatnonzero(np.isnan(days.counts[1])).tolist() == list(range(120, 180))
    assert days.counts[2, 0] == 47 * 60


def test_the_day_on_which_clocks_go_back_keeps_the_first_pass():
    days = series("2026-10-25T00:00+02:00", 25 * 60, OSLO).days()
    assert (days.dates, days.complete.tolist()) == ((date(2026, 10, 25),), [True])
    assert days.counts[0, [179, 180]].tolist() == [179, 240]


def test_a_day_whose_midnight_is_skipped_can_be_complete():
    days = series("2026-09-06T01:00-03:00", 23 * 60, ZoneInfo("America/Santiago")).days()
    assert days.complete.tolist() == [True]


@given(
    zone=st.sampled_from(["Europe/Oslo", "Australia/Lord_Howe", "Asia/Kathmandu"]).map(ZoneInfo),
    start=st.sampled_from(["2026-03-28T12:00Z", "2026-04-04T00:00Z", "2026-10-24T12:00Z"]),
    later=st.integers(0, 2000),
)
def test_the_clock_agrees_with_the_zone(zone, start, later):
    minute = ns(start) // MINUTE_NS + later
    shown = local_time(minute * MINUTE_NS, zone).replace(tzinfo=UTC).timestamp() // 60
    assert clock_minutes(np.array([minute]), zone).tolist() == [shown]


@pytest.mark.parametrize(
    ("without", "complete"),
    [(slice(600, 614), True), (slice(600, 615), False), (slice(1), False), (-1, False)],
)
def test_a_complete_day_may_have_dropouts_but_not_a_late_start_or_early_end(without, complete):
    assert series("2026-03-02T00:00Z", 1440, without=without).days().complete.tolist() == [complete]


def test_the_wear_period_is_counted_in_complete_days():
    days = series(NOON, 10 * 1440).worn_for(3).days()
    assert days.complete.tolist() == [False, True, True, True]


def test_a_subjects_files_are_joined_in_time_and_overlaps_count_once(tmp_path):
    late = write_counts(tmp_path / "b.csv", np.full(840, 7), "2026-03-02T10:00")
    early = write_counts(tmp_path / "a.csv", np.full(720, 5))
    joined = read_counts([open_recording(path, tz="UTC") for path in (late, early)])
    assert joined.days().complete.tolist() == [True]
    assert joined.counts.sum() == 600 * 5 + 840 * 7
    assert "overlap by 120 minutes" in joined.warnings[0]


def test_counts_and_raw_files_of_one_subject_are_refused(tmp_path):
    paths = (
        write_counts(tmp_path / "a.csv", [1] * 9),
        write_samples(tmp_path / "b.csv", swinging(25)),
    )
    with pytest.raises(BadInput, match=r"a\.csv gives Actiwatch counts and .*b\.csv"):
        read_counts([open_recording(path) for path in paths])


def test_other_measures_come_from_the_same_minutes(tmp_path):
    recording = open_recording(write_samples(tmp_path / "a.csv", swinging(25)))
    channels = read_channels([recording], {"peak": lambda: lambda grid: np.nanmax(grid[0])})
    assert channels["peak"].counts == pytest.approx([0.5] * 3, rel=0.02)
