"""The same movement as other watches, worn in other ways, would have recorded it."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

from stillwatch_bridge.samples import SECOND_NS, Floats, regular_times
from stillwatch_models.resample import MINUTE_POINTS, RATE_HZ, resample

RATES_HZ = (12.5, 20, 25, 32, 50, 100, 104)
_FINE_HZ = 200


def any_orientation(rng: np.random.Generator) -> NDArray[np.float64]:
    """Return a random turn, mirrored half of the time as the other wrist would be."""
    turn = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return np.asarray(turn * [rng.choice([-1, 1]), 1, 1], dtype=np.float64)


def other_watch(minute: Floats, rate_hz: float, rng: np.random.Generator) -> Floats:
    """Record a minute `(3, 3000)` again, at `rate_hz` on a random watch, and resample it."""
    missing = np.isnan(minute[0])
    points, known = np.arange(MINUTE_POINTS), np.flatnonzero(~missing)
    whole = np.stack([np.interp(points, known, axis[known]) for axis in minute], axis=1)
    xyz = _sample(whole @ any_orientation(rng), rate_hz, filtered=rng.random() < 0.5)
    xyz = xyz * rng.uniform(0.95, 1.05, 3) + rng.uniform(-0.05, 0.05, 3)
    xyz += rng.normal(0, rng.uniform(0, 0.005), xyz.shape)
    range_g, counts_per_g = rng.choice([2, 4, 8]), rng.choice([32, 64, 256, 4096])
    xyz = np.rint(xyz.clip(-range_g, range_g) * counts_per_g) / counts_per_g
    jitter_ns = rng.uniform(-1, 1, len(xyz)) * rng.choice([0, 0.2]) * SECOND_NS / rate_hz
    t_ns = regular_times(0, len(xyz), rate_hz) + jitter_ns.astype(np.int64)
    grid = resample(t_ns, xyz.astype(np.float32), 0)
    grid[:, missing] = np.nan
    return grid


def _sample(xyz: NDArray[np.float64], rate_hz: float, filtered: bool) -> NDArray[np.float64]:
    """Change the rate, through an anti-aliasing filter or by picking instants without one."""
    ratio = Fraction(rate_hz if filtered else _FINE_HZ) / RATE_HZ
    changed = resample_poly(xyz, ratio.numerator, ratio.denominator, padtype="edge")
    if not filtered:
        changed = changed[np.arange(0, len(changed), _FINE_HZ / rate_hz).astype(np.intp)]
    return np.asarray(changed, dtype=np.float64)


def with_gaps(minute: Floats, rng: np.random.Generator) -> Floats:
    """Lose up to two thirds of a minute, in one gap or in many."""
    pieces = int(rng.choice([3, 6, 12, 24, 40]))
    lost = rng.permutation(pieces) < rng.uniform(0.1, 2 / 3) * pieces
    gappy = minute.copy()
    gappy[:, np.repeat(lost, MINUTE_POINTS // pieces)] = np.nan
    return gappy
