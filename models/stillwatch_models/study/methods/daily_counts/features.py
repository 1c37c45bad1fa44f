"""The 34 features of a day, or of a window of one, in Castillo-Gutierrez 2025."""

from itertools import pairwise
from typing import SupportsFloat

import numpy as np

from stillwatch_models.study.counts import complexity
from stillwatch_models.study.counts.clock import Values

# As everywhere in Stillwatch, a day needs an hour of wear. `m60` needs as much.
MIN_MEASURED_MINUTES = 60

_RANGE_EDGES = (0, 100, 500, 1000, 2000)
# At or below this, an Actiwatch takes its wearer to be at rest.
_REST_COUNT = 40
_GRADIENT_BIN_COUNTS = 100
_HIGH_BAND_PER_MINUTE = (1 / 30, 1 / 2)
_LOW_BAND_PER_MINUTE = (1 / 210, 1 / 60)
_LAGS_MINUTES = (30, 90)


def day_features(segment: Values) -> dict[str, float]:
    """Return the features of consecutive minutes. Missing ones are NaN, and are left out.

    A ratio of nothing to nothing is 0, so that every feature is finite.
    """
    measured = np.flatnonzero(~np.isnan(segment))
    counts, segment = segment[measured], segment[measured[0] : measured[-1] + 1]
    features = _distribution(counts) | _intensity(counts) | _succession(segment) | _rhythm(segment)
    features |= {
        "dfa_exponent": complexity.dfa_exponent(counts),
        "sample_entropy": complexity.sample_entropy(counts),
        "lempel_ziv": complexity.lempel_ziv(counts),
        "permutation_lempel_ziv": complexity.permutation_lempel_ziv(counts),
    }
    return {name: float(value) for name, value in features.items()}


def _distribution(counts: Values) -> dict[str, float]:
    ordered, n = np.sort(counts), len(counts)
    q25, median, q75, p90, p95, p99 = np.percentile(ordered, (25, 50, 75, 90, 95, 99))
    deviations = _deviations(ordered)
    variance = np.mean(deviations**2)
    return {
        "mean": ordered.mean(),
        "sd": np.sqrt(variance),
        "median": median,
        "zero_percent": 100 * np.mean(ordered == 0),
        "q25": q25,
        "q75": q75,
        "p95": p95,
        "skewness": _ratio(np.mean(deviations**3), variance**1.5),
        "kurtosis": _ratio(np.mean(deviations**4) - 3 * variance**2, variance**2),
        "mad": np.median(np.abs(ordered - median)),
        "trimmed_mean": ordered[n // 10 : n - n // 10].mean(),
        "amplitude": ordered[-1] - ordered[0],
        "m60": ordered[-60:].mean(),
        "above_mean_percent": 100 * np.mean(deviations > 0),
        "gini": _ratio((2 * np.arange(n) - n + 1) @ ordered, n * ordered.sum()),
        # A count of 1 is the least that is not nothing, so a mostly still day stays finite.
        "heavy_tail_ratio": p99 / max(q75, 1),
        "extreme_proportion": np.mean(ordered > p90),
    }


def _intensity(counts: Values) -> dict[str, float]:
    ranges = {
        f"percent_{low + 1}_to_{high}": 100 * np.mean((counts > low) & (counts <= high))
        for low, high in pairwise(_RANGE_EDGES)
    }
    return ranges | {
        "low_activity_percent": 100 * np.mean(counts <= _REST_COUNT),
        "intensity_gradient": _intensity_gradient(counts),
    }


def _intensity_gradient(counts: Values) -> float:
    """Rowlands 2018: the log-log slope of the time spent at each intensity."""
    bins, minutes = np.unique(counts // _GRADIENT_BIN_COUNTS, return_counts=True)
    if len(bins) < 2:
        return 0.0
    return float(np.polyfit(np.log(bins + 0.5), np.log(minutes), 1)[0])


def _succession(segment: Values) -> dict[str, float]:
    adjacent = ~np.isnan(np.diff(segment))
    now, then = segment[:-1][adjacent], segment[1:][adjacent]
    active = now > _REST_COUNT
    mean_square_step = _ratio(np.sum((then - now) ** 2), len(now))
    return {
        "variability_ratio": _ratio(np.sqrt(mean_square_step), np.nanstd(segment)),
        "fragmentation": _ratio(np.sum(active & (then <= _REST_COUNT)), np.sum(active)),
    }


def _rhythm(segment: Values) -> dict[str, float]:
    # A missing minute is put at the mean, where it adds nothing, so the others keep their times.
    deviations = np.nan_to_num(_deviations(segment))
    minutes, measured = len(segment), np.count_nonzero(~np.isnan(segment))
    power = np.abs(np.fft.rfft(deviations)) ** 2 / (minutes * measured)
    power[1 : (minutes + 1) // 2] *= 2
    per_minute = np.arange(len(power)) / minutes
    high, low = (
        power[(per_minute >= slowest) & (per_minute <= fastest)].sum()
        for slowest, fastest in (_HIGH_BAND_PER_MINUTE, _LOW_BAND_PER_MINUTE)
    )
    energy = deviations @ deviations
    return {
        "high_frequency_power": high,
        "low_frequency_power": low,
        "high_to_low_ratio": _ratio(high, low),
    } | {
        f"autocorrelation_{lag}": _ratio(deviations[:-lag] @ deviations[lag:], energy)
        for lag in _LAGS_MINUTES
    }


def _deviations(counts: Values) -> Values:
    """Subtract the mean in two steps, so that a constant gives exact zeros."""
    shifted = counts - np.nanmin(counts)
    return np.asarray(shifted - np.nanmean(shifted))


def _ratio(above: SupportsFloat, below: SupportsFloat) -> float:
    return float(above) / float(below) if float(below) > 1e-9 else 0.0


FEATURES = tuple(day_features(np.zeros(MIN_MEASURED_MINUTES)))
