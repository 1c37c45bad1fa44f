import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch import Pipeline, Samples
from stillwatch_bridge.samples import regular_times
from stillwatch_models.calibration import Calibration
from stillwatch_models.minute_cutter import MinuteSignal
from tests.support.days import ns, replayed, simulated

HOUR_NS = 3600 * 10**9


def postures(count, rng):
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def calibrated_on(readings):
    """Hold each reading for ten seconds, and then let the hour strike."""
    calibration = Calibration()
    for minute in readings.reshape(-1, 6, 3):
        grid = np.repeat(minute, 500, axis=0).T.astype(np.float32)
        calibration.corrected(MinuteSignal(60 * 10**9, grid, grid))
    assert calibration.offset_g is None
    return calibration, calibration.corrected(MinuteSignal(HOUR_NS, grid, grid))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_known_error_is_recovered(seed):
    rng = np.random.default_rng(seed)
    offset_g, scale = rng.uniform(-0.08, 0.08, 3), rng.uniform(0.94, 1.06, 3)
    readings = postures(90, rng) / scale - offset_g + rng.normal(0, 0.001, (90, 3))
    calibration, signal = calibrated_on(readings)
    assert calibration.offset_g == pytest.approx(offset_g, abs=0.003)
    assert calibration.scale == pytest.approx(scale, abs=0.003)
    assert np.linalg.norm(signal.known, axis=0) == pytest.approx(1, abs=0.006)
    assert calibration.describe().startswith("calibrated")


def test_postures_on_one_side_leave_it_uncalibrated():
    readings = np.abs(postures(90, np.random.default_rng(0))) * 1.05
    calibration, signal = calibrated_on(readings)
    assert calibration.describe() == "uncalibrated, since it has been still in too few postures"
    assert np.linalg.norm(signal.known, axis=0) == pytest.approx(1.05)


def test_readings_that_lie_on_no_sphere_leave_it_uncalibrated():
    rng = np.random.default_rng(0)
    calibration, _ = calibrated_on(postures(90, rng) * rng.uniform(0.9, 1.1, (90, 1)))
    assert "no fit" in calibration.describe()


def test_it_starts_on_the_hour_however_the_stream_is_cut():
    # Each posture spans one whole 10 s window: a window with a change in it is not still.
    still = np.roll(np.repeat(postures(30, np.random.default_rng(1)), 500, axis=0), 125, axis=0)
    xyz = np.concatenate([still, simulated("2026-03-02T10:00:00Z", ("restless", 3)).xyz])
    t_ns = regular_times(ns("2026-03-02T09:50:00Z"), len(xyz), 25)
    samples, pipeline = Samples(t_ns, xyz * 1.08 + 0.04, 25), Pipeline()
    pipeline.push(samples[:15_000])
    assert pipeline.calibration.startswith("uncalibrated")
    pipeline.push(samples[15_000:])
    assert pipeline.calibration.startswith("calibrated")
    assert replayed(*(samples[i : i + 777] for i in range(0, len(xyz), 777))) == replayed(samples)
