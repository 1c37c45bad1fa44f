"""What the binary formats share: samples come in blocks, each with one time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.files.cleaning import FAR_BEYOND, WIDEST_RANGE_G
from stillwatch_bridge.files.losses import Loss, Losses
from stillwatch_bridge.samples import Floats, Times


def runs(*columns: NDArray[Any]) -> Iterator[slice]:
    """Yield the stretches over which none of the columns changes."""
    changes = np.flatnonzero(np.any([column[1:] != column[:-1] for column in columns], axis=0)) + 1
    for start, stop in pairwise([0, *changes, len(columns[0])]):
        if start < stop:
            yield slice(start, stop)


def sample_times(starts_ns: Times, steps_ns: NDArray[np.float64] | float, length: int) -> Times:
    """Return the time of each sample, by block."""
    if np.size(steps_ns) and np.ptp(steps_ns) == 0:
        steps_ns = np.ravel(steps_ns)[:1]  # one row of offsets serves all the blocks
    offsets_ns = np.multiply.outer(steps_ns, np.arange(length))
    return np.asarray(starts_ns[:, None] + np.rint(offsets_ns).astype(np.int64))


def in_range(
    xyz: Floats, range_g: float | None, rate_hz: float, losses: Losses
) -> NDArray[np.bool_]:
    """Tell which blocks to keep. One impossible value shows that its whole block is corrupt."""
    values = xyz.reshape(len(xyz), xyz.shape[1] * 3)
    largest_g = np.maximum(values.max(axis=1), -values.min(axis=1))
    keep: NDArray[np.bool_] = largest_g <= FAR_BEYOND * (range_g or WIDEST_RANGE_G)
    losses.add(Loss.WILD_BLOCK, np.count_nonzero(~keep), rate_hz / xyz.shape[1])
    return keep
