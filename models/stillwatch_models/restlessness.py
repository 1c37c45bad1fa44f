"""The restlessness model's inputs: how much a wrist moved in the quiet part of a minute."""

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.motion import Motion, dot, each_second

# Each input, and what it means when it is high, for a parent or a clinician.
DRIVERS = {
    "size": "large movements",
    "persistence": "movement with few pauses",
    "jitter": "quick, jittery movements",
    "turning": "frequent turning of the wrist",
}
RESTLESSNESS_INPUTS = tuple(DRIVERS)

# Movement fades out below these, so that a sensor's noise and steps count as stillness. 13 mg is
# van Hees's (2014) limit for a still axis.
_NOISE_G = 0.013
_NOISE_RAD_S = 0.03
_NOISE = np.array([_NOISE_G, _NOISE_G, _NOISE_RAD_S], np.float32)[:, None]


def restlessness_features(motion: Motion, weights: Floats) -> Floats:
    """Return `RESTLESSNESS_INPUTS`, shape `(..., 4)`, weighing the 60 seconds by `weights`.

    Each is 0 for a still wrist and grows ever more slowly with the movement, without a ceiling.
    """
    squares = [
        dot(motion.moving, motion.moving),
        dot(motion.quick, motion.quick),
        motion.turn_rad_s**2,
    ]
    power = each_second(np.stack(squares, axis=-2), motion.present[..., None, :]) / _NOISE**2
    level = np.sqrt(power) * (power / (power + 1)) ** 2
    share = (weights + 1e-9) / (weights + 1e-9).sum(axis=-1, keepdims=True)
    moving, quick, turning = (level[..., row, :] for row in range(3))
    # The lower the order of a mean, the less a single large movement counts in it.
    columns = [
        _power_mean(moving, share, 1.0),
        _power_mean(quick + 1, share, -0.5) - 1,
        _power_mean(quick, share, 0.7),
        _power_mean(turning, share, 0.7),
    ]
    logs = np.log1p(4 * np.maximum(np.stack(columns, axis=-1), 0))
    # The root leaves most of the scale's top free for children, who move far more than adults.
    features: Floats = np.sqrt(1 + logs) - 1
    return features


def _power_mean(level: Floats, share: Floats, order: float) -> Floats:
    mean: Floats = (level**order * share).sum(axis=-1) ** (1 / order)
    return mean
