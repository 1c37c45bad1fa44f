"""Finds the part of a morning in which a band lay on a desk.

The limits of stillness are van Hees's (2013), as in `stillness`. His hour is a third of a morning,
and is there for sleepers, so a child in class gets less.
"""

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.classroom.tally import BIN_S, Tally

_STILL_SD_G = 0.013
_STILL_DRIFT_G = 0.02  # between one stretch's mean and the next, on any axis
_OFF_S = 30 * 60
# Enough before a band is put on and after it is collected, and on each side of a bump.
_SPELL_S = 10 * 60
_BUMP_S = 3 * 60


def worn(bins: Tally) -> Tally:
    """Return one morning's half minutes, without those in which the band was off."""
    keep = np.ones(len(bins), bool)
    for first, stop in _motionless_spells(bins):
        if first == 0 or stop == len(bins) or (stop - first) * BIN_S >= _OFF_S:
            keep[first:stop] = False
    return bins[keep]


def lies_still(xyz: Floats, posture_g: Floats) -> bool:
    """Say whether these samples are motionless, and in the given posture."""
    return bool(_is_still(xyz.std(axis=0), xyz.mean(axis=0) - posture_g))


def _is_still(sd_g: NDArray[np.floating], drift_g: NDArray[np.floating]) -> NDArray[np.bool_]:
    return np.asarray(((sd_g < _STILL_SD_G) & (np.abs(drift_g) < _STILL_DRIFT_G)).all(axis=-1))


def _motionless_spells(bins: Tally) -> list[tuple[int, int]]:
    means = bins["axis_sums"] / bins["count"][:, None]
    sd_g = np.sqrt(np.maximum(bins["axis_squares"] / bins["count"][:, None] - means**2, 0))
    still = _is_still(sd_g, np.diff(means, axis=0, prepend=means[:1]))
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).tolist()
    spells: list[tuple[int, int]] = []
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        if (stop - first) * BIN_S >= _SPELL_S:
            # The first half minute on the desk differs in posture from the last on the wrist.
            first -= bool(first and (sd_g[first - 1] < _STILL_SD_G).all())
            follows_bump = spells and (first - spells[-1][1]) * BIN_S <= _BUMP_S
            spells.append((spells.pop()[0] if follows_bump else first, stop))
    return spells
