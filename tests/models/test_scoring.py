import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.samples import regular_times
from stillwatch_models.gait import GAIT_INPUTS, gait_features
from stillwatch_models.motion import WINDOWS, split_motion
from stillwatch_models.rebuild.devices import (
    RATES_HZ,
    any_orientation,
    other_watch,
    with_gaps,
)
from stillwatch_models.rebuild.movements import excerpt, scaled
from stillwatch_models.rebuild.recordings import GAIT, PLAY, SEATED
from stillwatch_models.resample import resample
from stillwatch_models.restlessness import restlessness_features
from stillwatch_models.scoring import DRIVERS, load_models
from stillwatch_models.simulate import KINDS, simulate
from tests.support.needs import shared
from tests.support.recordings import wisdm_minutes

T_S = np.arange(3000) / 50
STILL = np.tile(np.float32([[0], [0.6], [0.8]]), 3000)
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def score(grid):
    return load_models().score_minute(np.asarray(grid, dtype=np.float32))


def quiet_share(minutes):
    return np.mean([score(minute).p_quiet >= 0.5 for minute in minutes])


def minute_of(kind, rng):
    return simulate(kind, 60, 50, rng).T


def shake(peak_g, hz=3.5, axis=0):
    return np.eye(3)[:, [axis]] * peak_g * np.sin(2 * np.pi * hz * T_S)


@given(st.tuples(*[st.floats(-8, 8, width=32)] * 3))
def test_a_constant_minute_is_quiet_with_the_lowest_risk(xyz):
    result = score(np.tile(np.array(xyz)[:, None], 3000))
    assert result.p_quiet > 0.95
    assert result.risk == pytest.approx(0.02, abs=1e-4)


@pytest.mark.filterwarnings("error")
@given(seeds, st.sampled_from([0, 1e-30, 1e-3, 1, 1e3, 1e30]), st.floats(0, 1))
def test_any_numbers_and_gaps_give_a_score_in_range(rng, size, missing):
    grid = (rng.normal(size=(3, 3000)) * size).astype(np.float32)
    grid[:, np.repeat(rng.random(60) < missing, 50)] = np.nan
    before = grid.copy()
    result = score(grid)
    assert 0 <= result.p_quiet <= 1
    assert 0 < round(result.risk, 3) < 1
    assert np.isfinite(result.drivers).all()
    assert result == score(grid)
    np.testing.assert_array_equal(grid, before)


@given(st.sampled_from(KINDS), seeds)
def test_turning_or_mirroring_the_watch_changes_nothing(kind, rng):
    minute = minute_of(kind, rng)
    upright, turned = score(minute), score(any_orientation(rng) @ minute)
    assert turned.p_quiet == pytest.approx(upright.p_quiet, abs=0.01)
    assert turned.risk == pytest.approx(upright.risk, abs=0.001)


def test_a_batch_gives_the_features_of_its_minutes():
    rng = np.random.default_rng(0)
    minutes = np.stack([with_gaps(minute_of(kind, rng), rng) for kind in KINDS])
    batch = split_motion(minutes.reshape(2, 3, 3, 3000))
    gait = gait_features(batch).reshape(6, WINDOWS, len(GAIT_INPUTS))
    restless = restlessness_features(batch, np.ones((2, 3, 60), np.float32)).reshape(6, -1)
    for index, minute in enumerate(minutes):
        alone = split_motion(minute)
        np.testing.assert_allclose(gait[index], gait_features(alone), atol=1e-3)
        expected = restlessness_features(alone, np.ones(60, np.float32))
        np.testing.assert_allclose(restless[index], expected, atol=1e-5)


@pytest.mark.parametrize("hz", [1.5, 2, 3, 4.5, 6])
@pytest.mark.parametrize("axis", range(3))
def test_a_shake_stays_quiet_and_its_risk_keeps_rising(hz, axis):
    calm = minute_of("calm", np.random.default_rng(0))
    results = [score(calm + shake(peak_g, hz, axis)) for peak_g in (0, 0.05, 0.15, 0.4, 1, 2)]
    assert min(result.p_quiet for result in results) >= 0.5
    assert np.diff([result.risk for result in results]).min() > 0.01
    assert load_models().reference[99] < results[-1].risk < 0.97


def test_sustained_movement_outranks_the_same_energy_in_one_burst():
    sustained, burst = shake(0.2), shake(0.2 * np.sqrt(20)) * (T_S < 3)
    assert score(STILL + sustained).risk > score(STILL + burst).risk + 0.3


def test_a_coarse_noisy_sensor_at_rest_reads_as_still():
    noisy = STILL + np.random.default_rng(0).normal(0, 0.006, STILL.shape)
    assert score(np.rint(noisy * 64) / 64).risk < 0.025


@given(seeds, st.integers(0, 45), st.sampled_from(["walking", "running"]))
def test_a_short_walk_does_not_raise_a_calm_minutes_risk(rng, start_s, kind):
    calm = minute_of("calm", rng)
    mixed = np.where((start_s <= T_S) & (start_s + 15 > T_S), minute_of(kind, rng), calm)
    assert score(mixed).p_quiet >= 0.5
    assert score(mixed).risk < load_models().reference[75]


def test_a_change_of_posture_inside_a_gap_is_not_movement():
    grid = STILL.copy()
    grid[:, 1500:] = np.float32([[1], [0], [0]])
    grid[:, 1200:1800] = np.nan
    assert score(grid).risk < 0.03


def test_drivers_name_what_raised_the_risk():
    roll = 0.8 * np.sin(2 * np.pi * 0.1 * T_S)
    rolling = score([0 * roll, np.sin(roll), np.cos(roll)])
    assert list(DRIVERS)[np.argmax(rolling.drivers)] == "turning"
    assert list(DRIVERS)[np.argmax(score(STILL + shake(0.5)).drivers)] == "jitter"
    assert max(score(STILL).drivers) < 0


def test_real_activities_get_their_context():
    assert quiet_share(wisdm_minutes(SEATED)) >= 0.97
    assert quiet_share(wisdm_minutes("GR")) >= 0.9
    assert quiet_share(wisdm_minutes(GAIT + PLAY)) <= 0.03


@pytest.mark.parametrize(("speed", "gain"), [(0.62, 0.45), (1.6, 2.5)])
def test_gait_beyond_the_training_range_stays_active(speed, gain):
    rng = np.random.default_rng(0)
    assert quiet_share(scaled(excerpt(m, speed, rng), gain) for m in wisdm_minutes(GAIT)) <= 0.1


@pytest.mark.parametrize("range_g", [2, 8])
def test_a_real_run_on_a_device_that_training_never_saw_is_active(range_g):
    path = shared("formats/geneactiv_csv/pygeneactiv/right_wrist.csv")
    xyz = np.loadtxt(
        path, np.float32, delimiter=",", skiprows=100, usecols=(1, 2, 3), encoding="latin-1"
    )
    grid = resample(regular_times(0, len(xyz), 100), xyz.clip(-range_g, range_g), 0)
    assert score(grid).p_quiet < 0.1


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_another_watch_gives_nearly_the_same_scores(rate_hz):
    rng = np.random.default_rng(0)
    minutes = wisdm_minutes(SEATED + GAIT + PLAY)[::3]
    pairs = [(score(m), score(other_watch(m, rate_hz, rng))) for m in minutes]
    assert np.mean([(a.p_quiet >= 0.5) == (b.p_quiet >= 0.5) for a, b in pairs]) >= 0.95
    assert np.mean([abs(a.risk - b.risk) for a, b in pairs if a.p_quiet >= 0.5]) <= 0.05


def test_scattered_pieces_of_a_minute_keep_its_context():
    rng = np.random.default_rng(0)
    assert quiet_share(with_gaps(m, rng) for m in wisdm_minutes(SEATED)) >= 0.95
    assert quiet_share(with_gaps(m, rng) for m in wisdm_minutes(GAIT)) <= 0.05


def test_scoring_loads_no_training_library():
    code = (
        "import sys; from stillwatch_models.scoring import load_models; load_models();"
        "print(sorted({'scipy', 'sklearn', 'skl2onnx', 'onnx'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize("hz", [1.2, 2.2, 2.7])
def test_jumping_with_the_arms_held_still_is_active(hz):
    weight = np.maximum(np.pi * np.sin(2 * np.pi * hz * np.arange(3000) / 50), 0)
    grid = np.array([[0.6], [0.8], [0]]) * weight + np.random.default_rng(0).normal(
        0, 0.03, (3, 3000)
    )
    assert load_models().score_minute(grid.astype(np.float32)).p_quiet < 0.5
