"""A trained network as onnxruntime runs it, with the settings that its card holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, FiniteFloat, ValidationError
from pydantic.dataclasses import dataclass as checked_dataclass

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import Card, Model, load_folder
from stillwatch_models.spectrogram.images import COLUMNS, ROWS, Framing
from stillwatch_models.spectrogram.occlusion import MASKS, window_map

INPUTS = ("log_power",)
LOG_ODDS = "log_odds"
_BATCH_WINDOWS = 256
_REMEDY = "Export it again with `stillwatch train --method spectrogram`."


@checked_dataclass(frozen=True)
class Svm:
    """A linear SVM on one number: a person's share of positive windows."""

    slope: FiniteFloat
    intercept: FiniteFloat

    def score(self, shares: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """Return the decision value through a logistic curve, so that 0.5 is the boundary."""
        return np.asarray((1 + np.tanh((self.slope * np.asarray(shares) + self.intercept) / 2)) / 2)


class Settings(BaseModel):
    """What a card holds under `training`, and scoring needs."""

    model_config = ConfigDict(frozen=True)

    framing: Framing
    svm: Svm

    @classmethod
    def of(cls, card: Card) -> "Settings":
        return cls.model_validate(card.training)


@dataclass(frozen=True)
class FragmentModel:
    """Scores images, and maps what the scores rest on."""

    model: Model
    settings: Settings

    @classmethod
    def of(cls, model: Model) -> "FragmentModel":
        """Refuse a model that is not a spectrogram network as this version makes them."""
        card, path = model.card, model.card_path
        if (card.span, card.inputs, card.input_shape) != ("fragment", INPUTS, (ROWS, COLUMNS)):
            raise BadInput(f"{path}: its inputs are not Stillwatch's spectrograms. {_REMEDY}")
        try:
            settings = Settings.of(card)
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, ("training", *first["loc"])))
            raise BadInput(f"{path}: `{field}`: {first['msg']}. {_REMEDY}") from error
        checked = cls(model, settings)
        has_odds = any(output.name == LOG_ODDS for output in model.session.get_outputs())
        masked = np.where(MASKS[:2], np.float32(np.nan), np.float32(0))
        odds = checked.log_odds(masked) if has_odds else np.empty(0)
        if odds.shape != (2,) or not np.isfinite(odds).all():
            raise BadInput(f"{path}: the model gives no `{LOG_ODDS}` for masked images. {_REMEDY}")
        return checked

    @property
    def name(self) -> str:
        return self.model.versioned_name

    def scores(self, images: Floats) -> Floats:
        """Return the probability that each image is a case's."""
        batches = np.array_split(images[:, None], -(-len(images) // _BATCH_WINDOWS))
        return np.concatenate([self.model.predict(batch) for batch in batches])

    def log_odds(self, images: Floats) -> Floats:
        session = self.model.session
        (odds,) = session.run([LOG_ODDS], {session.get_inputs()[0].name: images[:, None]})
        return np.asarray(odds, np.float32)

    def map_of(self, image: Floats) -> Floats:
        return window_map(self.log_odds, image)


def load_fragment_model(folder: Path) -> FragmentModel:
    if (model := load_folder(folder).get("fragment")) is None:
        raise BadInput(
            f"{folder} holds no spectrogram network. "
            "Give a folder that `stillwatch train --method spectrogram` wrote."
        )
    return FragmentModel.of(model)
