"""Each minute's evidence of rest and of non-wear. `hindsight` draws the conclusions."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.resample import RATE_HZ

# Non-wear, van Hees 2013 with GGIR's noise limit: an hour in which the device lies motionless.
MOTIONLESS_MINUTES = 60
_MOTIONLESS_SD_G = 0.013  # on two axes of three
# Asked of all three axes, since a sitter's small turn of the wrist may show on one alone, and
# of 0.2 s means, since an hour of raw sensor noise can span more than this.
_MOTIONLESS_RANGE_G = 0.05
_SMOOTHING_POINTS = RATE_HZ // 5

# Rest, van Hees 2018: the 5-minute median of the change in angle between 5 s epochs. The angle
# is that of the whole gravity vector, not of the z axis, so that orientation does not matter.
_RESTING_CHANGE_DEG = 0.3
_EPOCH_POINTS = 5 * RATE_HZ
_RESTING_EPOCHS = 60


def _no_rows(*shape: int) -> Floats:
    return np.empty((0, *shape), dtype=np.float32)


class Pose(NamedTuple):
    """How a wrist lay during one minute.

    Attributes:
        postures_g: the mean of each 5 s that has no gap, with shape `(epochs, 3)`.
        extremes_g: its lowest and highest smoothed values, if it was motionless.
    """

    postures_g: Floats
    extremes_g: Floats | None


def poses(grids: Floats) -> list[Pose]:
    """Return the pose of each minute in `(n, 3, 3000)`."""
    smooth = _block_means(grids, _SMOOTHING_POINTS)
    postures = _block_means(smooth, _EPOCH_POINTS // _SMOOTHING_POINTS).swapaxes(1, 2)
    extremes = np.stack([np.fmin.reduce(smooth, axis=2), np.fmax.reduce(smooth, axis=2)], axis=1)
    is_steady = (extremes[:, 1] - extremes[:, 0]).max(axis=1) < _MOTIONLESS_RANGE_G
    is_known = ~np.isnan(postures[..., 0])
    return [
        Pose(postures[n][is_known[n]], extremes[n] if is_steady[n] and _is_noise(grid) else None)
        for n, grid in enumerate(grids)
    ]


@dataclass
class Stillness:
    """The last hour's extremes while the device lies still, and the last five minutes' postures."""

    extremes_g: Floats = field(default_factory=lambda: _no_rows(2, 3))
    postures_g: Floats = field(default_factory=lambda: _no_rows(3))

    def is_resting(self, pose: Pose) -> bool:
        """Take a minute, and say whether the arm has kept its angle for the last five."""
        postures = np.concatenate((self.postures_g, pose.postures_g))
        self.postures_g = postures = postures[-_RESTING_EPOCHS - 1 :]
        directions = postures / np.maximum(np.sqrt(np.vecdot(postures, postures)), 1e-6)[:, None]
        # For small angles the chord is the angle.
        chords = directions[1:] - directions[:-1]
        is_kept = np.vecdot(chords, chords) < math.radians(_RESTING_CHANGE_DEG) ** 2
        return 2 * int(np.count_nonzero(is_kept)) > len(chords)

    def ends_motionless_hour(self, pose: Pose) -> bool:
        """Take a minute, and say whether the device has lain motionless for the last hour."""
        if pose.extremes_g is None:
            self.extremes_g = _no_rows(2, 3)
            return False
        hour = np.concatenate((self.extremes_g, pose.extremes_g[None]))[-MOTIONLESS_MINUTES:]
        self.extremes_g = hour
        if len(hour) < MOTIONLESS_MINUTES:
            return False
        return bool(np.ptp(hour, axis=(0, 1)).max() < _MOTIONLESS_RANGE_G)


def _is_noise(grid: Floats) -> bool:
    gaps = np.isnan(grid[0])
    known = grid[:, ~gaps] if np.count_nonzero(gaps) else grid
    return int(np.count_nonzero(variance(known) < _MOTIONLESS_SD_G**2)) >= 2


def variance(values: Floats) -> Floats:
    """Return `values.var(axis=-1)`, in a third of the time."""
    centred = values - _block_means(values, values.shape[-1])
    variances: Floats = np.vecdot(centred, centred) / values.shape[-1]
    return variances


def _block_means(series: Floats, points: int) -> Floats:
    """Return the mean of each block of `points`, which is NaN if the block has a gap."""
    blocks = series.reshape(*series.shape[:-1], -1, points)
    return np.asarray(blocks @ np.ones(points, np.float32) / points)
