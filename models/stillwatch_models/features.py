"""The window statistics of LemurDx (Arakawa et al. 2023, section 7.1).

Twelve statistics of each axis, and the same twelve of its one-sided FFT magnitude.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats

STATISTICS = (
    *("max", "min", "range", "sd", "mean", "median", "iqr"),
    *("skew", "kurtosis", "zero_crossings", "energy", "peaks"),
)
FEATURE_NAMES = tuple(
    f"{axis}_{domain}{statistic}"
    for axis in "xyz"
    for domain in ("", "fft_")
    for statistic in STATISTICS
)
_MIN_WINDOW_POINTS = 4
# Windows are taken in blocks of about this many values, which stay in the processor's cache.
_BLOCK_VALUES = 400_000


def window_features(xyz: ArrayLike, rate_hz: float, window_s: float) -> tuple[Floats, list[str]]:
    """Return 72 features for each whole window of a recording, and their names.

    Args:
        xyz: evenly spaced samples in g, with shape `(n, 3)`.
        rate_hz: their rate.
        window_s: the length of a window. Windows do not overlap, and a partial last one is
            left out.

    Example:
        >>> values, names = window_features(np.ones((500, 3)), rate_hz=50, window_s=5)
        >>> values.shape, names[3], names[-1]
        ((2, 72), 'x_sd', 'z_fft_peaks')
    """
    samples = np.asarray(xyz, dtype=np.float32)
    if samples.ndim != 2 or samples.shape[1] != 3:
        raise BadInput(f"xyz must have shape (n, 3), not {samples.shape}.")
    if not (rate_hz > 0 and _MIN_WINDOW_POINTS <= rate_hz * window_s < math.inf):
        raise BadInput(
            f"A window needs at least {_MIN_WINDOW_POINTS} samples, and {window_s} s at "
            f"{rate_hz} Hz does not give that. Check rate_hz and window_s."
        )
    if not np.isfinite(samples).all():
        raise BadInput("xyz holds NaN or infinite values. Cut the recording at its gaps first.")
    points = round(rate_hz * window_s)
    count = int((len(samples) + 1e-6) / (rate_hz * window_s))
    # At 12.5 Hz a 5 s window is 62.5 samples: each starts on time, so that they do not drift.
    starts = np.minimum(np.arange(count) * (rate_hz * window_s) + 1e-6, len(samples) - points)
    values = np.empty((count, len(FEATURE_NAMES)), dtype=np.float32)
    block = max(1, _BLOCK_VALUES // (3 * points))
    for first in range(0, count, block):
        windows = _windows_at(samples, starts[first : first + block].astype(np.intp), points)
        values[first : first + block] = features_of_windows(windows)
    return values, list(FEATURE_NAMES)


def _windows_at(samples: Floats, starts: NDArray[np.intp], points: int) -> Floats:
    if starts[-1] - starts[0] == points * (len(starts) - 1):
        run = samples[starts[0] : starts[-1] + points]
        return run.reshape(-1, points, 3).transpose(0, 2, 1)
    return samples.take(starts[:, None] + np.arange(points), axis=0).transpose(0, 2, 1)


def features_of_windows(windows: Floats) -> Floats:
    """Return the features of windows with shape `(count, 3, points)`, a row for each."""
    from scipy.fft import rfft  # slow to import, and a replay may never need it

    rows = np.array(windows, order="C").reshape(-1, windows.shape[-1])
    values = np.empty((2, len(STATISTICS), len(rows)), dtype=np.float32)
    centred = _describe(rows, values[0])
    spectrum = np.abs(rfft(centred))
    spectrum[:, 0] = 0  # the mean is gone; what is left of it is rounding
    _describe(spectrum, values[1])
    return values.transpose(2, 0, 1).reshape(-1, len(FEATURE_NAMES))


def _describe(rows: Floats, out: Floats) -> Floats:
    """Write each row's statistics to `out`, and return the centred rows. Overwrites `rows`."""
    high, low, spread, sd, mean, median, iqr, skew, kurtosis, crossings, energy, peaks = out
    points = rows.shape[1]
    peaks[:] = _count_peaks(rows)
    # Measuring from the first value makes a constant row exactly zero, and saves precision.
    centred: Floats = rows - rows[:, :1]
    shift = np.einsum("rp->r", centred) / points
    centred -= shift[:, None]
    mean[:] = rows[:, 0] + shift
    crossings[:] = _count_crossings(centred)

    rows.sort(axis=1)
    high[:], low[:], median[:] = rows[:, -1], rows[:, 0], _quantile(rows, 0.5)
    spread[:] = high - low
    iqr[:] = _quantile(rows, 0.75) - _quantile(rows, 0.25)

    squares = np.square(centred, out=rows)
    variance = np.vecdot(centred, centred).astype(np.float64) / points
    sd[:] = np.sqrt(variance)
    energy[:] = points * (variance + np.square(mean, dtype=np.float64))
    varies = variance > 1e-18  # below this the fourth powers vanish in float32
    variance[~varies] = np.inf
    skew[:] = np.vecdot(squares, centred) / (points * variance * np.sqrt(variance))
    kurtosis[:] = np.vecdot(squares, squares) / (points * variance * variance) - 3 * varies
    return centred


def _quantile(ordered: Floats, share: float) -> Floats:
    index, fraction = divmod(share * (ordered.shape[1] - 1), 1)
    below, above = ordered[:, int(index)], ordered[:, int(index) + 1]
    return np.asarray(below + (above - below) * fraction)


def _count_crossings(centred: Floats) -> NDArray[np.integer]:
    above = (centred > 0).ravel()
    marks = np.empty(centred.shape, dtype=np.bool_)
    np.not_equal(above[1:], above[:-1], out=marks.ravel()[:-1])
    marks[:, -1] = False
    return _count_in_rows(marks)


def _count_peaks(rows: Floats) -> NDArray[np.integer]:
    """Count local maxima as `scipy.signal.find_peaks` does: a flat top is one peak."""
    # Comparing the flattened rows is much faster than row by row. Each row's last step leads
    # into the next row: it counts as neither a rise, a fall nor level.
    flat = rows.ravel()
    rises, falls, marks = np.empty((3, *rows.shape), dtype=np.bool_)
    np.greater(flat[1:], flat[:-1], out=rises.ravel()[:-1])
    np.less(flat[1:], flat[:-1], out=falls.ravel()[:-1])
    level = rises == falls
    rises[:, -1] = falls[:, -1] = level[:, -1] = marks[-1, -1] = False
    rises, falls, level = rises.ravel(), falls.ravel(), level.ravel()
    np.logical_and(rises[:-1], falls[1:], out=marks.ravel()[:-1])
    if level.any():
        edges = np.flatnonzero(level[1:] != level[:-1])[int(level[0]) :]
        before, after = edges[::2], edges[1::2] + 1
        marks.ravel()[before] = rises[before] & falls[after]
    return _count_in_rows(marks)


def _count_in_rows(marks: NDArray[np.bool_]) -> NDArray[np.integer]:
    if marks.shape[1] < 256:  # the sum fits a byte
        return np.asarray(np.einsum("rp->r", marks.view(np.uint8)))
    return np.asarray(np.bitwise_count(np.packbits(marks, axis=1)).sum(axis=1, dtype=np.uint32))
