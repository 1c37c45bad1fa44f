"""The modes, the split and the features of `day-night`, on signals with known answers."""

from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

pytest.importorskip("sklearn")

from stillwatch_models.study.counts import MinuteCounts, Scale
from stillwatch_models.study.method import Unusable
from stillwatch_models.study.methods.day_night import bouts, dynamics
from stillwatch_models.study.methods.day_night.features import PAPER_NUMBERS, feature_names
from stillwatch_models.study.methods.day_night.modes import PimCounter, ZcmCounter
from stillwatch_models.study.methods.day_night.reading import describe
from stillwatch_models.study.methods.day_night.split import find_cycles, step_correlation
from tests.support.cohorts import count_days


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def swinging(hz, size_g, turn=(0, 0, 0)):
    """Return two minutes of a sideways swing, with gravity."""
    swing = size_g * np.sin(2 * np.pi * hz * np.arange(6000) / 50)
    xyz = Rotation.from_rotvec(turn).apply(np.c_[swing, 0 * swing, 1 + 0 * swing])
    return np.split(xyz.T.astype(np.float32), 2, axis=1)


def last_count(counter, minutes):
    return [counter(minute) for minute in minutes][-1]


def described(counts, channel="counts"):
    series = MinuteCounts(np.arange(len(counts)), counts, UTC, Scale.UNNAMED)
    arrays = describe({channel: series}).arrays
    return dict(zip(arrays["names"], arrays["values"], strict=True)) | dict(arrays)


@pytest.mark.parametrize("turn", [(0, 0, 0), (1, 2, 0.5), (0, 3, 0)])
@pytest.mark.parametrize(("hz", "size_g"), [(1, 0.5), (1.5, 0.2)])
def test_zcm_is_frequency_and_pim_is_area_however_the_watch_is_worn(hz, size_g, turn):
    minutes = swinging(hz, size_g, turn)
    assert last_count(ZcmCounter(), minutes) == pytest.approx(2 * hz * 60, abs=1)
    area_mg_s = size_g * 2 / np.pi * 60_000
    assert last_count(PimCounter(), minutes) == pytest.approx(area_mg_s, rel=0.03)


@pytest.mark.parametrize("counter", [ZcmCounter, PimCounter])
def test_rest_and_buzzing_count_nothing_and_a_gap_is_made_up_for(counter, rng):
    resting = swinging(1, 0)[0] + rng.normal(0, 0.008, (3, 3000)).astype(np.float32)
    resting[:, 1000:1500] = np.nan
    assert counter()(resting) == 0
    assert last_count(counter(), swinging(12, 0.3)) == 0
    whole, broken = swinging(1, 0.5), swinging(1, 0.5)
    broken[1][:, 1000:2000] = np.nan
    assert last_count(counter(), broken) == pytest.approx(last_count(counter(), whole), rel=0.03)


def test_the_step_correlation_is_pearsons(rng):
    series, step = rng.gamma(2, size=200), np.repeat([0, 1], [10, 30])
    expected = [stats.pearsonr(series[at - 10 : at + 30], step)[0] for at in range(10, 171)]
    assert step_correlation(series, 10, 30)[10:171] == pytest.approx(expected)


@pytest.mark.parametrize("later_h", [0, 2, 12])
def test_sleep_is_found_at_any_hour(rng, later_h):
    found = described(np.roll(count_days(rng), later_h * 60))
    assert found["waking_hour"] == pytest.approx(7 + later_h, abs=0.1)
    assert found["falling_asleep_hour"] == pytest.approx(23 + later_h, abs=0.1)
    assert found["sleep_hours"] == pytest.approx(8, abs=0.15)


@pytest.mark.parametrize("hour", [7, 9, 12, 16, 22])
def test_the_start_of_a_recording_is_no_waking(rng, hour):
    cycles = find_cycles(count_days(rng, days=3)[hour * 60 :])
    assert [cycle.waking + hour * 60 for cycle in cycles] == pytest.approx([1860, 3300], abs=5)


def test_noise_has_no_days(rng):
    assert not find_cycles(rng.gamma(1, 200, 7 * 1440))


@pytest.mark.parametrize("fault", [0, np.nan, 250], ids=["taken off", "gap", "stuck"])
def test_a_day_that_was_not_worn_is_dropped(rng, fault):
    counts = count_days(rng, days=3)
    counts[1440 + 12 * 60 : 1440 + 16 * 60] = fault
    assert [cycle.waking // 1440 for cycle in find_cycles(counts)] == [0, 2]


def test_a_device_that_is_put_on_in_the_afternoon_starts_no_day(rng):
    counts = count_days(rng, days=4)
    counts[1440 : 1440 + 13 * 60] = np.nan
    assert [cycle.waking // 1440 for cycle in find_cycles(counts)] == [0, 2, 3]


@pytest.mark.parametrize("off", [0, np.nan])
def test_a_watch_that_is_charged_overnight_gives_days_but_no_sleep(rng, off):
    counts = count_days(rng, days=3)
    counts[np.arange(len(counts)) % 1440 < 7 * 60] = off
    found = described(counts)
    assert (found["days"], found["nights"]) == (3, 0)
    assert np.isnan([found["waking_hour"], found["sleep_hours"], found["counts_night_sd"]]).all()
    assert found["counts_day_mean"] == pytest.approx(270, rel=0.05)


@pytest.mark.parametrize("counts", [[], [5.0] * 100, [0.0] * 3000, [np.nan] * 3000, [99.0] * 3000])
def test_a_recording_without_a_day_is_unusable(counts):
    with pytest.raises(Unusable, match="no waking"):
        described(np.array(counts))


def test_wearing_for_over_a_week_changes_nothing(rng):
    counts = count_days(rng, days=10)
    assert described(counts)["values"] == pytest.approx(described(counts[: 8 * 1440])["values"])


def test_the_features_have_the_papers_numbers():
    names = feature_names(["zcm", "pim"])
    assert [PAPER_NUMBERS[name] for name in names] == list(range(1, 48))
    best_four = [names[number - 1] for number in (32, 1, 14, 39)]
    assert best_four == [
        *("zcm_shape_skewness", "waking_hour"),
        *("zcm_night_increment_kurtosis", "pim_prediction_error"),
    ]


def test_days_of_white_noise_have_the_textbook_values(rng):
    counts = count_days(rng, level=30)
    is_day = (np.arange(len(counts)) // 60 - 7) % 24 < 16
    counts[is_day] = rng.normal(100, 15, is_day.sum())
    found = described(counts, "zcm")
    expected = {
        "day_mean": (100, 1),
        "day_sd": (15, 0.5),
        "day_dfa": (0.5, 0.05),
        "day_increment_kurtosis": (3, 0.3),
        "day_lempel_ziv": (1.05, 0.06),
        "active_minutes": (2, 0.1),
        "rest_minutes": (2, 0.1),
        "shape_mu": (1, 0.15),
        "shape_skewness": (0, 0.1),
        "skewed_difference": (0, 2),
        "return_crossing": (100, 2),
        # The mean of five unrelated minutes adds a fifth to the variance.
        "prediction_error": (1.2, 0.06),
        "night_mean": (0.9, 0.2),
        "night_dfa": (0.5, 0.1),
    }
    for measure, (value, tolerance) in expected.items():
        assert found[f"zcm_{measure}"] == pytest.approx(value, abs=tolerance), measure


def test_kurtosis_agrees_with_scipy_and_takes_no_step_between_days(rng):
    days = [rng.gamma(1, 100, 840), 9000 + rng.gamma(1, 100, 840)]
    expected = stats.kurtosis(np.diff(days).ravel(), fisher=False)
    assert dynamics.increment_kurtosis(days) == pytest.approx(expected)


def test_the_return_map_of_an_autoregression(rng):
    series = 500 + lfilter([1], [1, -0.6], rng.normal(0, 40, 50_000))
    crossing, deviation = dynamics.return_map([series])
    assert crossing == pytest.approx(500, abs=3)
    assert deviation == pytest.approx(0.4**2 * series.var(), rel=0.05)


def test_the_skewed_difference_is_the_papers_equation(rng):
    assert dynamics.skewed_difference(np.arange(840.0)) == pytest.approx(250.5)
    assert dynamics.skewed_difference(-np.arange(840.0)) == pytest.approx(-250.5)
    day = rng.gamma(1, 10_000, 840)
    steps = [day[lag:720] - day[: 720 - lag] for lag in range(1, 501)]
    expected = np.mean([np.mean(step**3) / np.mean(step**2) for step in steps])
    assert dynamics.skewed_difference(day) == pytest.approx(expected)


def test_the_forecast_agrees_with_scikit_learn_and_a_repeating_day_is_foreseen(rng):
    from sklearn.neighbors import KNeighborsRegressor

    day = rng.gamma(1, 100, 840)
    halves = [np.array([day[at : at + 80] for at in range(o, o + 341)]) for o in (0, 420)]
    errors = [
        KNeighborsRegressor(5).fit(known[:, :60], known[:, 60:]).predict(new[:, :60]) - new[:, 60:]
        for known, new in (halves, halves[::-1])
    ]
    assert dynamics.prediction_error(day) == pytest.approx(np.mean(np.square(errors)) / day.var())
    assert dynamics.prediction_error(np.tile(day[:30], 28)) == pytest.approx(0)


def test_lempel_ziv_of_the_published_example():
    marks = np.array(list("0001101001000101")) == "1"
    assert dynamics.lempel_ziv(marks) == 6 * 4 / 16


def test_bouts_that_the_days_ends_cut_short_are_left_out():
    active, rests = bouts.find_bouts(np.array([9, 9, 0, 5, 7, 8, 9, 1, 9.0]), 5)
    assert [each.tolist() for each in active] == [[2, 3, 4]]
    assert bouts.durations(rests).tolist() == [2, 1]


def test_the_laws_of_durations_give_back_their_parameters():
    share = np.arange(1, 501) / 500
    assert bouts.power_law_exponent(share ** (-1 / 0.9)) == pytest.approx(0.9)
    assert bouts.stretched_exponential_rate((np.log(share) / 0.7) ** 2) == pytest.approx(0.7)


def test_bouts_in_the_shape_of_a_beta_density_have_its_skewness():
    shape = stats.beta(2, 4)
    found = [n**0.5 * shape.pdf((np.arange(n) + 0.5) / n) for n in (40, 80, 160)]
    assert bouts.shape_skewness(found) == pytest.approx(shape.stats("s"), abs=0.01)
    assert bouts.shape_skewness([b[::-1] for b in found]) == pytest.approx(-0.47, abs=0.01)
    assert bouts.size_exponent(found) == pytest.approx(1.5, abs=0.01)


@pytest.mark.filterwarnings("error")
@settings(max_examples=30, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 2880), st.integers(1, 900), st.sampled_from([0, 1, 1e6, np.nan])),
        max_size=5,
    )
)
def test_any_damage_gives_finite_or_missing_features_or_a_reason(faults):
    counts = count_days(np.random.default_rng(0), days=2)
    for start, length, value in faults:
        counts[start : start + length] = value
    if find_cycles(counts):
        found = described(counts)
        assert not np.isinf(found["values"]).any()
        assert found["counts_day_mean"] > 0
    else:
        with pytest.raises(Unusable):
            described(counts)
