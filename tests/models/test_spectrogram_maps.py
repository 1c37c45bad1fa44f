"""Images, maps and fits: all that needs no torch."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from stillwatch_bridge.samples import Samples
from stillwatch_models.spectrogram import gaussians
from stillwatch_models.spectrogram.explanation import Explanation
from stillwatch_models.spectrogram.gaussians import Gaussian, Mixture, divergence, fit_or_reason
from stillwatch_models.spectrogram.images import COLUMNS, FRAGMENTS_S, ROWS, Framing, magnitude_mg
from stillwatch_models.spectrogram.occlusion import MASKS, confident_windows, window_map
from stillwatch_models.spectrogram.reading import read_series
from tests.support.cohorts import count_days, write_counts, write_samples
from tests.support.spectrogram import swaying

HALF_HOUR = Framing(1800)
T_S = np.arange(3000) / 50


def series_of(tmp_path, samples, tz="UTC"):
    return read_series([open_recording(write_samples(tmp_path / "a.csv", samples), tz=tz)])[0]


def loudest_hz(images, framing):
    """The lowest rows are left out: they hold the mean."""
    return framing.frequencies_hz[6 + images.mean(axis=(0, 2))[6:].argmax()]


def density(mixture, times_min, frequencies_hz):
    points = np.stack(np.meshgrid(times_min, frequencies_hz), axis=-1)
    parts = mixture.dominant, mixture.other
    return sum(g.weight * multivariate_normal(g.mean, g.covariance).pdf(points) for g in parts)


def test_a_slow_rhythm_keeps_its_size_and_fast_fidgeting_shows_as_its_rms():
    slow = np.stack([0 * T_S, 0 * T_S, 1 + 0.1 * np.sin(2 * np.pi * 0.1 * T_S)])
    expected_mg = 1000 * (slow[2].reshape(60, 50).mean(axis=1) - 1)
    assert magnitude_mg(slow) == pytest.approx(expected_mg, abs=0.2)
    fast = np.stack([0 * T_S, 0 * T_S, 1 + 0.1 * np.sin(2 * np.pi * 4 * T_S)])
    assert magnitude_mg(fast) == pytest.approx(100 / np.sqrt(2), rel=0.04)
    assert magnitude_mg(fast[[2, 0, 1]] * [[-1], [1], [1]]) == pytest.approx(magnitude_mg(fast))


@pytest.mark.parametrize("fragment_s", FRAGMENTS_S)
@given(hz=st.floats(0.12, 0.42))
def test_a_rhythm_lights_the_row_of_its_frequency(fragment_s, hz):
    framing = Framing(fragment_s)
    image = framing.image(50 * np.sin(2 * np.pi * hz * np.arange(fragment_s)))
    assert image.shape == (ROWS, COLUMNS)
    assert loudest_hz(image[None], framing) == pytest.approx(hz, abs=0.01)


def test_a_burst_lights_the_column_of_its_time():
    fragment = np.where(np.abs(np.arange(1800) - 1300) < 10, 200.0, 0)
    column = HALF_HOUR.image(fragment).sum(axis=0).argmax()
    assert HALF_HOUR.times_min[column] == pytest.approx(1300 / 60, abs=1)


def test_fragments_follow_the_local_clock_and_one_with_a_gap_is_left_out(tmp_path):
    samples = swaying(22, 0.05, start="2026-03-02T05:48:00Z")  # 06:48 in Oslo
    kept = np.r_[: 600 * 13, 600 * 13 + 30 : len(samples)]
    series = series_of(tmp_path, Samples(samples.t_ns[kept], samples.xyz[kept], 10), "Europe/Oslo")
    clock = series.clock_minutes % 1440
    assert clock[series.starts(Framing(300, period="night"))].tolist() == [410, 415]
    assert clock[series.starts(Framing(300))].tolist() == [425]


def test_a_watch_on_a_table_gives_no_fragments(tmp_path):
    assert not len(series_of(tmp_path, swaying(65, 0, noise_g=0.002)).images(Framing(300)))


def test_counts_make_three_hour_fragments_without_their_stuck_spells(tmp_path):
    counts = count_days(np.random.default_rng(0), days=1)
    counts[10 * 60 + 30 : 12 * 60 + 40] = 7
    recording = open_recording(write_counts(tmp_path / "a.csv", counts), tz="UTC")
    series, _ = read_series([recording])
    starts = series.starts(Framing(10800, step_s=60))
    assert (series.clock_minutes[starts] % 1440 / 60).tolist() == [7, 13, 16, 19]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_map_peaks_on_what_decides_for_either_class(sign):
    image = np.ones((ROWS, COLUMNS), np.float32)
    found = window_map(lambda images: sign * 5 * np.nan_to_num(images[:, 20, 5]), image)
    assert found[20, 5] == found.max() == 1
    assert not found[:16].any()
    assert not found[:, 10:].any()
    assert np.ptp(MASKS.sum(axis=0)) == 0


def test_only_windows_over_ninety_percent_are_mapped():
    scores = np.array([0.95, 0.9, 0.5, 0.11, 0.05])
    assert confident_windows(scores, 9).tolist() == [0, 4]
    assert confident_windows(np.ones(100), 2).tolist() == [25, 75]


@pytest.mark.parametrize(
    ("dominant", "other"),
    [
        (Gaussian(60, 10, 4, 0.15, 0.04, 0.4), Gaussian(25, 22, 3, 0.35, 0.05, -0.3)),
        (Gaussian(80, 15, 7, 0.3, 0.08, 0.1), Gaussian(12, 6, 2, 0.08, 0.02, 0.2)),
        (Gaussian(40, 12, 5, 0.2, 0.03, -0.6), Gaussian(30, 17, 4, 0.27, 0.04, 0.5)),
    ],
)
def test_the_fit_recovers_a_known_mixture(dominant, other):
    axes = HALF_HOUR.times_min, HALF_HOUR.frequencies_hz
    pixel = np.diff(axes[0]).mean() * np.diff(axes[1]).mean()
    image = pixel * density(Mixture(dominant, other, 1), *axes)
    fit, _ = fit_or_reason(
        image + np.random.default_rng(0).normal(0, 0.002, image.shape), HALF_HOUR
    )
    assert astuple(fit.dominant) == pytest.approx(astuple(dominant), rel=0.03)
    assert astuple(fit.other) == pytest.approx(astuple(other), rel=0.03)
    assert fit.r_squared > 0.99


def test_a_map_without_a_fit_says_why(monkeypatch):
    assert fit_or_reason(np.zeros((ROWS, COLUMNS)), HALF_HOUR) == (None, "the map is flat")
    assert "90% confidence" in fit_or_reason(None, HALF_HOUR)[1]
    monkeypatch.setattr(gaussians, "_MAX_EVALUATIONS", 2)
    noise = np.random.default_rng(0).random((ROWS, COLUMNS))
    assert fit_or_reason(noise, HALF_HOUR) == (None, "the fit did not converge")


RANGES = (1, 50), (8, 22), (2, 5), (0.15, 0.35), (0.03, 0.08), (-0.7, 0.7)
GAUSSIANS = st.builds(Gaussian, *(st.floats(*each) for each in RANGES))
MIXTURES = st.builds(Mixture, GAUSSIANS, GAUSSIANS, st.just(1))


@given(MIXTURES, MIXTURES)
def test_the_divergence_agrees_with_numerical_integration(first, second):
    grid = np.linspace(-20, 50, 100), np.linspace(-0.3, 0.8, 100)
    p, q = density(first, *grid), density(second, *grid)
    integrated = -np.log((p * q).sum() / np.sqrt((p * p).sum() * (q * q).sum()))
    assert divergence(first, second) == pytest.approx(integrated, abs=1e-6)
    assert divergence(first, first) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("columns", "is_timed"), [(slice(None), False), (slice(2, 6), True)])
def test_a_time_is_named_only_for_a_map_that_has_one(columns, is_timed):
    image = np.zeros((ROWS, COLUMNS), np.float32)
    image[10:14, columns] = [[0.5], [1], [1], [0.5]]
    found = Explanation(
        "a model", HALF_HOUR, 8, 8, 8, 8, 0.9, image, *fit_or_reason(image, HALF_HOUR)
    )
    assert "0.19 Hz" in found.sentences()[1]
    assert ("minutes into the fragment" in found.sentences()[1]) == is_timed


def slow_recording(tmp_path, xyz, rate_hz):
    rows = (f"{1773478800 + n / rate_hz},{x},{y},{z}\n" for n, (x, y, z) in enumerate(xyz))
    (path := tmp_path / "slow.csv").write_text("time,x,y,z\n" + "".join(rows))
    return open_recording(path, tz="UTC")


def test_samples_at_the_papers_rate_are_taken_as_they_are_and_other_slow_ones_refused(tmp_path):
    xyz = np.random.default_rng(0).normal([0, 0, 1], 0.1, (1200, 3)).round(3)
    series, _ = read_series([slow_recording(tmp_path, xyz, 1)])
    # The RMS term of a held sample is not quite 0 in float32.
    assert series.values.ravel() == pytest.approx(1000 * (np.linalg.norm(xyz, axis=1) - 1), abs=0.5)
    with pytest.raises(BadInput, match=r"slow\.csv"):
        read_series([slow_recording(tmp_path, xyz, 1.5)])
