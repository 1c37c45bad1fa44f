"""Movements that the recordings lack, made by changing the ones that they have."""

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import STANDARD_GRAVITY_M_S2, Floats
from stillwatch_models.rebuild.devices import any_orientation
from stillwatch_models.resample import MINUTE_POINTS, RATE_HZ

_Series = NDArray[np.float64]
_Rng = np.random.Generator

_HZ = np.fft.rfftfreq(MINUTE_POINTS, 1 / RATE_HZ)
_POSTURE_GAIN = 1 / (1 + (_HZ / 0.25) ** 4)
_STRIDE_POINTS = np.arange(RATE_HZ // 2, 2 * RATE_HZ)


def log_uniform(low: float, high: float, rng: _Rng) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def excerpt(grid: Floats, speed: float, rng: _Rng) -> Floats:
    """Play a minute from a random place in a bout, `speed` times as fast; go round if it ends."""
    whole = grid[:, np.isfinite(grid[0])]
    spare = max(whole.shape[1] - MINUTE_POINTS * speed, 1)
    position = (rng.uniform(0, spare) + np.arange(MINUTE_POINTS) * speed) % (whole.shape[1] - 1)
    index = position.astype(np.intp)
    played = whole[:, index] + (whole[:, index + 1] - whole[:, index]) * (position - index)
    return np.asarray(played, dtype=np.float32)


def scaled(minute: Floats, gain: float, swing_gain: float = 1) -> Floats:
    """Scale the movement about the posture; its part across gravity also by `swing_gain`."""
    posture = _posture(minute)
    down, moving = _unit(posture), minute - posture
    vertical = (moving * down).sum(axis=0) * down
    return np.asarray(
        posture + gain * (vertical + swing_gain * (moving - vertical)), dtype=np.float32
    )


def arm_held(minute: Floats, rng: _Rng) -> Floats:
    """Turn gait into that of a hand that carries something or rests in a pocket.

    The bounce stays. Most of the swing goes, and some of the bounce is felt as a jolt forwards.
    """
    held = scaled(minute, 1, rng.uniform(0.15, 0.7))
    posture = _posture(held)
    bounce = ((held - posture) * _unit(posture)).sum(axis=0)
    forwards = np.cross(_direction(rng), _unit(posture), axis=0)
    jolt = forwards * np.roll(bounce, rng.integers(-8, 9)) * rng.uniform(0, 0.7)
    return np.asarray(held + jolt, dtype=np.float32)


def steadied(minute: Floats) -> Floats:
    """Turn gait into that on a treadmill, by averaging each stride with its neighbours."""
    power = np.square(np.abs(np.fft.rfft(minute - _posture(minute)))).sum(axis=0)
    stride = _STRIDE_POINTS[np.fft.irfft(power)[_STRIDE_POINTS].argmax()]
    strides = [np.roll(minute, stride * count, axis=1) for count in range(-2, 3)]
    return np.asarray(np.mean(strides, axis=0), dtype=np.float32)


def sharpened(minute: Floats, gain: float) -> Floats:
    """Scale the overtones of gait, as harder or softer footfalls would."""
    overtones = 1 - 1 / (1 + (_HZ / 2.6) ** 8)
    return np.fft.irfft(np.fft.rfft(minute) * (1 + (gain - 1) * overtones)).astype(np.float32)


def shaken(minute: Floats, peak_g: float, rng: _Rng) -> Floats:
    """Add drumming, scratching or jiggling of up to 6.5 Hz, in bursts or without a pause."""
    hz = rng.uniform(1.5, 6.5)
    style = rng.choice(["line", "ellipse", "axes", "noise", "taps"], p=[0.3, 0.1, 0.1, 0.3, 0.2])
    if style == "noise":
        width = rng.uniform(0.15, 1) ** 0.5
        band_hz = hz - width * (hz - 1), hz + width * (7.5 - hz)
        sizes = rng.random(3) ** rng.choice([0, 1, 4])
        shake = any_orientation(rng) @ np.stack([_noise(*band_hz, rng) * size for size in sizes])
    elif style == "taps":
        shake = _taps(min(hz, rng.uniform(2, 5)), rng)
    elif style == "axes":
        shake = np.stack([_rhythm(rng.uniform(1.5, 6.5), rng) for _ in range(3)])
    else:
        phase = _phase(hz, rng)
        # A fifth of shakes go straight up and down, which is what a step looks like.
        line = _unit(_posture(minute)) if rng.random() < 0.2 else _direction(rng)
        # With an overtone as well, a shake at a walking pace would be a walk.
        overtone = rng.choice([0, rng.uniform(0, 0.5)]) if hz > 2.4 else 0
        shake = line * (np.sin(phase) + overtone * np.sin(2 * phase + rng.uniform(0, 7)))
        if style == "ellipse":
            shake += _direction(rng) * np.cos(phase) * rng.uniform(0.2, 1)
    shake = shake / np.sqrt(2 * np.square(shake).sum(axis=0).mean())
    return np.asarray(minute + peak_g * shake * _envelope(rng), dtype=np.float32)


def swung(minute: Floats, rng: _Rng) -> Floats:
    """Add waving, rocking or squirming: the forearm turns to and fro about the elbow."""
    hz = log_uniform(0.4, 4, rng)
    angle_rad = _course(hz, rng) * _envelope(rng) * log_uniform(0.08, 0.9, rng) / max(1, hz**1.5)
    return _turned(minute, angle_rad, rng.uniform(0.03, 0.35), rng)


def raised(minute: Floats, rng: _Rng) -> Floats:
    """Add stretching and reaching: the whole arm rises and falls, slower than it swings in gait."""
    hz = rng.uniform(0.18, 0.62)
    for size_rad in (rng.uniform(0.3, 1.6), rng.uniform(0, 0.8)):
        course = _course(hz, rng)
        # Real reaches rest at each end and hurry between them.
        course = np.tanh(course * rng.uniform(0.3, 2.5))
        minute = _turned(
            minute, size_rad * course / np.abs(course).max(), rng.uniform(0.2, 0.65), rng
        )
    return minute


def _course(hz: float, rng: _Rng) -> _Series:
    return _rhythm(hz, rng) if rng.random() < 0.5 else _noise(hz / 3, hz * 1.3, rng) * 0.7


def _turned(minute: Floats, angle_rad: _Series, radius_m: float, rng: _Rng) -> Floats:
    """Turn a rigid limb about a random axis, with the watch `radius_m` from it."""
    speed = np.gradient(angle_rad, 1 / RATE_HZ)
    axis = _direction(rng)
    radius = _unit(np.cross(axis, _direction(rng), axis=0)) * radius_m
    sweep = np.gradient(speed, 1 / RATE_HZ) * np.cross(axis, radius, axis=0) - speed**2 * radius
    # Rodrigues' formula: what the watch felt before, seen from the turned forearm.
    along = axis * (axis * minute).sum(axis=0)
    turned = along + (minute - along) * np.cos(angle_rad)
    turned -= np.cross(axis, minute, axis=0) * np.sin(angle_rad)
    return np.asarray(turned + sweep / STANDARD_GRAVITY_M_S2, dtype=np.float32)


def _posture(minute: Floats) -> _Series:
    return np.fft.irfft(np.fft.rfft(minute) * _POSTURE_GAIN).astype(np.float64)


def _unit(vectors: _Series) -> _Series:
    unit: _Series = vectors / np.linalg.norm(vectors, axis=0)
    return unit


def _direction(rng: _Rng) -> _Series:
    return _unit(rng.normal(size=(3, 1)))


def _noise(low_hz: float, high_hz: float, rng: _Rng) -> _Series:
    band = (low_hz <= _HZ) & (high_hz >= _HZ)
    noise = np.fft.irfft(band * np.exp(2j * np.pi * rng.random(len(_HZ))))
    return np.asarray(noise / noise.std(), dtype=np.float64)


def _phase(hz: float, rng: _Rng) -> _Series:
    drift = rng.choice([0, 0.04, 0.12]) * _noise(0.01, 0.5, rng)
    return np.asarray(2 * np.pi * (np.cumsum(hz * (1 + drift)) / RATE_HZ + rng.random()))


def _rhythm(hz: float, rng: _Rng) -> _Series:
    return np.sin(_phase(hz, rng))


def _taps(hz: float, rng: _Rng) -> _Series:
    """Return a hand that knocks against something: a sharp stop once a stroke, on a curved path."""
    phase = _phase(hz, rng)
    knock = np.exp(rng.uniform(2, 8) * (np.cos(phase) - 1))
    taps = _direction(rng) * (knock - knock.mean()) / knock.std()
    for overtone in (1, 2):
        taps += _direction(rng) * np.sin(overtone * phase + rng.uniform(0, 7)) * rng.random()
    return np.asarray(taps * np.exp(rng.uniform(0, 0.3) * _noise(0.05, hz, rng)))


def _envelope(rng: _Rng) -> _Series:
    """Return how strong a fidget is over the minute: steady, swelling, or in bursts."""
    swell = np.exp(rng.choice([0, 0.3]) * _noise(0.01, 0.6, rng))
    if rng.random() < 0.4:
        return np.asarray(swell)
    urge = _noise(0.02, log_uniform(0.08, 0.6, rng), rng)
    bursts = np.clip((urge - np.quantile(urge, rng.uniform(0.1, 0.7))) * 6, 0, 1)
    return np.asarray(swell * bursts)
