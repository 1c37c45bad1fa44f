"""Occlusion maps (Zeiler and Fergus 2014), as in section 3.2.1 of Amado-Caballero et al. 2023."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import COLUMNS, ROWS

CONFIDENT_ABOVE = 0.9
NONE_CONFIDENT = f"no window was classified with over {CONFIDENT_ABOVE:.0%} confidence"
MASK_PIXELS = 4
_STRIDE_PIXELS = 2

# From images to the log-odds that each is a case's. NaN hides a pixel.
LogOdds = Callable[[Floats], Floats]


def _bands(pixels: int) -> NDArray[np.bool_]:
    """The mask hangs over the edges, so that every pixel is hidden equally often."""
    firsts = np.arange(_STRIDE_PIXELS - MASK_PIXELS, pixels, _STRIDE_PIXELS)[:, None]
    return np.asarray((firsts <= np.arange(pixels)) & (np.arange(pixels) < firsts + MASK_PIXELS))


MASKS = (_bands(ROWS)[:, None, :, None] & _bands(COLUMNS)[:, None, :]).reshape(-1, ROWS, COLUMNS)


def is_confident(scores: Floats | float) -> NDArray[np.bool_]:
    """Say whether the network gives one class or the other more than 90%."""
    return np.asarray(np.maximum(scores, np.subtract(1, scores)) > CONFIDENT_ABOVE)


def confident_windows(scores: Floats, at_most: int) -> NDArray[np.intp]:
    """Return which windows to map. If too many are confident, they are taken evenly over time."""
    confident = np.flatnonzero(is_confident(scores))
    return confident[evenly(len(confident), at_most)]


def evenly(count: int, at_most: int) -> NDArray[np.intp]:
    taken = min(count, at_most)
    return ((np.arange(taken) + 0.5) * count / max(taken, 1)).astype(np.intp)


def window_map(log_odds: LogOdds, image: Floats) -> Floats:
    """Return how much hiding each pixel weakens the network's decision, from -1 to 1.

    The fall is in log-odds. A confident window's probability hardly moves under a small mask.
    """
    odds = log_odds(np.concatenate((image[None], np.where(MASKS, np.float32(np.nan), image))))
    falls = (odds[0] - odds[1:]) * np.sign(odds[0])
    summed = np.einsum("m,mrc->rc", falls, MASKS)
    return np.asarray(summed / max(np.abs(summed).max(), 1e-12), np.float32)


def mean_map(maps: Sequence[Floats]) -> Floats:
    """Return a person's map, from 0 to 1. What speaks against the decision on average is 0."""
    return np.asarray(np.mean(maps, axis=0).clip(0), np.float32)


def pack_map(image: Floats) -> bytes:
    """Return a window's map as a signed byte for each pixel, row by row from 0 Hz."""
    return bytes(np.rint(image * 127).astype(np.int8).tobytes())


def unpack_map(packed: bytes) -> Floats:
    return np.asarray(np.frombuffer(packed, np.int8).reshape(ROWS, COLUMNS) / 127, np.float32)
