"""Band-limited resampling of timestamped samples onto the 50 Hz grid."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
# How far before a grid point the filter may look.
MEMORY_NS = (_LOBES + 1) * _SLOWEST_PERIOD_NS


def resample(t_ns: Times, xyz: Floats, start_ns: int, points: int = MINUTE_POINTS) -> Floats:
    """Return the signal at `points` grid times from `start_ns`, with shape `(3, points)`.

    Times must rise. The samples' own times set the rate, so drift and jitter need no special
    case. Grid points in a gap are NaN, and the filter never reaches across one.
    """
    grid = np.full((3, points), np.nan, dtype=np.float32)
    offsets_ns = t_ns - start_ns
    edges = [0, *(np.flatnonzero(np.diff(offsets_ns) > MAX_BRIDGE_NS) + 1), len(t_ns)]
    for begin, end in pairwise(edges):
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
    position = np.interp(np.arange(first, stop) * STEP_NS, offsets_ns, np.arange(len(offsets_ns)))
    index, phase = np.divmod(np.rint(position * _PHASES).astype(np.intp), _PHASES)
    taps = kernels.shape[1]
    # Filtering around the first sample keeps a constant signal exactly constant.
    padded = np.empty((3, len(xyz) + taps - 1), dtype=np.float32)
    lead = taps // 2 - 1
    padded[:, :lead] = 0
    padded[:, lead : lead + len(xyz)] = xyz.T - xyz[0][:, None]
    padded[:, lead + len(xyz) :] = (xyz[-1] - xyz[0])[:, None]
    weights = kernels[phase]
    for axis, neighbours in enumerate(sliding_window_view(padded, taps, axis=1)):
        grid[axis, first:stop] = np.einsum("pt,pt->p", neighbours[index], weights) + xyz[0, axis]


@lru_cache(maxsize=64)
def _kernels(source_hz: int) -> Floats:
    """Return a Kaiser-windowed sinc for each fraction of a source period."""
    band = 2 * _ALIAS_CUTOFF_HZ / source_hz if source_hz > _FILTERED_ABOVE_HZ else 1.0
    reach = int(np.ceil(_LOBES / band))
    distance = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2))
    kernels = np.sinc(band * distance) * window
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True), dtype=np.float32)
