"""The model that a morning is put to: the shipped comparison, or a school's own tree."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from stillwatch_bridge.errors import BadInput
from stillwatch_models.cards import Card, Model, load_folder
from stillwatch_models.classroom.features import MALE, MODEL_INPUTS, in_words

SHIPPED = Path(__file__).parent / "shipped"
# A morning is outside a model's range when more than this share of its inputs is.
_MOST_OUTSIDE = 1 / 3
# Between these, the shipped model's score favours neither group by as much as three to two.
_UNDECIDED = (0.4, 0.6)


class Condition(BaseModel):
    """`above < value <= at_most`."""

    input: str
    above: float | None = None
    at_most: float | None = None

    def holds(self, inputs: Mapping[str, float]) -> bool:
        value = float(np.float32(inputs[self.input]))  # as the graph sees it
        is_above = self.above is None or value > self.above
        return is_above and (self.at_most is None or value <= self.at_most)

    def __str__(self) -> str:
        if self.input == MALE:
            return f"the child is a {'girl' if self.above is None else 'boy'}"
        limits = {"over": self.above, "at most": self.at_most}
        said = (f"{word} {limit:.4g}" for word, limit in limits.items() if limit is not None)
        return f"{in_words(self.input)} [{self.input}] is {' and '.join(said)}"


class Rule(BaseModel):
    """A branch of a tree, with the training subjects who reached it."""

    conditions: list[Condition]
    flags: bool
    cases: int
    controls: int


class Details(BaseModel):
    """What screening reads from a card's `training`.

    Attributes:
        ranges: the values of each input that the model has seen.
        groups: the mean of each input in Kam's ADHD group and in the other.
    """

    ranges: dict[str, tuple[float, float]] = {}
    groups: dict[str, tuple[float, float]] = {}
    rules: list[Rule] = []


@dataclass(frozen=True)
class Verdict:
    """What a model makes of one morning. `score` is None if it cannot say."""

    score: float | None
    label: str
    words: str
    flags: bool = False
    is_outside: bool = False


@dataclass(frozen=True)
class ClassroomModel:
    model: Model
    details: Details

    @property
    def card(self) -> Card:
        return self.model.card

    @property
    def only_compares(self) -> bool:
        """A model that is drawn from a published table has never met a child, and flags none."""
        return bool(self.details.groups)

    @property
    def false_alarm_rate(self) -> float:
        specificity = self.card.performance.get("specificity")
        return 0 if self.only_compares or not specificity else 1 - specificity.value

    def judge(self, inputs: Mapping[str, float]) -> Verdict:
        if self.only_compares:
            return self._compare(inputs)
        asked = {each.input for rule in self.details.rules for each in rule.conditions}
        if missing := sorted((asked or set(self.card.inputs)) - inputs.keys()):
            words = f"The model needs {', '.join(missing)}, which this child's data lacks."
            return Verdict(None, "Not scored", words)
        score = self._score(inputs, missing_as=0)
        words = f"The school's model {'flags' if score >= 0.5 else 'does not flag'} this morning"
        for rule in self.details.rules:
            if rule.conditions and all(each.holds(inputs) for each in rule.conditions):
                words += f": {', and '.join(map(str, rule.conditions))}"
        label = "Flags" if score >= 0.5 else "Does not flag"
        return Verdict(score, label, f"{words}.", score >= 0.5, self._is_outside(inputs))

    def _compare(self, inputs: Mapping[str, float]) -> Verdict:
        score, is_outside = self._score(inputs, missing_as=math.nan), self._is_outside(inputs)
        if is_outside:
            label, place = "Outside both", "outside the range of both groups"
        elif _UNDECIDED[0] <= score <= _UNDECIDED[1]:
            label, place = "Between", "between the two groups"
        elif score > 0.5:
            label, place = "Nearer the more active", "nearer the more active group, with ADHD,"
        else:
            label, place = "Nearer the calmer", "nearer the calmer group, without ADHD,"
        words = f"This morning lies {place} of Kam's study."
        return Verdict(score, label, words, False, is_outside)

    def _score(self, inputs: Mapping[str, float], missing_as: float) -> float:
        row = [inputs.get(name, missing_as) for name in self.card.inputs]
        return round(float(self.model.predict(np.array([row], np.float32))[0]), 4)

    def _is_outside(self, inputs: Mapping[str, float]) -> bool:
        ranges = self.details.ranges.items()
        outside = [
            not low <= inputs[name] <= high for name, (low, high) in ranges if name in inputs
        ]
        return sum(outside) > _MOST_OUTSIDE * len(outside)


def load_classroom_model(folder: Path) -> ClassroomModel:
    model = load_folder(folder).get("screening")
    remedy = "Give a folder from `stillwatch train --method classroom`."
    if model is None:
        raise BadInput(f"{folder} holds no screening model. {remedy}")
    try:
        details = Details.model_validate(model.card.training)
    except ValidationError:
        raise BadInput(f"{model.card_path}: its rules or ranges are damaged. {remedy}") from None
    asked = {each.input for rule in details.rules for each in rule.conditions}
    named = {*model.card.inputs, *asked, *details.groups}
    if model.card.input_shape or not named <= set(MODEL_INPUTS):
        raise BadInput(f"{model.card_path}: its inputs are not a morning's features. {remedy}")
    return ClassroomModel(model, details)


@cache
def shipped_model() -> ClassroomModel:
    return load_classroom_model(SHIPPED)
