"""The context model's inputs: what sets gait and play apart from moving in a chair.

Gait throws the whole body up and down once a step, steadily, while the arm swings across gravity
once in two steps. Fidgeting can be as strong and as rhythmic, but lacks that pattern.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.motion import MOTION_HZ, WINDOW_S, Motion, dot, length, windows

_POINTS = WINDOW_S * MOTION_HZ
_FFT_POINTS = 256  # the padding keeps lags of up to 2.8 s from wrapping round
_HZ = np.fft.rfftfreq(_FFT_POINTS, 1 / MOTION_HZ).astype(np.float32)
_TAPER = np.sqrt(np.hanning(_POINTS + 2)[1:-1]).astype(np.float32)
# Above the noise of a coarse sensor (steps of 1/32 g), so that no feature can tell sensors apart.
_FLOOR_G = 0.02
_WEIGHTLESS_G, _AIRBORNE_SHARE, _LANDING_MEAN_G = 0.25, 0.34, 0.6

_BAND_EDGES_HZ = (0.3, 0.7, 1.1, 1.5, 1.9, 2.4, 3.0, 3.8, 5.0)
_BANDS = np.stack([(low <= _HZ) & (high > _HZ) for low, high in pairwise(_BAND_EDGES_HZ)], axis=1)
_STEP_BINS = np.flatnonzero((_HZ >= 1.0) & (_HZ <= 4.2))  # a stroll to a child's sprint
_HARMONICS = (0.5, 1.0, 1.5, 2.0)
# For each step rate, which bins lie at each of its harmonics.
_COMBS = np.exp(
    -0.5
    * ((_HZ[:, None] - _HZ[_STEP_BINS, None, None] * np.array(_HARMONICS, np.float32)) / 0.13) ** 2
).round(6)
_STEP_COMBS = np.ascontiguousarray(_COMBS[..., 1].T)
_LAGS_S = np.arange(5, 45, dtype=np.float32) / MOTION_HZ
_LAG_COSINES = np.cos(2 * np.pi * _HZ[:, None] * _LAGS_S)
_STEP_COSINES = np.cos(
    2 * np.pi * _HZ[:, None] * np.array([1, 2], np.float32) / _HZ[_STEP_BINS, None, None]
)

# The three signals: the length of the acceleration, and its parts along and across gravity.
_SIGNALS = ("magnitude", "vertical", "across")
GAIT_INPUTS = (
    *(f"{s}_{low}_to_{high}_hz" for s in _SIGNALS for low, high in pairwise(_BAND_EDGES_HZ)),
    *(f"{s}_at_{harmonic}_step_rate" for s in _SIGNALS for harmonic in _HARMONICS),
    *(f"{s}_likeness_after_{lag}" for s in _SIGNALS for lag in ("step", "stride")),
    *(f"{s}_{name}" for s in _SIGNALS for name in ("rhythm", "level")),
    "step_rate",
    *(f"spread_{axis}_axis" for axis in ("least", "middle", "main")),
    *(f"{s}_{rank}_second" for s in _SIGNALS[::2] for rank in ("low", "middle", "top")),
    *("magnitude_excess", "magnitude_dip", "magnitude_peak"),
    *("posture_spread", "posture_speed", "magnitude_skew", "vertical_skew"),
)


def gait_features(motion: Motion) -> Floats:
    """Return `GAIT_INPUTS` for each window, with shape `(..., WINDOWS, inputs)`."""
    magnitude = length(motion.gravity + motion.moving)
    vertical = dot(motion.moving, motion.down)
    across = motion.moving - vertical[..., None, :] * motion.down
    series = np.concatenate([magnitude[..., None, :], vertical[..., None, :], across], axis=-2)

    present = windows(motion.present)
    share = present / np.maximum(present.sum(axis=-1, keepdims=True), 1)
    windowed = windows(series)
    means = _mean(windowed, share[..., None, :, :])
    centred = (windowed - means[..., None]) * present[..., None, :, :]
    columns = [
        *_spectral(_power(centred, present)),
        _spread(motion, share),
        _steadiness(centred, present),
        _shape(motion, centred, means[..., 0, :], share),
    ]
    return np.concatenate(columns, axis=-1, dtype=np.float32)


def is_airborne(motion: Motion) -> NDArray[np.bool_]:
    """Mark the windows of hopping or skipping, in which the wrist is often weightless.

    No adult in the training data jumps, and with the arms held still it looks like a shake. But
    a steady shake of any size is this light for under 30% of the time.
    """
    magnitude_g = windows(length(motion.gravity + motion.moving))
    weightless = ((magnitude_g < _WEIGHTLESS_G) * windows(motion.present)).mean(axis=-1)
    lands = magnitude_g.mean(axis=-1) > _LANDING_MEAN_G  # unlike a sensor that reads zero
    return np.asarray((weightless > _AIRBORNE_SHARE) & lands)


def _mean(values: Floats, share: Floats) -> Floats:
    means: Floats = np.vecdot(values, share)
    return means


def _level(power_g2: Floats) -> Floats:
    """Return the log of an amplitude, flattening to 0 under the noise floor."""
    level: Floats = np.log1p(power_g2 / _FLOOR_G**2) / 2
    return level


def _power(centred: Floats, present: Floats) -> Floats:
    """Return the three signals' variance in each bin, with shape `(..., WINDOWS, 3, bins)`."""
    # Padded here, and given a `norm`, NumPy transforms several rows at once and in float32.
    padded = np.zeros((*centred.shape[:-1], _FFT_POINTS), np.float32)
    np.multiply(centred, _TAPER, out=padded[..., :_POINTS])
    spectrum = np.fft.rfft(padded, norm="ortho")
    power = spectrum.real**2 + spectrum.imag**2
    power[..., 2, :, :] += power[..., 3, :, :] + power[..., 4, :, :]
    scale = 2 / np.maximum(present @ _TAPER**2, 1)
    scaled: Floats = power[..., :3, :, :].swapaxes(-3, -2) * scale[..., None, None]
    return scaled


def _spectral(power: Floats) -> list[Floats]:
    total = power.sum(axis=-1, keepdims=True)
    shares = power / (total + _FLOOR_G**2)
    step = (power[..., 0, :] @ _STEP_COMBS).argmax(axis=-1)
    rhythm = _times(shares, _LAG_COSINES).max(axis=-1, keepdims=True)
    by_signal = [
        _level(_times(power, _BANDS.astype(np.float32))),
        _level(power @ _COMBS[step]),
        shares @ _STEP_COSINES[step],
        np.concatenate([rhythm, _level(total)], axis=-1),
    ]
    # The strongest rate means nothing in a still window, so it fades out with the movement.
    step_rate = np.log(_HZ[_STEP_BINS[step]] / 2) * shares[..., 0, :].sum(axis=-1)
    return [*(part.reshape(*step.shape, -1) for part in by_signal), step_rate[..., None]]


def _times(power: Floats, matrix: Floats) -> Floats:
    """Return `power @ matrix` by one product for each minute, whatever the batch's size."""
    rows = power.reshape(*power.shape[:-3], -1, power.shape[-1])
    return (rows @ matrix).reshape(*power.shape[:-1], -1)


def _spread(motion: Motion, share: Floats) -> Floats:
    """Return the movement along its own three axes: a shake has one, and gait has all three."""
    moving = windows(motion.moving).swapaxes(-3, -2)
    covariance = (moving * share[..., None, :]) @ moving.swapaxes(-1, -2)
    return _level(np.abs(np.linalg.eigvalsh(covariance)).astype(np.float32))


def _steadiness(centred: Floats, present: Floats) -> Floats:
    """Return the level of a window's second calmest, middle and strongest second."""
    seconds = centred.reshape(*centred.shape[:-1], WINDOW_S, MOTION_HZ)
    energy = np.vecdot(seconds, seconds)
    energy = np.stack([energy[..., 0, :, :], energy[..., 2:, :, :].sum(axis=-3)], axis=-2)
    points = present.reshape(*present.shape[:-1], 1, WINDOW_S, MOTION_HZ).sum(axis=-1)
    # A second that is mostly missing takes the window's mean.
    usual = energy.sum(axis=-1, keepdims=True) / np.maximum(points.sum(axis=-1, keepdims=True), 1)
    power = np.where(points > MOTION_HZ / 2, energy / np.maximum(points, 1), usual)
    ranked = np.sort(power, axis=-1)[..., [1, WINDOW_S // 2, -1]]
    return _level(ranked).reshape(*present.shape[:-1], -1)


def _shape(motion: Motion, centred: Floats, mean_g: Floats, share: Floats) -> Floats:
    magnitude = centred[..., 0, :, :]
    squares = centred[..., :2, :, :] ** 2
    variance = _mean(squares, share[..., None, :, :]) + _FLOOR_G**2
    skew = np.arcsinh(
        _mean(squares * centred[..., :2, :, :], share[..., None, :, :]) / variance**1.5
    )
    gravity_g = _mean(windows(length(motion.gravity)), share)
    heading = _mean(windows(motion.down), share[..., None, :, :])
    sizes = [
        (mean_g - gravity_g) * 2,  # a difference, so that a calibration error cancels
        magnitude.min(axis=-1),
        magnitude.max(axis=-1),
        np.sqrt(np.abs(1 - dot(heading, heading))) / 2,
        _mean(windows(motion.turn_rad_s), share),
    ]
    return np.concatenate([_level(np.stack(sizes, axis=-1) ** 2), skew.swapaxes(-1, -2)], axis=-1)
