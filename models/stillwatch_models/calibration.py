"""Auto-calibration (van Hees 2014): at rest a sensor should read 1 g in every posture.

It learns from the past alone and changes only on the hour, so a live stream and a replay agree.
The limits are GGIR's, but for the least length of a recording: a stream cannot wait a week, so
a number of different postures is asked for instead.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import MINUTE_NS, Floats
from stillwatch_models.minute_cutter import MinuteSignal
from stillwatch_models.resample import RATE_HZ
from stillwatch_models.stillness import variance

_WINDOW_POINTS = 10 * RATE_HZ
_STILL_SD_G = 0.013
_SPHERE_REACH_G = 0.3  # each axis must have been seen beyond this, in both directions
_MAX_ERROR_G = 0.01
_MAX_WEIGHT = 100
_MAX_ITERATIONS = 50
_MIN_POSTURES = 15
# Only the latest window in each cell of directions is kept, at most about 300. That bounds the
# state, and a night on the table then counts no more than any other posture.
_CELLS_PER_G = 4
# A still reading this far from 1 g is a fault, not a calibration error.
_MAX_PLAUSIBLE_G = 0.3
_HOUR_NS = 60 * MINUTE_NS

Vectors = NDArray[np.float64]


@dataclass
class Calibration:
    """The still postures seen so far, and the correction `(raw + offset_g) * scale`."""

    postures_g: Floats = field(default_factory=lambda: np.empty((0, 3), np.float32))
    offset_g: list[float] | None = None
    scale: list[float] | None = None
    errors_g: list[float] | None = None  # before and after
    unseen: list[Floats] = field(default_factory=list)  # minutes that `learn` has yet to look at

    def corrected(self, signal: MinuteSignal) -> MinuteSignal:
        """Note a minute to learn from, and return it with the correction in force."""
        if signal.start_ns % _HOUR_NS == 0:
            self.learn()
            self._refit()
        if not signal.known_share:
            return signal
        self.unseen.append(signal.measured)
        if self.offset_g is None:
            return signal
        offset_g, scale = np.array([self.offset_g, self.scale], np.float32)[:, :, None]
        measured = (signal.measured + offset_g) * scale
        known = measured if signal.known is signal.measured else (signal.known + offset_g) * scale
        return MinuteSignal(signal.start_ns, measured, known)

    def learn(self) -> None:
        """Collect the still postures of the minutes so far. Nothing needs them before the hour."""
        if self.unseen:
            self._collect(np.concatenate(self.unseen, axis=1))
        self.unseen = []

    def describe(self) -> str:
        self.learn()
        if self.errors_g:
            before_mg, after_mg = (1000 * error for error in self.errors_g)
            return f"calibrated, from an error of {before_mg:.0f} mg at rest to {after_mg:.0f} mg"
        if self._covers_sphere():
            return "uncalibrated, since no fit to its still postures has been good enough"
        return "uncalibrated, since it has been still in too few postures"

    def _collect(self, grid: Floats) -> None:
        windows = grid.reshape(3, -1, _WINDOW_POINTS)
        still = (variance(windows) < _STILL_SD_G**2).all(axis=0)
        if not still.any():
            return
        seen = windows[:, still].mean(axis=2).T
        seen = seen[np.abs(np.linalg.norm(seen, axis=1) - 1) < _MAX_PLAUSIBLE_G]
        newest_first = np.concatenate((seen[::-1], self.postures_g))
        directions = newest_first / np.linalg.norm(newest_first, axis=1, keepdims=True)
        cells = np.rint(directions * _CELLS_PER_G) @ [1, 16, 256]
        self.postures_g = newest_first[np.unique(cells, return_index=True)[1]]

    def _covers_sphere(self) -> bool:
        return len(self.postures_g) >= _MIN_POSTURES and bool(
            (self.postures_g.min(axis=0) < -_SPHERE_REACH_G).all()
            and (self.postures_g.max(axis=0) > _SPHERE_REACH_G).all()
        )

    def _refit(self) -> None:
        if not self._covers_sphere():
            return
        raw = self.postures_g.astype(np.float64)
        offset_g, scale = _fit_sphere(raw)
        before_g, after_g = _error_g(raw), _error_g((raw + offset_g) * scale)
        plausible = np.abs([offset_g, scale - 1]).max() < _MAX_PLAUSIBLE_G
        if plausible and after_g < min(before_g, _MAX_ERROR_G):
            self.offset_g, self.scale = offset_g.tolist(), scale.tolist()
            self.errors_g = [before_g, after_g]


def _error_g(points: Vectors) -> float:
    return float(np.abs(np.linalg.norm(points, axis=1) - 1).mean())


def _fit_sphere(raw: Vectors) -> tuple[Vectors, Vectors]:
    """Return the offset and scale that bring the points closest to the unit sphere.

    The weights are the paper's. Fitting all six numbers at once, by Gauss-Newton, takes a few
    rounds where its regression for each axis takes hundreds.
    """
    offset_g, scale = np.zeros(3), np.ones(3)
    for _ in range(_MAX_ITERATIONS):
        points = (raw + offset_g) * scale
        norms = np.linalg.norm(points, axis=1, keepdims=True)
        root_weights = np.maximum(np.abs(norms - 1), 1 / _MAX_WEIGHT) ** -0.5
        slopes = np.hstack((points / norms * scale, points / norms * (raw + offset_g)))
        step = np.linalg.lstsq(slopes * root_weights, (1 - norms) * root_weights)[0].ravel()
        offset_g, scale = offset_g + step[:3], scale + step[3:]
        if not 1e-7 < np.abs(step).max() < 1:
            break
    return offset_g, scale
