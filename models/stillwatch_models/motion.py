"""A minute of movement in a form that any watch, wrist and orientation gives alike.

Features are built only from the lengths of these vectors and the angles between them, so turning
or mirroring the axes changes nothing. Every function takes leading batch axes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.resample import MINUTE_POINTS, RATE_HZ

MOTION_HZ = 20
WINDOW_S = 10
WINDOWS = 2 * 60 // WINDOW_S - 1

_PAD_S = 2
_PADDED_S = 60 + 2 * _PAD_S
_FREQUENCIES_HZ = np.fft.rfftfreq(_PADDED_S * MOTION_HZ, 1 / MOTION_HZ)
_GRID_POINTS = np.arange(60 * MOTION_HZ) * RATE_HZ // MOTION_HZ
# The widest range of any wrist logger. Beyond it lies corrupt data, which would overflow float32.
_LIMIT_G = 16


def _low_pass(cutoff_hz: float, order: int) -> Floats:
    """Return the gain of a Butterworth filter that is run forwards and backwards."""
    return np.asarray(1 / (1 + (_FREQUENCIES_HZ / cutoff_hz) ** (2 * order)), dtype=np.float32)


_SEEN = _low_pass(5.5, 5)  # a 12.5 Hz watch sees nothing above 6.25 Hz
_POSTURE = _low_pass(0.35, 2)  # under the arm swing of the slowest walk, about 0.6 Hz
_BANDS = np.stack([_POSTURE, _SEEN - _POSTURE, _SEEN - _low_pass(1.5, 3)])
_GAINS = _BANDS * (MOTION_HZ / RATE_HZ) ** 0.5  # the way back has fewer points


@dataclass(frozen=True)
class Motion:
    """A minute at 20 Hz, split by frequency. Vectors have shape `(..., 3, 1200)` and are in g.

    Attributes:
        gravity: what changes slower than 0.35 Hz, which is the wrist's posture.
        down: the direction of `gravity`.
        moving: the rest, up to 5.5 Hz.
        quick: the part of `moving` above 1.5 Hz.
        turn_rad_s: how fast `down` turns, shape `(..., 1200)`.
        present: 1 where there was a measurement and 0 in gaps, shape `(..., 1200)`.
    """

    gravity: Floats
    down: Floats
    moving: Floats
    quick: Floats
    turn_rad_s: Floats
    present: Floats


def split_motion(grid: Floats) -> Motion:
    """Split minutes of the 50 Hz grid, shape `(..., 3, 3000)` with NaN in gaps."""
    present = np.asarray(np.isfinite(grid).all(axis=-2))
    signal = np.clip(grid if present.all() else _span_gaps(grid, present), -_LIMIT_G, _LIMIT_G)
    # Filtering around the first point keeps a constant signal exactly constant.
    origin = signal[..., :1]
    pad = _PAD_S * RATE_HZ
    padded = np.concatenate([signal[..., pad:0:-1], signal, signal[..., -2 : -pad - 2 : -1]], -1)
    padded -= origin
    # Without a `norm`, NumPy transforms float32 in float64, at several times the cost.
    spectrum = np.fft.rfft(padded, norm="ortho")[..., None, :, : len(_FREQUENCIES_HZ)]
    bands = np.fft.irfft(spectrum * _GAINS[:, None], norm="ortho").astype(np.float32, copy=False)
    bands = bands[..., _PAD_S * MOTION_HZ : -_PAD_S * MOTION_HZ]
    gravity = bands[..., 0, :, :] + origin
    down = gravity / np.maximum(length(gravity), 1e-3)[..., None, :]
    turn_rad_s = length(np.diff(down, append=down[..., -1:])) * MOTION_HZ
    kept = present.take(_GRID_POINTS, axis=-1).astype(np.float32)
    return Motion(gravity, down, bands[..., 1, :, :], bands[..., 2, :, :], turn_rad_s, kept)


def _span_gaps(grid: Floats, present: NDArray[np.bool_]) -> Floats:
    """Draw straight lines across gaps so that the filters don't ring. No feature counts them."""
    spanned = np.zeros_like(grid)
    points = np.arange(MINUTE_POINTS)
    for minute in np.ndindex(present.shape[:-1]):
        known = points[present[minute]]
        for axis in range(3 if len(known) else 0):
            spanned[minute][axis] = np.interp(points, known, grid[minute][axis, known])
    return spanned


def dot(first: Floats, second: Floats) -> Floats:
    """Return the dot product of two series of vectors, each of shape `(..., 3, n)`."""
    product: Floats = np.einsum("...an,...an->...n", first, second)
    return product


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def windows(series: Floats) -> Floats:
    """Cut a minute `(..., n)` into windows that overlap by half, `(..., WINDOWS, points)`."""
    halves = series.reshape(*series.shape[:-1], WINDOWS + 1, -1)
    return np.concatenate([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)


def each_second(series: Floats, present: Floats) -> Floats:
    """Return the mean over the measured points of each second, or 0 if it has none."""
    shape = (60, MOTION_HZ)
    kept = present.reshape(*present.shape[:-1], *shape)
    totals = np.einsum("...n,...n->...", series.reshape(*series.shape[:-1], *shape), kept)
    means: Floats = totals / np.maximum(kept.sum(axis=-1), 1)
    return means
