"""One minute of the 50 Hz grid in; the chance that it was quiet, and its risk, out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import Card, Model, Role, load_folder
from stillwatch_models.features import FEATURE_NAMES
from stillwatch_models.gait import GAIT_INPUTS, gait_features, is_airborne
from stillwatch_models.motion import Motion, split_motion, windows
from stillwatch_models.restlessness import DRIVERS, RESTLESSNESS_INPUTS, restlessness_features
from stillwatch_models.spectrogram.model import FragmentModel
from stillwatch_models.windows import SLOT_FEATURE_NAMES

__all__ = ["DRIVERS", "SHIPPED", "MinuteScore", "Models", "load_live", "load_models"]

SHIPPED = Path(__file__).parent / "shipped"
REFERENCE_PERCENTILES = (5, 10, 25, 50, 75, 90, 95, 99)

_INPUTS: dict[tuple[Role, str], tuple[str, ...]] = {
    ("context", "minute"): GAIT_INPUTS,
    ("risk", "minute"): RESTLESSNESS_INPUTS,
    ("risk", "slot"): SLOT_FEATURE_NAMES,
}
# Which seconds each window holds.
_HOLDS = windows(np.eye(60, dtype=np.float32)).sum(axis=-1).T


@dataclass(frozen=True)
class MinuteScore:
    """What the models make of a minute.

    Attributes:
        p_quiet: the chance that the wearer was sitting or otherwise staying in place.
        risk: the risk model's score, from 0 to 1.
        drivers: for each of the card's `driver_names`, how much it raised the logit of `risk`
            above that of a typical reference minute. It is negative where it lowered it.
    """

    p_quiet: float
    risk: float
    drivers: tuple[float, ...]


@dataclass(frozen=True)
class Models:
    """A context model, a risk model, and perhaps a spectrogram network. Wearers can share it."""

    context: Model
    risk: Model
    fragment: FragmentModel | None = None

    @classmethod
    def of(cls, by_role: Mapping[Role, Model]) -> "Models":
        network = FragmentModel.of(by_role["fragment"]) if "fragment" in by_role else None
        return cls(by_role["context"], by_role["risk"], network)

    @property
    def cards(self) -> dict[str, Card]:
        """The cards of the models that records name, by that name."""
        scoring = [self.risk, self.fragment.model] if self.fragment else [self.risk]
        return {model.versioned_name: model.card for model in scoring}

    @property
    def risk_name(self) -> str:
        return self.risk.versioned_name

    @property
    def reference(self) -> dict[int, float]:
        """The risk at each percentile of the reference data's quiet minutes."""
        return dict(self.risk.card.reference)

    @property
    def scores_slots(self) -> bool:
        """Whether the risk model takes a half hour's features, through `score_half_hour`."""
        return self.risk.card.span == "slot"

    def score_minute(self, grid: Floats) -> MinuteScore:
        """Score a grid of shape `(3, 3000)`, with NaN in its gaps."""
        return self.score_minutes(grid[None])[0]

    def score_minutes(self, grids: Floats) -> list[MinuteScore]:
        """Score grids of shape `(n, 3, 3000)`. No minute's score depends on its company."""
        motion = split_motion(grids)
        p_quiet, weights = self._context(motion)
        return self._scores(p_quiet, restlessness_features(motion, weights))

    def p_quiet(self, grids: Floats) -> list[float]:
        return self._context(split_motion(grids))[0]

    def score_half_hour(self, p_quiet: float, features: Floats) -> MinuteScore:
        """Score a minute by the 216 features of its trailing half hour."""
        return self._scores([p_quiet], features[None])[0]

    def _context(self, motion: Motion) -> tuple[list[float], Floats]:
        inputs = gait_features(motion)
        p_windows = self.context.predict(inputs.reshape(-1, inputs.shape[-1]))
        p_quiet, weights = pool_windows(motion, p_windows.reshape(inputs.shape[:-1]))
        return p_quiet.tolist(), weights

    def _scores(self, p_quiet: list[float], inputs: Floats) -> list[MinuteScore]:
        card = self.risk.card
        # A minute's first row is itself; each other has one input put back to its usual value.
        rows = np.repeat(inputs[:, None], len(card.driver_names) + 1, axis=1)
        for row, column in enumerate(map(card.inputs.index, card.driver_names), start=1):
            rows[:, row, column] = card.typical_inputs[column]
        # A forest's votes reach 0 and 1, where a logit would be decided by the clipping alone.
        edge = 1e-3 if self.scores_slots else 1e-6
        risks = self.risk.predict(rows.reshape(-1, rows.shape[-1])).astype(np.float64)
        risks = risks.reshape(rows.shape[:-1]).clip(edge, 1 - edge)
        logits = np.log(risks / (1 - risks))
        drivers = map(tuple, (logits[:, :1] - logits[:, 1:]).tolist())
        return list(map(MinuteScore, p_quiet, risks[:, 0].tolist(), drivers))


def pool_windows(motion: Motion, p_windows: Floats) -> tuple[Floats, Floats]:
    """Return a minute's `p_quiet`, and how much each of its seconds counts towards its risk."""
    p_windows = p_windows * ~is_airborne(motion)
    seconds = motion.present.reshape(*motion.present.shape[:-1], 60, -1).mean(axis=-1)
    # A product for each minute: BLAS would sum one for all in an order that depends on their count.
    held = (seconds[..., None, :] @ _HOLDS.T)[..., 0, :]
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
        by_role |= load_live(folder)
    return Models.of(by_role)


@cache
def _shipped() -> dict[Role, Model]:
    return load_live(SHIPPED)


def load_live(folder: Path) -> dict[Role, Model]:
    """Load a folder's models, and refuse it unless the pipeline can run each of them."""
    models = load_folder(folder)
    for model in models.values():
        _check_live(model)
    return models


def _check_live(model: Model) -> None:
    card, path = model.card, model.card_path
    if card.role == "fragment":
        if FragmentModel.of(model).settings.framing.step_s != 1:
            raise BadInput(
                f"{path} was trained on activity counts, and the pipeline has raw samples. "
                "Use it with `stillwatch explain`, or train on raw recordings."
            )
        return
    if (card.role, card.span) not in _INPUTS:
        raise BadInput(
            f"{path} has role `{card.role}` and span `{card.span}`, which the pipeline does not "
            "run. Give a model that scores minutes, or one from `train` with the method "
            "quiet-context or spectrogram."
        )
    if card.inputs != _INPUTS[card.role, card.span] or card.input_shape:
        raise BadInput(
            f"{path}: its inputs are not those that Stillwatch computes for a {card.role} model "
            f"of span `{card.span}`. Rebuild the model with this version."
        )
    has_reference = set(card.reference) >= set(REFERENCE_PERCENTILES)
    if card.role == "risk" and not (card.typical_inputs and has_reference):
        raise BadInput(
            f"{path} lacks `typical_inputs`, or `reference` at the percentiles "
            f"{REFERENCE_PERCENTILES}. Add them to the card."
        )
    if card.span == "slot":
        short_only = np.array([card.typical_inputs], np.float32)
        short_only[:, len(FEATURE_NAMES) :] = np.nan
        if not 0 <= model.predict(short_only)[0] <= 1:
            raise BadInput(
                f"{path}: the model gives no score when the 60 s and 600 s features are NaN, as "
                "they are after a gap. Export it with `stillwatch train`."
            )
