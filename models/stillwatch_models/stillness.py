"""Each minute's evidence of rest and of non-wear. `hindsight` draws the conclusions."""

from dataclasses import dataclass, field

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


@dataclass
class Stillness:
    """The last hour's extremes while the device lies still, and the last five minutes' postures."""

    extremes_g: Floats = field(default_factory=lambda: _no_rows(2, 3))
    postures_g: Floats = field(default_factory=lambda: _no_rows(3))

    def is_resting(self, grid: Floats) -> bool:
        """Take a minute, and say whether the arm has kept its angle for the last five."""
        postures = np.concatenate((self.postures_g, _block_means(grid, _EPOCH_POINTS).T))
        self.postures_g = postures = postures[-_RESTING_EPOCHS - 1 :]
        directions = postures / np.maximum(_lengths(postures), 1e-6)[:, None]
        # For small angles the chord is the angle.
        changes_deg = np.degrees(_lengths(directions[1:] - directions[:-1]))
        return 2 * int(np.count_nonzero(changes_deg < _RESTING_CHANGE_DEG)) > len(changes_deg)

    def ends_motionless_hour(self, grid: Floats) -> bool:
        """Take a minute, and say whether the device has lain motionless for the last hour."""
        extremes = _motionless_extremes(grid)
        if extremes is None:
            self.extremes_g = _no_rows(2, 3)
            return False
        hour = np.concatenate((self.extremes_g, [extremes]))[-MOTIONLESS_MINUTES:]
        self.extremes_g = hour
        spread_g = np.ptp(hour, axis=(0, 1)).max()
        return len(hour) == MOTIONLESS_MINUTES and bool(spread_g < _MOTIONLESS_RANGE_G)


def _motionless_extremes(grid: Floats) -> Floats | None:
    """Return a minute's lowest and highest smoothed values, if it is motionless."""
    smooth = _block_means(grid, _SMOOTHING_POINTS)
    if not smooth.size:
        return None
    low, high = smooth.min(axis=1), smooth.max(axis=1)
    if (high - low).max() >= _MOTIONLESS_RANGE_G:
        return None
    known = grid if smooth.size * _SMOOTHING_POINTS == grid.size else grid[:, ~np.isnan(grid[0])]
    centred = known - known.mean(axis=1, keepdims=True)
    is_quiet = np.vecdot(centred, centred) < known.shape[1] * _MOTIONLESS_SD_G**2
    return np.array([low, high]) if np.count_nonzero(is_quiet) >= 2 else None


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.square(rows).sum(axis=1)))


def _block_means(grid: Floats, points: int) -> Floats:
    """Return the mean of each block of `points` that has no gap, with shape `(3, blocks)`."""
    means: Floats = np.einsum("abp->ab", grid.reshape(3, -1, points)) / points
    gaps = np.isnan(means[0])
    return means[:, ~gaps] if np.count_nonzero(gaps) else means
