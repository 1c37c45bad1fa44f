"""Bouts above and below a threshold: how long they last, and their shape (Ochab 2019).

A measure that the bouts cannot give is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np

from stillwatch_models.study.counts.clock import Values

# The paper fixes the stretched exponential's second parameter.
_BETA = 0.5
_MIN_FITTED_POINTS = 3
# A shorter bout has next to no shape.
_MIN_SHAPED_MINUTES = 5


def find_bouts(day: Values, threshold: float) -> tuple[list[Values], list[Values]]:
    """Return the active bouts and the rests, less the threshold.

    The first and the last are left out, since the day's ends cut them short.
    """
    whole = np.split(day - threshold, np.flatnonzero(np.diff(day > threshold)) + 1)[1:-1]
    return [bout for bout in whole if bout[0] > 0], [bout for bout in whole if bout[0] <= 0]


def durations(bouts: Sequence[Values]) -> Values:
    return np.array([len(bout) for bout in bouts], np.float64)


def power_law_exponent(lengths: Values) -> float:
    """Return gamma, where the share of lengths from `a` up is `a ** -gamma`."""
    length, share = _survival(lengths)
    return -_slope(np.log(length), np.log(share))


def stretched_exponential_rate(lengths: Values) -> float:
    """Return alpha, where the share of lengths from `a` up is `exp(-alpha * a ** 0.5)`."""
    length, share = _survival(lengths)
    return -_slope(length**_BETA, np.log(share))


def size_exponent(bouts: Sequence[Values]) -> float:
    """Return mu, where the mean area of the bouts that last `T` grows as `T ** mu`."""
    length, kind, count = np.unique(durations(bouts), return_inverse=True, return_counts=True)
    mean_area = np.bincount(kind, [bout.sum() for bout in bouts]) / count
    return _slope(np.log(length), np.log(mean_area))


def shape_skewness(bouts: Sequence[Values]) -> float:
    """Return the skewness in time of the mean bout: above 0 if bouts peak early and tail off."""
    shaped = [bout for bout in bouts if len(bout) >= _MIN_SHAPED_MINUTES]
    if not shaped:
        return math.nan
    time = np.concatenate([(np.arange(len(bout)) + 0.5) / len(bout) for bout in shaped])
    weight = np.concatenate([bout / bout.sum() for bout in shaped]) / len(shaped)
    offset = time - weight @ time
    return float(weight @ offset**3 / (weight @ offset**2) ** 1.5)


def _survival(lengths: Values) -> tuple[Values, Values]:
    length, count = np.unique(lengths, return_counts=True)
    return length, np.cumsum(count[::-1])[::-1] / len(lengths)


def _slope(x: Values, y: Values) -> float:
    return float(np.polyfit(x, y, 1)[0]) if len(x) >= _MIN_FITTED_POINTS else math.nan
