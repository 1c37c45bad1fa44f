"""Two 2-D Gaussians fitted to a map, and the divergence between two such fits.

These are equations 1, 2 and 6 of Amado-Caballero et al. 2023. x is time and y is frequency.
"""

from dataclasses import astuple, dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import Framing
from stillwatch_models.spectrogram.occlusion import NONE_CONFIDENT

Values = NDArray[np.float64]

_MAX_EVALUATIONS = 300
_TOLERANCE = 1e-5
_MIN_SD_PIXELS = 0.5
_MAX_CORRELATION = 0.95


class NoFit(Exception):
    """The message says why a map has no fit."""


@dataclass(frozen=True)
class Gaussian:
    """A normal density times `weight`, which is the volume under it in pixels of the map."""

    weight: float
    time_min: float
    time_sd_min: float
    frequency_hz: float
    frequency_sd_hz: float
    correlation: float

    @property
    def mean(self) -> Values:
        return np.array([self.time_min, self.frequency_hz])

    @property
    def covariance(self) -> Values:
        shared = self.correlation * self.time_sd_min * self.frequency_sd_hz
        return np.array([[self.time_sd_min**2, shared], [shared, self.frequency_sd_hz**2]])


@dataclass(frozen=True)
class Mixture:
    """A fit, and the share of the map's variance that it explains."""

    dominant: Gaussian
    other: Gaussian
    r_squared: float


def fit_mixture(image: Floats, times_min: Values, frequencies_hz: Values) -> Mixture:
    """Fit by least squares, or raise `NoFit`. The axes must be evenly spaced.

    Centres stay on the map and spreads within half of it. Otherwise a faint slope is fitted by
    the foot of a huge Gaussian far outside, which then counts as the dominant one.
    """
    values = image.astype(np.float64)
    if not np.isfinite(values).all() or values.max() <= 0 or not np.ptp(values):
        raise NoFit("the map is flat")
    y, x = np.indices(values.shape).reshape(2, -1)
    rows, columns = values.shape
    low = [0, 0, _MIN_SD_PIXELS, 0, _MIN_SD_PIXELS, -_MAX_CORRELATION] * 2
    high = [np.inf, columns - 1, columns / 2, rows - 1, rows / 2, _MAX_CORRELATION] * 2
    scaled = values.ravel() / values.max()

    def misses(both: Values) -> Values:
        return np.asarray(_bump(both[:6], x, y) + _bump(both[6:], x, y) - scaled)

    def slopes(both: Values) -> Values:
        return np.hstack((_slopes(both[:6], x, y), _slopes(both[6:], x, y)))

    from scipy.optimize import least_squares  # 25 MB that most gateways never need

    tries = [
        least_squares(
            misses,
            np.clip(start, low, high),
            slopes,
            (low, high),
            x_scale="jac",
            ftol=_TOLERANCE,
            max_nfev=_MAX_EVALUATIONS,
        )
        for start in _starts(scaled, x, y)
    ]
    converged = [each for each in tries if each.success]
    if not converged:
        raise NoFit("the fit did not converge")
    best = min(converged, key=lambda each: each.cost)
    parts = [_in_units(p, values.max(), times_min, frequencies_hz) for p in best.x.reshape(2, 6)]
    other, dominant = sorted(parts, key=astuple)
    return Mixture(dominant, other, float(1 - 2 * best.cost / (scaled.var() * scaled.size)))


def fit_or_reason(image: Floats | None, framing: Framing) -> tuple[Mixture | None, str]:
    """Return the fit of a map, or why there is none. A map is None if no window was confident."""
    if image is None:
        return None, NONE_CONFIDENT
    try:
        return fit_mixture(image, framing.times_min, framing.frequencies_hz), ""
    except NoFit as reason:
        return None, str(reason)


def divergence(first: Mixture, second: Mixture) -> float:
    """Return the Cauchy-Schwarz divergence, in the closed form of Kampa et al. 2011.

    It is 0 for fits of the same shape, and depends neither on their heights nor on the units.
    """
    alone = _log_overlap(first, first) + _log_overlap(second, second)
    return max(0.0, alone / 2 - _log_overlap(first, second))


def _log_overlap(first: Mixture, second: Mixture) -> float:
    """The integral of two Gaussians' product is one density, at the distance of their means."""
    terms = []
    for a, b in product((first.dominant, first.other), (second.dominant, second.other)):
        if a.weight and b.weight:
            apart, covariance = a.mean - b.mean, a.covariance + b.covariance
            height = a.weight * b.weight / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))
            terms.append(np.log(height) - apart @ np.linalg.solve(covariance, apart) / 2)
    return float(np.logaddexp.reduce(terms))


def _bump(parameters: Values, x: NDArray[np.intp], y: NDArray[np.intp]) -> Values:
    """The fit is made for the height, which unlike the weight does not move with the spreads."""
    height, mean_x, sd_x, mean_y, sd_y, rho = parameters
    u, v = (x - mean_x) / sd_x, (y - mean_y) / sd_y
    return np.asarray(height * np.exp((2 * rho * u * v - u * u - v * v) / (2 - 2 * rho**2)))


def _slopes(parameters: Values, x: NDArray[np.intp], y: NDArray[np.intp]) -> Values:
    height, mean_x, sd_x, mean_y, sd_y, rho = parameters
    u, v = (x - mean_x) / sd_x, (y - mean_y) / sd_y
    shape = _bump(np.array([1, *parameters[1:]]), x, y)
    along_u, along_v = (u - rho * v) / (1 - rho**2), (v - rho * u) / (1 - rho**2)
    by_x, by_y = along_u / sd_x, along_v / sd_y
    of_log = (by_x, by_x * u, by_y, by_y * v, along_u * along_v)
    return np.column_stack([shape, *(height * shape * each for each in of_log)])


def _starts(values: Values, x: NDArray[np.intp], y: NDArray[np.intp]) -> list[Values]:
    """Put one Gaussian on the peak and one on what that leaves: narrow, then drawn out in time."""
    starts = []
    for sd_x in (x.max() / 8, x.max() / 3):
        left, both = values, []
        for _ in range(2):
            peak = left.argmax()
            both.append(np.array([max(left[peak], 0.01), x[peak], sd_x, y[peak], y.max() / 12, 0]))
            left = left - _bump(both[-1], x, y)
        starts.append(np.concatenate(both))
    return starts


def _in_units(pixels: Values, scale: float, times_min: Values, frequencies_hz: Values) -> Gaussian:
    height, mean_x, sd_x, mean_y, sd_y, rho = pixels
    step_min, step_hz = (np.ptp(axis) / (len(axis) - 1) for axis in (times_min, frequencies_hz))
    weight = scale * height * 2 * np.pi * sd_x * sd_y * np.sqrt(1 - rho**2)
    time = times_min[0] + mean_x * step_min, sd_x * step_min
    frequency = frequencies_hz[0] + mean_y * step_hz, sd_y * step_hz
    return Gaussian(*map(float, (weight, *time, *frequency, rho)))
