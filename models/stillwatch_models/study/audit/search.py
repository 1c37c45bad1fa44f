"""Judges every complete day in every window, and picks each subject's run of good days.

Labels are carried for the counts in the result, and play no part in any choice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stillwatch_models.study.audit.rules import RULES, broken_in_parts, shows_a_ceiling
from stillwatch_models.study.audit.windows import WINDOWS, Window, nearest_the_ideal, pareto_front
from stillwatch_models.study.counts import CountDays, Scale
from stillwatch_models.study.counts.clock import Marks

# Castillo-Gutierrez 2025 asks for six days in a row.
RUN_DAYS = 6
_MAY_HAVE_CEILING = (Scale.ACTIWATCH, Scale.UNNAMED)


@dataclass(frozen=True, eq=False)
class Recorded:
    """A subject's days of counts."""

    name: str
    label: str
    days: CountDays
    scale: Scale


@dataclass(frozen=True, eq=False)
class Judged(Recorded):
    """The same, with the rules that each day breaks in each window: `(days, rules)`."""

    has_ceiling: bool
    broken: Mapping[Window, Marks]

    def first_run(self, window: Window, length: int) -> list[int]:
        """Return the rows of the first `length` good days in a row, or none."""
        return next((run for run in self._runs(window) if len(run) == length), [])

    def longest_run(self, window: Window) -> int:
        return max(map(len, self._runs(window)), default=0)

    def faults(self, window: Window, row: int) -> list[str]:
        """Return the names of the rules that a day breaks."""
        return [name for name, broke in zip(RULES, self.broken[window][row], strict=True) if broke]

    def _runs(self, window: Window) -> Iterator[list[int]]:
        """Yield the run of consecutive dates that ends at each good day."""
        dates = self.days.dates
        run: list[int] = []
        for row in np.flatnonzero(self.days.complete & ~self.broken[window].any(axis=1)).tolist():
            follows = bool(run) and (dates[row] - dates[run[-1]]).days == 1
            run = [*run, row] if follows else [row]
            yield run


@dataclass(frozen=True, eq=False)
class Audit:
    """What the search found.

    Attributes:
        subjects: everyone, whether kept or not.
        run_days: how many good days in a row a subject needs.
        kept: for each window tried, the subjects who have them.
    """

    subjects: Sequence[Judged]
    run_days: int
    kept: Mapping[Window, Sequence[Judged]]
    warnings: Sequence[str]

    @cached_property
    def front(self) -> list[Window]:
        return pareto_front(self._totals())

    @cached_property
    def best(self) -> Window:
        return nearest_the_ideal(self._totals(), len(self.subjects))

    @cached_property
    def labels(self) -> list[str]:
        return sorted({subject.label for subject in self.subjects})

    def asking_for(self, run_days: int, windows: Sequence[Window] = WINDOWS) -> "Audit":
        """Return the search of these windows, with another length of run."""
        kept = {w: [each for each in self.subjects if each.first_run(w, run_days)] for w in windows}
        return replace(self, run_days=run_days, kept=kept)

    def complete_days(self) -> dict[str, int]:
        days = dict.fromkeys(self.labels, 0)
        for subject in self.subjects:
            days[subject.label] += int(subject.days.complete.sum())
        return days

    def by_label(self, subjects: Sequence[Judged]) -> dict[str, int]:
        return {label: sum(each.label == label for each in subjects) for label in self.labels}

    def days_used(self, subject: Judged) -> list[int]:
        """Return the rows of the subject's days that the best window keeps."""
        return subject.first_run(self.best, self.run_days)

    def why_left_out(self, subject: Judged) -> str | None:
        if self.days_used(subject):
            return None
        if (complete := int(subject.days.complete.sum())) < self.run_days:
            return f"complete days: {complete}, of the {self.run_days} needed"
        broken = np.asarray(subject.broken[self.best].any(axis=0))
        causes = [text for text, broke in zip(RULES.values(), broken, strict=True) if broke]
        return (
            f"good days in a row from {self.best}: {subject.longest_run(self.best)}, of the "
            f"{self.run_days} needed ({'; '.join(causes) or 'days between them are incomplete'})"
        )

    def _totals(self) -> dict[Window, int]:
        return {window: len(subjects) for window, subjects in self.kept.items()}


def search_windows(cohort: Sequence[Recorded], run_days: int = RUN_DAYS) -> Audit:
    """Try every window on a cohort in which each subject needs `run_days` good days in a row."""
    limited = {
        scale: shows_a_ceiling(each.days.counts for each in cohort if each.scale is scale)
        for scale in _MAY_HAVE_CEILING
    }
    subjects = [_judge(each, limited.get(each.scale, False)) for each in cohort]
    return Audit(subjects, run_days, {}, list(_scale_warnings(subjects))).asking_for(run_days)


def _judge(subject: Recorded, has_ceiling: bool) -> Judged:
    days = subject.days
    found = broken_in_parts(
        days.counts, [each.minutes for each in WINDOWS], has_ceiling=has_ceiling
    )
    found[~days.complete] = False
    broken = dict(zip(WINDOWS, found.swapaxes(0, 1), strict=True))
    return Judged(subject.name, subject.label, days, subject.scale, has_ceiling, broken)


def _scale_warnings(subjects: Sequence[Judged]) -> Iterator[str]:
    scales = sorted({each.scale for each in subjects})
    if len(scales) > 1:
        yield (
            f"The cohort mixes {' and '.join(scales)}. Their sizes cannot be compared: "
            "use one kind of device and file for everyone."
        )
    if unlimited := sum(not each.has_ceiling for each in subjects):
        yield (
            f"For {unlimited} of {len(subjects)} subjects the counts are not on an Actiwatch's "
            "scale, so the rule against counts at that sensor's limit was not applied."
        )
