"""How one minute's activity leads to the next (Ochab 2019, appendix A).

A measure that a series cannot give, as when it is constant, is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stillwatch_models.study.counts.clock import Marks, Values
from stillwatch_models.study.counts.complexity import count_phrases

_RETURN_BINS = 20
# The rest are the paper's.
_SKEWED_MINUTES = 12 * 60
_LONGEST_LAG_MINUTES = 500
_PIECE_MINUTES = 60
_AHEAD_MINUTES = 20
_NEIGHBOURS = 5


def increment_kurtosis(parts: Sequence[Values]) -> float:
    """Return the kurtosis of the changes within the parts: 3 for Gaussian noise."""
    steps = np.concatenate([np.diff(part) for part in parts])
    variance = steps.var()
    return float(np.mean((steps - steps.mean()) ** 4) / variance**2) if variance else math.nan


def return_map(parts: Sequence[Values]) -> tuple[float, float]:
    """Return the level to which activity is drawn, and the mean square of the pull.

    The map is the next minute's mean against this minute's, in bins of equal numbers. The level
    is the highest at which the map falls through the diagonal.
    """
    now = np.concatenate([part[:-1] for part in parts])
    change = np.concatenate([np.diff(part) for part in parts])
    edges = np.quantile(now, np.arange(1, _RETURN_BINS) / _RETURN_BINS)
    _, bins, sizes = np.unique(np.searchsorted(edges, now), return_inverse=True, return_counts=True)
    level, pull = np.bincount(bins, now) / sizes, np.bincount(bins, change) / sizes
    deviation = float(np.average(pull**2, weights=sizes))
    falls = np.flatnonzero((pull[:-1] > 0) & (pull[1:] <= 0))
    if not len(falls):
        return math.nan, deviation
    around = [falls[-1] + 1, falls[-1]]
    return float(np.interp(0, pull[around], level[around])), deviation


def skewed_difference(day: Values) -> float:
    """Return equation A1, averaged over lags: above 0 if rises are steeper than falls."""
    x = day[:_SKEWED_MINUTES] - day[:_SKEWED_MINUTES].mean()
    ones, square = np.ones_like(x), x * x

    def lagged(later: Values, earlier: Values) -> Values:
        return np.correlate(later, earlier, "full")[len(x) :][:_LONGEST_LAG_MINUTES]

    # The powers of (later - earlier) are multiplied out, so that all lags come at once.
    cubes = lagged(x**3, ones) - 3 * lagged(square, x) + 3 * lagged(x, square) - lagged(ones, x**3)
    squares = lagged(square, ones) - 2 * lagged(x, x) + lagged(ones, square)
    varies = squares > 1e-9 * square.sum()
    return float(np.mean(cubes[varies] / squares[varies])) if varies.any() else math.nan


def prediction_error(day: Values) -> float:
    """Return equation A2: 0 for a perfect forecast, and 1 for one as good as the day's mean.

    Each half of the day is forecast from the hours most like it in the other half.
    """
    if not day.var():
        return math.nan
    first, second = (
        sliding_window_view(half, _PIECE_MINUTES + _AHEAD_MINUTES)
        for half in np.array_split(day, 2)
    )
    return float((_forecast_error(first, second) + _forecast_error(second, first)) / 2 / day.var())


def _forecast_error(known: Values, tested: Values) -> float:
    pasts, asked = (np.ascontiguousarray(pieces[:, :_PIECE_MINUTES]) for pieces in (known, tested))
    # The squared distance, less a term that is the same for all of a row's candidates.
    distances = (pasts**2).sum(axis=1) - 2 * asked @ pasts.T
    nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    forecast = known[:, _PIECE_MINUTES:][nearest].mean(axis=1)
    return float(np.mean((forecast - tested[:, _PIECE_MINUTES:]) ** 2))


def lempel_ziv(marks: Marks) -> float:
    """Return the complexity of a binary sequence: near 1 for coin tosses, near 0 if it repeats."""
    return count_phrases(marks.tobytes()) * math.log2(len(marks)) / len(marks)
