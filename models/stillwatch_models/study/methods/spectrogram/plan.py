"""Which networks a cohort allows: one for all, and one for each sex and age group, by period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import (
    COUNTS_FRAGMENT_S,
    FRAGMENTS_S,
    PERIODS,
    Framing,
    Period,
)
from stillwatch_models.spectrogram.reading import Series
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.evaluation import MIN_IN_CLASS
from stillwatch_models.study.method import Study

EVERYONE = "all"
# With fewer, a fold has not two of a class to fit and one to hold back, beside those it tests.
MIN_IN_SUBGROUP = 5
# With fewer windows a share is too coarse, and a network has too little to learn from.
_ENOUGH_WINDOWS = 12
_SECONDARY_FROM_YEARS = 12  # the paper's primary school is 6 to 11, and its secondary 12 to 15
_ADULT_YEARS = 18

Groups = dict[str, set[str]]


@dataclass(frozen=True)
class Planned:
    """One network's subjects, with their windows. `obstacle` says why it cannot be trained."""

    group: str
    framing: Framing
    windows: Mapping[str, Floats]
    left_out: Mapping[str, str]
    cases: int
    obstacle: str = ""

    @property
    def name(self) -> str:
        return f"{self.group}, by {self.framing.period}"


@dataclass
class Plan:
    """Lays out the networks. Nothing in it depends on a label, but for counting the classes.

    Attributes:
        fragment_s: None for the longest of which the median subject has enough.
        period: the headline's. None for the day, unless only the night has enough subjects.
    """

    study: Study
    night: tuple[int, int]
    fragment_s: int | None = None
    period: Period | None = None
    _images: dict[Framing, dict[str, Floats]] = field(default_factory=dict)

    @cached_property
    def headline(self) -> Planned:
        periods = [self.period] if self.period else PERIODS
        choices = (self._planned(EVERYONE, set(self.series), period) for period in periods)
        usable = next((each for each in choices if not each.obstacle), None)
        return usable or self._planned(EVERYONE, set(self.series), periods[0])

    def others(self) -> Iterator[Planned]:
        groups = {EVERYONE: set(self.series), **self.sexes, **self.ages}
        for period in PERIODS:
            for group, members in groups.items():
                if (group, period) != (EVERYONE, self.headline.framing.period):
                    yield self._planned(group, members, period)

    @cached_property
    def sexes(self) -> Groups:
        subjects = self.study.subjects.values()
        named = sorted({subject.sex for subject in subjects if subject.sex})
        return {f"sex {sex}": {s.name for s in subjects if s.sex == sex} for sex in named}

    @cached_property
    def ages(self) -> Groups:
        """The paper's two school groups. A cohort of adults is split at its median age."""
        ages = _ages(self.study.subjects)
        if not ages:
            return {}
        is_adult = min(ages.values()) >= _ADULT_YEARS
        cut = float(np.median(list(ages.values()))) if is_adult else _SECONDARY_FROM_YEARS
        younger = {name for name, age in ages.items() if age < cut}
        return {f"age under {cut:g}": younger, f"age {cut:g} and over": ages.keys() - younger}

    @cached_property
    def series(self) -> dict[str, Series]:
        found = {name: Series(**self.study.features[name].arrays) for name in self.study.subjects}
        by_step = {each.step_s: self.study.subjects[name] for name, each in found.items()}
        if len(by_step) > 1:
            raise BadInput(
                f"{by_step[1].where} has raw samples and {by_step[60].where} has activity counts. "
                "One network cannot take both. Keep one kind of file in the cohort."
            )
        return found

    @cached_property
    def step_s(self) -> int:
        return next(iter(self.series.values())).step_s

    @cached_property
    def _chosen_fragment_s(self) -> int:
        if self.step_s == 1:
            enough = (s for s in FRAGMENTS_S if self._usual_count(s) >= _ENOUGH_WINDOWS)
            return self.fragment_s or next(enough, min(FRAGMENTS_S))
        if self.fragment_s:
            raise BadInput(
                f"--option fragment={self.fragment_s} is for raw samples, and "
                f"{self.study.cohort.name} holds counts by the minute. Leave it out."
            )
        return COUNTS_FRAGMENT_S

    def _usual_count(self, fragment_s: int) -> float:
        periods = [self.period] if self.period else PERIODS
        framings = [Framing(fragment_s, 1, period, self.night) for period in periods]
        counts = [[len(each.starts(f)) for each in self.series.values()] for f in framings]
        return float(np.median(counts, axis=1).max())

    def _planned(self, group: str, members: set[str], period: Period) -> Planned:
        framing = Framing(self._chosen_fragment_s, self.step_s, period, self.night)
        if framing not in self._images:
            self._images[framing] = {name: s.images(framing) for name, s in self.series.items()}
        images = {name: own for name, own in self._images[framing].items() if name in members}
        windows = {name: own for name, own in images.items() if len(own)}
        reason = f"none of the {framing.describe()} is free of gaps and non-wear"
        left_out = {name: reason for name in images if name not in windows}
        cases = int(self.study.labels(windows).sum())
        return Planned(
            group, framing, windows, left_out, cases, self._obstacle(group, members, windows, cases)
        )

    def _obstacle(
        self, group: str, members: set[str], windows: Mapping[str, Floats], cases: int
    ) -> str:
        needed = MIN_IN_CLASS if group == EVERYONE else MIN_IN_SUBGROUP
        if members and not windows:
            return "no fragments in this period"
        if min(cases, len(windows) - cases) < needed:
            return f"too small: it needs {needed} subjects of each class"
        if group != EVERYONE and len(members) == len(self.series):
            return "it holds every subject"
        return ""


def _ages(subjects: Mapping[str, Subject]) -> dict[str, float]:
    return {name: subject.age for name, subject in subjects.items() if subject.age is not None}
