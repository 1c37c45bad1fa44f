"""Band-limited resampling of timestamped samples onto the 50 Hz grid."""

from functools import lru_cache
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import MAX_BRIDGE_NS, SECOND_NS, Floats, Times

RATE_HZ = 50
STEP_NS = SECOND_NS // RATE_HZ
MINUTE_POINTS = 60 * RATE_HZ

_PHASES = 256
_LOBES = 5  # of the sinc, on each side
_KAISER_BETA = 5.0
# Faster sources are cut off below 25 Hz, so that the filter's slope has ended where aliases start.
_ALIAS_CUTOFF_HZ = 20.0
_FILTERED_ABOVE_HZ = 55
_FASTEST_HZ = 3200  # of any logger. Two stray samples must not ask for a vast kernel.
_SLOWEST_PERIOD_NS = SECOND_NS // 8
_FEW_SLIPS = 8
_POINTS_INNERMOST: Final = "F"  # four times as fast as a loop over the few taps
# How far before a grid point the filter may look.
MEMORY_NS = (_LOBES + 1) * _SLOWEST_PERIOD_NS


def resample(t_ns: Times, xyz: Floats, start_ns: int, points: int = MINUTE_POINTS) -> Floats:
    """Return the signal at `points` grid times from `start_ns`, with shape `(3, points)`.

    Times must rise. The samples' own times set the rate, so drift and jitter need no special
    case. Grid points in a gap are NaN, and the filter never reaches across one.
    """
    grid = np.full((3, points), np.nan, dtype=np.float32)
    offsets_ns = t_ns - start_ns
    gaps = np.flatnonzero(offsets_ns[1:] - offsets_ns[:-1] > MAX_BRIDGE_NS)
    for begin, end in pairwise([0, *(gaps + 1).tolist(), len(t_ns)]):
        if end - begin > 1:
            _fill_run(grid, offsets_ns[begin:end], xyz[begin:end])
    return grid


def _fill_run(grid: Floats, offsets_ns: Times, xyz: Floats) -> None:
    period_ns = int(offsets_ns[-1] - offsets_ns[0]) // (len(offsets_ns) - 1)
    # The last sample stands for its own period, with a little slack for jitter.
    end_ns = int(offsets_ns[-1]) + period_ns * 21 // 20
    first = max(0, -(-int(offsets_ns[0]) // STEP_NS))
    stop = min(grid.shape[1], -(-end_ns // STEP_NS))
    if stop <= first:
        return
    kernels = _kernels(min(round(SECOND_NS / period_ns), _FASTEST_HZ))
    padded, points = _padded(xyz, kernels.shape[1]), grid[:, first:stop]
    if STEP_NS % period_ns == 0 and (offsets_ns[1:] - offsets_ns[:-1] == period_ns).all():
        position = (first * STEP_NS - int(offsets_ns[0])) / period_ns
        _decimate(points, padded, kernels, position, STEP_NS // period_ns)
    else:
        times_ns = np.arange(first * STEP_NS, stop * STEP_NS, STEP_NS, dtype=np.float64)
        samples = np.arange(len(offsets_ns), dtype=np.float64)
        _interpolate(points, padded, kernels, np.interp(times_ns, offsets_ns, samples))
    points += xyz[0][:, None]


def _padded(xyz: Floats, taps: int) -> Floats:
    """Filtering around the first sample keeps a constant signal exactly constant."""
    padded = np.zeros((3, len(xyz) + taps - 1), dtype=np.float32)
    lead = taps // 2 - 1
    for axis in range(3):
        np.subtract(xyz[:, axis], xyz[0, axis], out=padded[axis, lead : lead + len(xyz)])
    padded[:, lead + len(xyz) :] = (xyz[-1] - xyz[0])[:, None]
    return padded


def _interpolate(
    points: Floats, padded: Floats, kernels: Floats, positions: NDArray[np.float64]
) -> None:
    """Fill in the signal at each position, which is counted in samples."""
    steps = np.rint(positions * _PHASES).astype(np.intp)
    index = steps // _PHASES
    phase, taps = steps - index * _PHASES, kernels.shape[1]
    slips = np.flatnonzero(index[1:] - index[:-1] != 1) + 1
    if len(slips) <= _FEW_SLIPS:  # 50 Hz by a drifting clock: the samples need no gathering
        weights = kernels.T.take(phase, axis=1)
        for first, stop in pairwise([0, *slips.tolist(), len(index)]):
            near = _neighbours(padded, int(index[first]), stop - first, taps)
            summed = np.einsum("pat,tp->pa", near, weights[:, first:stop], order=_POINTS_INNERMOST)
            points[:, first:stop] = summed.T
        return
    weights = kernels.take(phase, axis=0)
    for axis, signal in zip(points, padded, strict=True):
        # NumPy gathers overlapping rows several times faster as single opaque items.
        rows = np.ndarray(len(signal) - taps + 1, f"V{4 * taps}", signal.data, strides=(4,))
        np.einsum("pt,pt->p", rows[index].view(np.float32).reshape(-1, taps), weights, out=axis)


def _decimate(points: Floats, padded: Floats, kernels: Floats, position: float, step: int) -> None:
    """The same for points that lie `step` samples apart: one kernel then serves them all."""
    index, phase = divmod(round(position * _PHASES), _PHASES)
    last = padded.shape[1] - kernels.shape[1]
    inside = min(points.shape[1], len(range(index, last, step)))
    points[:, :inside] = 0
    for offset in range(min(step, kernels.shape[1]) if inside else 0):
        weights = kernels[phase, offset::step]
        every = np.ascontiguousarray(padded[:, index + offset :: step])
        near = _neighbours(every, 0, inside, len(weights))
        points[:, :inside] += np.einsum("pat,t->pa", near, weights, order=_POINTS_INNERMOST).T
    if inside < points.shape[1]:
        _interpolate(points[:, inside:], padded, kernels, np.full(points.shape[1] - inside, last))


def _neighbours(signal: Floats, first: int, count: int, taps: int) -> Floats:
    """Return a view of `taps` samples from each of `count` on, with shape `(count, 3, taps)`."""
    strides = 4, signal.strides[0], 4
    return np.ndarray((count, 3, taps), np.float32, signal.data, 4 * first, strides)


@lru_cache(maxsize=64)
def _kernels(source_hz: int) -> Floats:
    """Return a Kaiser-windowed sinc for each fraction of a source period."""
    band = 2 * _ALIAS_CUTOFF_HZ / source_hz if source_hz > _FILTERED_ABOVE_HZ else 1.0
    reach = int(np.ceil(_LOBES / band))
    distance = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2))
    kernels = np.sinc(band * distance) * window
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True), dtype=np.float32)
