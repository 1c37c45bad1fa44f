"""What the views say about a risk model: its name, its reference and its drivers in words."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stillwatch_models.cards import Card
from stillwatch_models.scoring import DRIVERS
from stillwatch_models.windows import feature_words

# A driver that adds less than this to the logit of a score is not worth a mention.
_LEAST_RAISE = 0.05


@dataclass(frozen=True)
class Driver:
    """A feature that raised a score, and its part in all that raised it, from 0 to 1."""

    feature: str
    words: str
    share: float


@dataclass(frozen=True)
class ModelNotes:
    """A model by its versioned name. One that is no longer installed has no reference."""

    name: str
    summary: str | None
    limits: tuple[str, ...]
    credits: tuple[str, ...]
    reference: dict[int, float]
    features: dict[str, str]  # each driver, and its meaning in words

    @classmethod
    def find(cls, name: str, cards: Mapping[str, Card]) -> "ModelNotes":
        if card := cards.get(name):
            sources = (f"{source.name}: {source.credit}" for source in card.training_data)
            credits = tuple(dict.fromkeys(sources))
            return cls(name, card.summary, card.limits, credits, card.reference, _features(card))
        # Another version of a known model has another scale, but the same inputs.
        inputs = {card.name: _features(card) for card in cards.values()}
        return cls(name, None, (), (), {}, inputs.get(name.rpartition("-")[0], {}))

    def raised_by(self, drivers_json: Iterable[str]) -> list[Driver]:
        """Return what raised these minutes' scores on average, the strongest first.

        A feature counts in the minutes that it raised. Calm minutes do not cancel that out.
        """
        rows = json.loads(f"[{','.join(drivers_json)}]")
        rows = [row for row in rows if len(row) == len(self.features)]
        if not rows:
            return []
        means = zip(self.features, np.maximum(rows, 0).mean(axis=0).tolist(), strict=True)
        raised = {feature: mean for feature, mean in means if mean >= _LEAST_RAISE}
        total = sum(raised.values())
        return [
            Driver(feature, self.features[feature], round(mean / total, 2))
            for feature, mean in sorted(raised.items(), key=lambda item: -item[1])
        ]


def _features(card: Card) -> dict[str, str]:
    if card.span == "slot":
        return {name: feature_words(name) for name in card.driver_names}
    return {name: DRIVERS.get(name, name.replace("_", " ")) for name in card.driver_names}
