import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from stillwatch import BadInput, read, window_features
from tests.support.needs import EXAM, shared


def by_scipy(values):
    above = values > values.mean()
    return {
        "max": values.max(),
        "min": values.min(),
        "range": np.ptp(values),
        "sd": values.std(),
        "mean": values.mean(),
        "median": np.median(values),
        "iqr": stats.iqr(values),
        "skew": stats.skew(values),
        "kurtosis": stats.kurtosis(values),
        "zero_crossings": np.count_nonzero(above[1:] != above[:-1]),
        "energy": np.sum(values**2),
        "peaks": len(signal.find_peaks(values)[0]),
    }


def assert_agrees_with_scipy(xyz, rate_hz, window_s):
    values, names = window_features(xyz, rate_hz, window_s)
    points = round(rate_hz * window_s)
    assert values.shape == (len(xyz) // points, 72)
    for index, row in enumerate(values):
        expected = {}
        for axis, column in zip("xyz", xyz[index * points :][:points].T.astype(float), strict=True):
            spectrum = np.abs(np.fft.rfft(column - column.mean()))
            expected |= {f"{axis}_{name}": value for name, value in by_scipy(column).items()}
            expected |= {f"{axis}_fft_{name}": value for name, value in by_scipy(spectrum).items()}
        assert names == list(expected)
        assert dict(zip(names, row, strict=True)) == pytest.approx(expected, rel=1e-3, abs=1e-4)


@given(
    seed=st.integers(0, 2**32 - 1),
    points=st.integers(16, 700),
    windows=st.integers(1, 4),
    sd_g=st.sampled_from([0.002, 0.05, 2]),
)
def test_features_agree_with_scipy(seed, points, windows, sd_g):
    rng = np.random.default_rng(seed)
    xyz = rng.normal([0, 0.2, 1], sd_g, (points * windows + points // 2, 3)).astype(np.float32)
    assert_agrees_with_scipy(xyz, points, 1)


@pytest.mark.parametrize("window_s", [60, 600])
def test_features_agree_with_scipy_on_a_coarsely_quantised_recording(window_s):
    xyz = np.concatenate([chunk.xyz for chunk in read(shared(EXAM))])
    assert_agrees_with_scipy(xyz[32 * 4200 : 32 * 5400], 32, window_s)


@given(st.lists(st.integers(0, 2), min_size=48, max_size=48))
def test_a_flat_top_is_one_peak_and_never_spans_two_windows(levels):
    xyz = np.array(levels, dtype=float).reshape(16, 3)
    values, names = window_features(xyz, 8, 1)
    for axis, column in zip("xyz", xyz.T, strict=True):
        expected = [len(signal.find_peaks(half)[0]) for half in column.reshape(2, 8)]
        assert values[:, names.index(f"{axis}_peaks")].tolist() == expected


def test_a_constant_window_has_no_spread_and_no_spectrum():
    values, names = window_features(np.full((250, 3), 0.3), 50, 5)
    levels = {"max": 0.3, "min": 0.3, "mean": 0.3, "median": 0.3, "energy": 250 * 0.09}
    for name, value in zip(names, values[0], strict=True):
        assert value == pytest.approx(levels.get(name[2:], 0), rel=1e-6, abs=0), name


def test_windows_do_not_drift_at_a_fractional_length():
    seconds = np.repeat((np.arange(7500) / 12.5)[:, None], 3, axis=1)
    values, names = window_features(seconds, 12.5, 5)
    assert values[:, names.index("x_min")] == pytest.approx(np.arange(120) * 5, abs=0.08)


def test_the_input_is_left_alone_and_a_short_one_gives_no_rows():
    xyz = np.asfortranarray(np.random.default_rng(0).normal(size=(250, 3)), dtype=np.float32)
    before = xyz.copy()
    window_features(xyz, 50, 5)
    assert np.array_equal(xyz, before)
    assert window_features(xyz, 50, 60)[0].shape == (0, 72)


@pytest.mark.parametrize(
    ("xyz", "rate_hz", "cause"),
    [
        (np.ones((3, 500)), 50, "shape"),
        (np.full((500, 3), np.nan), 50, "NaN"),
        (np.ones((500, 3)), 0, "at least 4 samples"),
        (np.ones((500, 3)), float("nan"), "at least 4 samples"),
    ],
)
def test_bad_arguments_name_their_cause(xyz, rate_hz, cause):
    with pytest.raises(BadInput, match=cause):
        window_features(xyz, rate_hz, 5)
