"""Spreads, ranks, and the interval of a difference between two sets of days."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

# With fewer, resampling has too little to draw from, and its interval cannot be trusted.
MIN_COMPARED_DAYS = 5
CONFIDENCE = 0.95
_RESAMPLES = 4000
_SPREAD_PERCENTILES = (5, 25, 50, 75, 95)

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Spread:
    """Scores at five percentiles."""

    p5: float
    p25: float
    p50: float
    p75: float
    p95: float

    @classmethod
    def of(cls, scores: Values) -> "Spread":
        return cls(*np.percentile(scores, _SPREAD_PERCENTILES).round(3).tolist())

    @classmethod
    def of_reference(cls, reference: Mapping[int, float]) -> "Spread":
        percentiles, scores = zip(*sorted(reference.items()), strict=True)
        return cls(*np.interp(_SPREAD_PERCENTILES, percentiles, scores).round(3).tolist())


def mean_score(scores: Values | Sequence[float]) -> float | None:
    """Return the mean in whole thousandths, rounded as a stored slot or day is."""
    if not len(scores):
        return None
    return round(float(np.rint(np.asarray(scores) * 1000).sum()) / len(scores)) / 1000


def percent_below(score: float, others: Values) -> int:
    """Return the percentage of `others` under a score. A tie counts as half."""
    return round(50 * float(np.mean(others < score) + np.mean(others <= score)))


def reference_percentile(score: float, reference: Mapping[int, float]) -> int:
    """Return a score's place in a model's reference, held to the percentiles that it lists."""
    percentiles, scores = zip(*sorted(reference.items()), strict=True)
    return round(float(np.interp(score, scores, percentiles)))


def difference_interval(before: Sequence[float], after: Sequence[float]) -> tuple[float, float]:
    """Return a 95% interval for the mean day of `after` minus that of `before`.

    Whole days are resampled, because the minutes of one day are far from independent. A plain
    percentile interval is too narrow for a week or two of days, so its tails are moved out to
    where Student's t puts them (the expanded percentile interval).
    """
    rng = np.random.default_rng(0)  # the same days always give the same interval
    means = [
        rng.choice(np.sort(days), (_RESAMPLES, len(days))).mean(axis=1) for days in (before, after)
    ]
    fewest = min(len(before), len(after))
    t = stdtrit(_welch_freedom(before, after), (1 + CONFIDENCE) / 2)
    tail = float(ndtr(-t * math.sqrt(fewest / (fewest - 1))))
    low, high = np.quantile(means[1] - means[0], [tail, 1 - tail]).tolist()
    return round(low, 3), round(high, 3)


def _welch_freedom(*samples: Sequence[float]) -> float:
    sizes = np.array([len(days) for days in samples])
    variances = np.array([np.var(days, ddof=1) + 1e-12 for days in samples]) / sizes
    return float(variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum())
