"""Simulated wrists, for the demo and for tests. No model learns from them or is measured on them.

The forearm is a rigid rod that turns about the elbow, on a body that may bounce.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats

_Series = NDArray[np.float64]
_Rng = np.random.Generator

_SENSOR_NOISE_G = 0.002


def simulate(kind: str, seconds: float, rate_hz: float, rng: _Rng) -> Floats:
    """Return `seconds` of one of `KINDS` in g, gravity included, with shape `(n, 3)`."""
    if kind not in _MAKERS:
        raise BadInput(f"Cannot simulate {kind!r}. Choose one of {', '.join(_MAKERS)}.")
    t_s = np.arange(round(seconds * rate_hz)) / rate_hz
    if not len(t_s):
        return np.empty((0, 3), dtype=np.float32)
    xyz = _MAKERS[kind](t_s, rng)
    return (xyz + rng.normal(0, _SENSOR_NOISE_G, xyz.shape)).astype(np.float32)


def _wander(t_s: _Series, every_s: float, rng: _Rng) -> _Series:
    """Return a smooth random curve of about unit size, with a new value every `every_s`."""
    whole, part = np.divmod(t_s / every_s + rng.random(), 1)
    knots = rng.normal(size=int(whole[-1]) + 2)
    index = whole.astype(np.intp)
    curve: _Series = knots[index] + np.diff(knots)[index] * part**2 * (3 - 2 * part)
    return curve


def _shake(t_s: _Series, every_s: float, rng: _Rng) -> _Series:
    return np.stack([_wander(t_s, every_s, rng) for _ in range(3)], axis=1)


def _spells(t_s: _Series, every_s: float, threshold: float | _Series, rng: _Rng) -> _Series:
    """Return a column that is 1 while a random curve is over `threshold` and otherwise 0."""
    return np.asarray(np.clip((_wander(t_s, every_s, rng) - threshold) * 4, 0, 1)[:, None])


def _phase(t_s: _Series, hz: float, rng: _Rng) -> _Series:
    return 2 * np.pi * hz * t_s + 0.6 * _wander(t_s, 3, rng)


def _gravity(pitch_rad: _Series, roll_rad: _Series) -> _Series:
    """Return gravity for a forearm along x, which is level at a pitch of 0."""
    level = np.cos(pitch_rad)
    return np.stack([np.sin(pitch_rad), level * np.sin(roll_rad), level * np.cos(roll_rad)], axis=1)


def _calm(t_s: _Series, rng: _Rng) -> _Series:
    """Desk work: small movements that come and go, and now and then a reach."""
    reach = _spells(t_s, 2.5, 1.3, rng)
    pitch = 0.2 + 0.15 * _wander(t_s, 25, rng) + 0.3 * reach[:, 0]
    posture = _gravity(pitch, 0.4 + 0.3 * _wander(t_s, 18, rng))
    handwork = _spells(t_s, 4, 0.2 + 0.3 * _wander(t_s, 70, rng), rng)
    return posture + (0.004 + 0.026 * handwork + 0.06 * reach) * _shake(t_s, 0.15, rng)


def _restless(t_s: _Series, rng: _Rng) -> _Series:
    """Squirming with spells of drumming, and hardly a pause."""
    posture = _gravity(0.2 + 0.3 * _wander(t_s, 2, rng), 0.4 + 0.6 * _wander(t_s, 1.2, rng))
    drumming = np.sin(_phase(t_s, rng.uniform(3.2, 4.2), rng))[:, None] * [0.1, 0.3, 0.2]
    squirming = 0.14 * _shake(t_s, 0.13, rng) * (0.4 + _spells(t_s, 2, -0.6, rng))
    vigour = np.exp(0.15 * _wander(t_s, 40, rng))[:, None]
    return np.asarray(posture + vigour * (squirming + drumming * _spells(t_s, 3, -0.3, rng)))


def _gait(t_s: _Series, step_hz: float, bounce_g: float, pitch_rad: float, rng: _Rng) -> _Series:
    step = _phase(t_s, step_hz * rng.uniform(0.95, 1.05), rng)
    swing = np.sin(step / 2) * (1 + 0.12 * _wander(t_s, 2, rng))
    down = _gravity(pitch_rad + 0.1 * swing + 0.06 * _wander(t_s, 3, rng), 1.3 + 0.15 * swing)
    bounce = bounce_g * (np.cos(step) + 0.25 * np.cos(2 * step + 1))
    bounce *= 1 + 0.12 * _wander(t_s, 0.7, rng)
    sway = np.stack([-0.3 * swing**2, 0.6 * swing, 0.25 * np.sin(step + 1)], axis=1)
    return down * (1 + bounce[:, None]) + bounce_g * (sway + 0.14 * _shake(t_s, 0.13, rng))


def _asleep(t_s: _Series, rng: _Rng) -> _Series:
    """Breathing, and a turn in bed every 10 to 30 minutes."""
    turns_s = np.cumsum(rng.uniform(600, 1800, int(t_s[-1] / 600) + 1))
    knots_s = np.stack([np.append(0, turns_s[:-1] + 3), turns_s], axis=1).ravel()
    sides = (-1) ** np.arange(len(turns_s))
    pitch, roll = (
        np.interp(t_s, knots_s, np.repeat(centre + sides * rng.uniform(0.15, 0.5, len(sides)), 2))
        for centre in (0.1, 0.7)
    )
    return _gravity(pitch + 0.004 * np.sin(_phase(t_s, 0.3, rng)), roll)


_MAKERS: dict[str, Callable[[_Series, _Rng], _Series]] = {
    "calm": _calm,
    "restless": _restless,
    "walking": lambda t_s, rng: _gait(t_s, 1.95, 0.3, -1.2, rng),
    "running": lambda t_s, rng: _gait(t_s, 2.9, 1.1, -0.2, rng),
    "asleep": _asleep,
    "off_wrist": lambda t_s, _: np.tile([0.0, 0.0, 1.0], (len(t_s), 1)),
}
KINDS = tuple(_MAKERS)
