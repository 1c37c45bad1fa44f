import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats

from stillwatch_models.study.counts import complexity
from stillwatch_models.study.methods.daily_counts import inference
from stillwatch_models.study.methods.daily_counts.features import FEATURES, day_features


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def counts(rng):
    return np.rint(rng.gamma(0.8, 400, 420) * (rng.random(420) < 0.8))


def test_there_are_34_features(counts):
    assert tuple(day_features(counts)) == FEATURES
    assert len(set(FEATURES)) == 34


def test_statistics_agree_with_scipy(counts):
    per_minute, power = signal.periodogram(counts, scaling="spectrum")
    expected = {
        "skewness": stats.skew(counts),
        "kurtosis": stats.kurtosis(counts),
        "mad": stats.median_abs_deviation(counts),
        "trimmed_mean": stats.trim_mean(counts, 0.1),
        "gini": np.abs(counts[:, None] - counts).mean() / (2 * counts.mean()),
        "high_frequency_power": power[per_minute > 1 / 30.1].sum(),
        "low_frequency_power": power[(per_minute > 1 / 211) & (per_minute < 1 / 59)].sum(),
    }
    found = day_features(counts)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_entropy_and_autocorrelation_agree_with_tsfel_and_statsmodels(counts):
    tsfel = pytest.importorskip("tsfel.feature_extraction.features_utils")
    acf = pytest.importorskip("statsmodels.tsa.stattools").acf(counts, nlags=90)
    found = day_features(counts)
    theirs = tsfel.sample_entropy(counts, 2, 0.2 * counts.std())
    assert found["sample_entropy"] == pytest.approx(theirs)
    assert [found["autocorrelation_30"], found["autocorrelation_90"]] == pytest.approx(
        acf[[30, 90]]
    )


def test_a_staircase_has_the_shares_that_it_was_built_with():
    found = day_features(np.repeat([0.0, 40, 100, 500, 1000, 2000, 3000, 0], 60))
    expected = {
        **{"zero_percent": 25, "low_activity_percent": 37.5, "percent_1_to_100": 25},
        **{"percent_101_to_500": 12.5, "percent_501_to_1000": 12.5, "percent_1001_to_2000": 12.5},
        **{"mean": 830, "median": 300, "q25": 30, "q75": 1250, "p95": 3000, "m60": 3000},
        **{"amplitude": 3000, "above_mean_percent": 37.5, "fragmentation": 1 / 300},
        **{"heavy_tail_ratio": 2.4, "extreme_proportion": 0},
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_intensity_gradient_of_a_power_law_is_its_exponent():
    levels = np.arange(50, 1000, 100)
    counts = np.repeat(levels, np.rint(2e5 * levels**-1.5).astype(int)).astype(float)
    assert day_features(counts)["intensity_gradient"] == pytest.approx(-1.5, abs=0.02)


def test_a_slow_wave_has_its_power_in_the_low_band():
    found = day_features(100 + 50 * np.sin(2 * np.pi * np.arange(1440) / 180))
    assert found["low_frequency_power"] == pytest.approx(50**2 / 2)
    assert found["high_to_low_ratio"] == pytest.approx(0, abs=1e-9)
    assert found["autocorrelation_90"] == pytest.approx(-1350 / 1440)


def test_white_noise_has_the_known_answers(rng):
    days = [day_features(day) for day in rng.normal(1000, 100, (12, 1440))]
    means = {name: np.mean([day[name] for day in days]) for name in FEATURES}
    assert means["dfa_exponent"] == pytest.approx(0.5, abs=0.03)
    # Two independent values lie within 0.2 SD of each other with this chance.
    matching = 2 * stats.norm.cdf(0.2 / np.sqrt(2)) - 1
    assert means["sample_entropy"] == pytest.approx(-np.log(matching), abs=0.04)
    assert means["lempel_ziv"] == pytest.approx(1, abs=0.08)
    assert means["variability_ratio"] == pytest.approx(np.sqrt(2), abs=0.02)


def test_dfa_of_a_random_walk_is_one_and_a_half(rng):
    walks = rng.normal(size=(30, 1440)).cumsum(axis=1)
    assert np.mean([complexity.dfa_exponent(w) for w in walks]) == pytest.approx(1.5, abs=0.05)


def test_a_repeating_pattern_is_simple(rng):
    pattern, noise = np.tile([0.0, 300, 100, 700], 200), rng.random(800)
    assert complexity.sample_entropy(pattern) == 0
    assert complexity.permutation_lempel_ziv(pattern) < 0.03
    assert complexity.permutation_lempel_ziv(noise) > 0.5


@pytest.mark.parametrize(
    ("text", "phrases"), [(b"0001101001000101", 6), (b"0000", 2), (b"010101", 3), (b"0", 1)]
)
def test_lempel_ziv_phrases(text, phrases):
    assert complexity.count_phrases(text) == phrases


def test_missing_minutes_are_not_taken_for_rest():
    segment = np.full(420, 200.0)
    segment[100:190] = np.nan
    found = day_features(segment)
    assert (found["mean"], found["zero_percent"], found["fragmentation"]) == (200, 0, 0)


@given(
    measured=arrays(float, st.integers(60, 200), elements=st.floats(0, 1e6, allow_subnormal=False)),
    gap_at=st.integers(0, 60),
)
def test_features_are_always_finite(measured, gap_at):
    segment = np.insert(measured, gap_at, [np.nan] * 30)
    assert np.isfinite(list(day_features(segment).values())).all()


def test_a_planted_difference_alone_survives_correction(rng):
    cases, controls = rng.normal(size=(2, 200, 34))
    cases[:, 5] += 1
    found = inference.compare_groups(cases, controls, seed=0)
    assert np.flatnonzero(found["brunner_munzel_q"] < 0.01).tolist() == [5]
    assert np.flatnonzero(found["mann_whitney_q"] < 0.01).tolist() == [5]
    assert found["cohens_d"][5] == pytest.approx(1, abs=0.2)
    assert np.mean(found["case_high"] - found["case_low"]) == pytest.approx(3.92 / 200**0.5, 0.05)
    assert np.flatnonzero(inference.kruskal_wallis([cases, controls])[1] < 0.01).tolist() == [5]


def test_groups_that_do_not_overlap_differ_and_constant_features_do_not():
    controls = np.column_stack((np.arange(10.0), np.ones(10)))
    found = inference.compare_groups(controls + np.array([50, 0]), controls, seed=0)
    assert found["brunner_munzel_q"][0] < 0.001
    assert found["brunner_munzel_q"][1] == 1


def test_icc_is_that_of_shrout_and_fleiss():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    subjects = list(np.array(ratings, float)[:, :, None])
    assert inference.intraclass_correlation(subjects) == pytest.approx([0.17], abs=0.005)


def test_variation_drift_and_correlation(counts):
    rising = np.array([[1.0, 5], [2, 5], [3, 5]])
    assert inference.variation([rising, 2 * rising]) == pytest.approx([0.5, 0])
    np.testing.assert_allclose(inference.drift([rising, rising]), [1, np.nan])
    table = counts.reshape(-1, 4)
    assert inference.spearman(table) == pytest.approx(stats.spearmanr(table).statistic)


def test_scaling_keeps_the_distances_of_three_dimensional_data(rng):
    rows = np.vstack((rng.random((20, 3)), np.zeros(3), np.ones(3)))
    points, share = inference.scale_to_three(np.column_stack((rows, np.ones(22))))
    assert share == pytest.approx(1)
    assert np.linalg.norm(points - points[0], axis=1) == pytest.approx(
        np.linalg.norm(rows - rows[0], axis=1)
    )
