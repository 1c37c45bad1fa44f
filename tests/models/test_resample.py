from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_bridge.samples import regular_times
from stillwatch_models.resample import resample

GRID_S = np.arange(3000) / 50


def tone(t_ns, hz):
    return np.repeat(np.sin(2 * np.pi * hz * t_ns / 1e9)[:, None], 3, axis=1).astype(np.float32)


@pytest.mark.parametrize("rate_hz", [10, 12.5, 20, 32, 50, 50.005, 52, 85.7, 104, 200])
def test_movement_keeps_its_size_and_time_at_every_rate(rate_hz):
    t_ns = regular_times(-(10**9), int(62 * rate_hz), rate_hz)
    grid = resample(t_ns, tone(t_ns, 3), 0)
    assert np.abs(grid - np.sin(2 * np.pi * 3 * GRID_S)).max() < 0.01


@pytest.mark.parametrize(("rate_hz", "tone_hz"), [(100, 30), (100, 47), (200, 52), (104, 48)])
def test_vibration_above_25_hz_does_not_alias(rate_hz, tone_hz):
    t_ns = regular_times(-(10**9), 62 * rate_hz, rate_hz)
    assert np.abs(resample(t_ns, tone(t_ns, tone_hz), 0)).max() < 0.01


def test_a_pause_of_a_second_is_bridged_and_a_longer_one_stays_a_gap():
    t_ns = regular_times(0, 3000, 50)
    t_ns = np.delete(t_ns, [*range(501, 550), *range(2001, 2051)])
    grid = resample(t_ns, tone(t_ns, 0.1), 0)
    assert np.flatnonzero(np.isnan(grid[0])).tolist() == list(range(2002, 2051))


def test_nothing_leaks_across_a_gap():
    t_ns = np.concatenate([regular_times(0, 320, 32), regular_times(30 * 10**9, 960, 32)])
    xyz = np.where(t_ns[:, None] < 20e9, [0.3, 0, 1], [1, 0.1, 0]).astype(np.float32)
    grid = resample(t_ns, xyz, 0)
    assert set(grid[0, ~np.isnan(grid[0])]) == {np.float32(0.3), 1}


def test_two_samples_a_nanosecond_apart_are_harmless():
    grid = resample(np.array([19_999_999, 20_000_000]), np.ones((2, 3), np.float32), 0)
    assert np.flatnonzero(grid[0] == 1).tolist() == [1]


@settings(max_examples=100)
@given(
    first_ns=st.integers(-2 * 10**9, 61 * 10**9),
    count=st.integers(3, 7000),
    rate_hz=st.sampled_from([50, 100, 200, 49.95, 50.003]),
)
def test_each_short_cut_gives_what_the_general_way_gives(first_ns, count, rate_hz):
    t_ns = regular_times(first_ns, count, rate_hz)
    xyz = np.random.default_rng(count).normal(size=(count, 3)).astype(np.float32)
    quick = resample(t_ns, xyz, 0)
    with patch("stillwatch_models.resample._FEW_SLIPS", -1):
        general = resample(t_ns + (np.arange(count) == 1), xyz, 0)  # uneven by a nanosecond
    np.testing.assert_allclose(quick, general, atol=1e-5)
