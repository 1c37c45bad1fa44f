"""The minutes of a history that pass the filters, and the scores of their days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stillwatch_models.records import VALID_DAY_MINUTES
from stillwatch_server.clinic.filters import Filters
from stillwatch_server.clinic.history import History, Ints, Mask
from stillwatch_server.clinic.model_notes import Driver, ModelNotes
from stillwatch_server.clinic.statistics import Values, mean_score

# Days weigh the same in a period, so one with only a few scored minutes would be mostly noise.
MIN_SCORED_MINUTES = 10
# The mean drivers of a long period are taken from so many of its minutes, evenly spaced.
_DRIVER_MINUTES = 2000


@dataclass(frozen=True)
class Selection:
    """Only scores by `model` count: two models' scores are on different scales."""

    history: History
    model: ModelNotes | None
    chosen: Mask

    @classmethod
    def of(cls, history: History, filters: Filters, model: ModelNotes | None) -> "Selection":
        return cls(history, model, filters.passed_by(history))

    @cached_property
    def scored(self) -> Mask:
        name = self.model.name if self.model else None
        return self.chosen & self.history.minutes.model.among(name)

    @cached_property
    def valid_days(self) -> Mask:
        return self.history.count_by_day(self.history.minutes.worn) >= VALID_DAY_MINUTES

    @cached_property
    def scored_by_day(self) -> Ints:
        return self.history.count_by_day(self.scored)

    @cached_property
    def counted_days(self) -> Mask:
        """The days that make up a period's score."""
        return self.valid_days & (self.scored_by_day >= MIN_SCORED_MINUTES)

    @cached_property
    def counted(self) -> Mask:
        """The scored minutes of the counted days."""
        return self.scored & self.counted_days[self.history.minutes.day]

    @cached_property
    def day_scores(self) -> Values:
        """Each day's mean score, or NaN."""
        minutes = self.history.minutes
        days = len(self.history.dates)
        return mean_by_group(minutes.day[self.scored], minutes.risk[self.scored], days)

    @property
    def score(self) -> float | None:
        """The mean of the counted days, each weighing the same, as in LemurDx."""
        return mean_score(self.day_scores[self.counted_days])

    @property
    def other_models(self) -> dict[str, int]:
        """How many of the chosen minutes each other model scored."""
        models, left_out = self.history.minutes.model, self.chosen & ~self.scored
        return {
            name: int((left_out & models.among(name)).sum()) for name in models.present(left_out)
        }

    def raised_by(self, indexes: Ints) -> list[Driver]:
        """Return what raised the scores of those of these minutes that are scored."""
        drivers = self.history.minutes.drivers[indexes[self.scored[indexes]]]
        stride = len(drivers) // _DRIVER_MINUTES + 1
        return self.model.raised_by(drivers[::stride]) if self.model else []


def mean_by_group(groups: Ints, scores: Values, size: int) -> Values:
    """Return each group's mean score, rounded as a stored one is, or NaN if it has none."""
    thousandths = np.bincount(groups, np.rint(scores * 1000), size)
    with np.errstate(invalid="ignore"):
        means: Values = np.rint(thousandths / np.bincount(groups, minlength=size)) / 1000
    return means


def score_or_none(score: float) -> float | None:
    return None if np.isnan(score) else float(score)
