"""How irregular a series is."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stillwatch_models.study.counts.clock import Values

# Smaller boxes bias the exponent upwards.
_SMALLEST_BOX = 10
_BOX_SIZES = 12
# Castillo-Gutierrez 2025: templates of 2 within 0.2 SD, and ordinal patterns of 3.
_TOLERANCE_SD = 0.2
_PATTERN_LENGTH = 3


def dfa_exponent(series: Values) -> float:
    """Detrended fluctuation analysis (Peng 1994): 0.5 for white noise, 1.5 for a random walk."""
    profile = np.cumsum(series - series.mean())
    sizes = np.unique(np.geomspace(_SMALLEST_BOX, len(series) // 4, _BOX_SIZES).round().astype(int))
    fluctuations = np.array([_fluctuation(profile, size) for size in sizes])
    if not np.all(fluctuations > 1e-9):
        return 0.0
    return float(np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0])


def _fluctuation(profile: Values, size: int) -> float:
    boxes = profile[: len(profile) // size * size].reshape(-1, size)
    ramp = np.arange(size) - (size - 1) / 2
    trends = boxes.mean(axis=1, keepdims=True) + np.outer(boxes @ ramp / (ramp @ ramp), ramp)
    return float(np.sqrt(np.mean((boxes - trends) ** 2)))


def sample_entropy(series: Values) -> float:
    """Richman and Moorman 2000: how seldom two matching pairs of minutes match in a third."""
    tolerance = _TOLERANCE_SD * series.std()
    # Ranks turn each comparison into one of small integers, which is several times quicker.
    ordered = np.sort(series)
    rank, lowest, beyond = (
        np.searchsorted(ordered, values, side).astype(np.int16)  # type: ignore[call-overload]
        for values, side in (
            (series, "left"),
            (series - tolerance, "left"),
            (series + tolerance, "right"),
        )
    )
    close = (rank >= lowest[:, None]) & (rank < beyond[:, None])
    pairs = close[:-2, :-2] & close[1:-1, 1:-1]
    templates = len(pairs)
    matches = np.count_nonzero(pairs) - templates
    longer = np.count_nonzero(pairs & close[2:, 2:]) - templates
    # With no match at all, the estimate is the highest that a series of this length can give.
    return math.log(matches / longer if longer else templates * (templates - 1) / 2)


def lempel_ziv(series: Values) -> float:
    """The complexity of the minutes above and below the median: near 1 for coin tosses."""
    return _normalised_phrases((series > np.median(series)).astype(np.uint8), alphabet=2)


def permutation_lempel_ziv(series: Values) -> float:
    """Bai 2015: the complexity of the rises and falls. Equal counts rank in order of time."""
    orders = np.argsort(sliding_window_view(series, _PATTERN_LENGTH), axis=1, kind="stable")
    patterns = orders @ _PATTERN_LENGTH ** np.arange(_PATTERN_LENGTH)
    return _normalised_phrases(patterns.astype(np.uint8), math.factorial(_PATTERN_LENGTH))


def _normalised_phrases(symbols: NDArray[np.uint8], alphabet: int) -> float:
    return count_phrases(symbols.tobytes()) * math.log(len(symbols), alphabet) / len(symbols)


def count_phrases(text: bytes) -> int:
    """Lempel and Ziv 1976: a phrase ends once it can no longer be copied from an earlier start."""
    phrases = start = 0
    while start < len(text):
        stop, found = start + 1, 0
        while stop <= len(text) and (found := text.find(text[start:stop], found, stop - 1)) >= 0:
            stop += 1
        phrases, start = phrases + 1, stop
    return phrases
