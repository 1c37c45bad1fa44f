"""One minute of the 50 Hz grid in; the chance that it was quiet, and its risk, out."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import Model, Role, load_folder
from stillwatch_models.gait import GAIT_INPUTS, gait_features
from stillwatch_models.motion import Motion, split_motion, windows
from stillwatch_models.restlessness import DRIVERS, RESTLESSNESS_INPUTS, restlessness_features

__all__ = ["DRIVERS", "SHIPPED", "MinuteScore", "Models", "load_models"]

SHIPPED = Path(__file__).parent / "shipped"
REFERENCE_PERCENTILES = (5, 10, 25, 50, 75, 90, 95, 99)

_INPUTS: dict[Role, tuple[str, ...]] = {"context": GAIT_INPUTS, "risk": RESTLESSNESS_INPUTS}
# Which seconds each window holds.
_HOLDS = windows(np.eye(60, dtype=np.float32)).sum(axis=-1).T


@dataclass(frozen=True)
class MinuteScore:
    """What the models make of a minute.

    Attributes:
        p_quiet: the chance that the wearer was sitting or otherwise staying in place.
        risk: the restlessness of the minute's quiet part, from 0 to 1.
        drivers: for each of `DRIVERS`, how much it raised the logit of `risk` above that of a
            typical reference minute. It is negative where it lowered it.
    """

    p_quiet: float
    risk: float
    drivers: tuple[float, ...]


@dataclass(frozen=True)
class Models:
    """A context model and a risk model. It keeps no state, so wearers can share it."""

    context: Model
    risk: Model

    @property
    def risk_name(self) -> str:
        return self.risk.versioned_name

    @property
    def reference(self) -> dict[int, float]:
        """The risk at each percentile of the reference data's quiet minutes."""
        return dict(self.risk.card.reference)

    def score_minute(self, grid: Floats) -> MinuteScore:
        """Score a grid of shape `(3, 3000)`, with NaN in its gaps."""
        motion = split_motion(grid)
        p_quiet, weights = pool_windows(motion, self.context.predict(gait_features(motion)))
        # The first row is the minute itself; each other has one input put back to its usual value.
        rows = np.tile(restlessness_features(motion, weights), (len(DRIVERS) + 1, 1))
        np.fill_diagonal(rows[1:], self.risk.card.typical_inputs)
        risks = self.risk.predict(rows).astype(np.float64).clip(1e-6, 1 - 1e-6)
        logits = np.log(risks / (1 - risks))
        drivers = tuple((logits[0] - logits[1:]).tolist())
        return MinuteScore(float(p_quiet), float(risks[0]), drivers)


def pool_windows(motion: Motion, p_windows: Floats) -> tuple[Floats, Floats]:
    """Return a minute's `p_quiet`, and how much each of its seconds counts towards its risk."""
    seconds = motion.present.reshape(*motion.present.shape[:-1], 60, -1).mean(axis=-1)
    held = seconds @ _HOLDS.T
    # A window with little in it is a poor witness, so its say falls faster than its coverage.
    say = held**2
    p_quiet = (p_windows * say).sum(axis=-1) / np.maximum(say.sum(axis=-1), 1e-9)
    # A second is as quiet as the least quiet window around it: the first steps of a walk lie in
    # a window that is mostly sitting.
    p_seconds = np.where(_HOLDS > 0, p_windows[..., None], 1).min(axis=-2)
    return p_quiet.clip(0, 1), seconds * (p_seconds**2 + 1e-4)


def load_models(*folders: Path) -> Models:
    """Return the shipped models, with those of each folder in turn replacing them by role."""
    by_role = dict(_shipped())
    for folder in folders:
        by_role |= _load_for_minutes(folder)
    return Models(by_role["context"], by_role["risk"])


@cache
def _shipped() -> dict[Role, Model]:
    return _load_for_minutes(SHIPPED)


def _load_for_minutes(folder: Path) -> dict[Role, Model]:
    models = load_folder(folder)
    for role, model in models.items():
        card, path = model.card, model.card_path
        if card.span != "minute":
            raise BadInput(f"{path} has span `{card.span}`. Give a model that scores minutes.")
        if card.inputs != _INPUTS[role] or card.input_shape:
            raise BadInput(
                f"{path}: its inputs are not those that Stillwatch computes for a {role} model. "
                "Rebuild the model with this version."
            )
        has_reference = set(card.reference) >= set(REFERENCE_PERCENTILES)
        if role == "risk" and not (card.typical_inputs and has_reference):
            raise BadInput(
                f"{path} lacks `typical_inputs`, or `reference` at the percentiles "
                f"{REFERENCE_PERCENTILES}. Add them to the card."
            )
    return models
