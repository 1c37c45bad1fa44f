"""What a screening finds, and the lines that `screen --json` prints of it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stillwatch_models.classroom.features import KAM_SETS, Features, clipping_note
from stillwatch_models.classroom.model import ClassroomModel, Verdict
from stillwatch_models.classroom.mornings import Morning
from stillwatch_models.classroom.ranking import MIN_CLASS, Standing
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.timetable import Timetable


@dataclass(frozen=True)
class Day:
    """A valid day. After the first, `standing` is among the classmates recorded on that date."""

    morning: Morning
    standing: Standing | None
    ratio_to_first: float


@dataclass(frozen=True)
class ChildResult:
    """A child who was not screened has no `days`, and `reasons` says why."""

    pupil: Pupil
    zone: dt.tzinfo
    notes: tuple[str, ...]
    is_simulated: bool
    reasons: tuple[str, ...]
    days: tuple[Day, ...] = ()
    verdict: Verdict | None = None
    range_g: float | None = None

    @property
    def standing(self) -> Standing | None:
        return self.days[0].standing if self.days else None

    @property
    def flag(self) -> bool:
        stands_out = self.standing and self.standing.stands_out
        return bool(stands_out or (self.verdict and self.verdict.flags))

    @property
    def status(self) -> str:
        return "screened" if self.days else "not screened"

    def agrees(self, day: Day) -> bool | None:
        """Say whether a further day stands out if and only if the first does."""
        if not (day.standing and self.standing):
            return None
        return day.standing.stands_out == self.standing.stands_out


@dataclass(frozen=True)
class Agreement:
    """How the children's second days agree with their first."""

    children: int
    same_outcome: int
    rank_correlation: float | None


@dataclass(frozen=True)
class ClassResult:
    """`middle` holds the class's median of each input, unless it is too small to rank."""

    name: str
    timetable: Timetable
    children: Sequence[ChildResult]
    middle: Features
    flags_by_chance: float
    warnings: tuple[str, ...]

    @property
    def screened(self) -> list[ChildResult]:
        return [child for child in self.children if child.days]

    @property
    def flagged(self) -> list[ChildResult]:
        return [child for child in self.children if child.flag]

    @property
    def in_order(self) -> list[ChildResult]:
        """Those flagged, the rest from the most movement down, and those not screened."""

        def place(child: ChildResult) -> tuple[bool, bool, float, str]:
            percentile = child.standing.percentile if child.standing else 0
            return not child.days, not child.flag, -percentile, child.pupil.name

        return sorted(self.children, key=place)

    @property
    def agreement(self) -> Agreement | None:
        pairs = [
            (child.standing, day.standing)
            for child in self.children
            for day in child.days[1:2]
            if child.standing and day.standing
        ]
        if not pairs:
            return None
        from scipy.stats import spearmanr  # slow to import, and most screenings have one day

        ranks = np.array([[each.percentile for each in pair] for pair in pairs])
        can_correlate = len(pairs) >= MIN_CLASS and np.ptp(ranks, axis=0).all()
        correlation = round(float(spearmanr(*ranks.T).statistic), 2) if can_correlate else None
        same = sum(first.stands_out == second.stands_out for first, second in pairs)
        return Agreement(len(pairs), same, correlation)

    @property
    def summary(self) -> str:
        counts = f"{len(self.screened)} of {len(self.children)} children screened"
        if not (self.middle or self.flagged or self.flags_by_chance):
            return f"{counts}."
        return (
            f"{counts}, {len(self.flagged)} flagged. By chance alone, expect about "
            f"{self.flags_by_chance:.1f} flags in a class like this."
        )


def child_record(child: ChildResult, among: ClassResult, model: ClassroomModel) -> dict[str, Any]:
    first, verdict = child.days[0].morning if child.days else None, child.verdict
    clipping = [clipping_note(child.range_g)] if child.range_g else []
    return {
        "wearer": child.pupil.name,
        "class": among.name or None,
        "status": child.status,
        "percentile": child.standing and child.standing.percentile,
        "flag": child.flag,
        "reasons": list(child.reasons),
        "flags_by_chance": among.flags_by_chance,
        "date": first and first.date.isoformat(),
        "worn_minutes": len(first.minutes) if first else None,
        "model": verdict
        and {
            "name": model.card.versioned_name,
            "score": verdict.score,
            "outside_range": verdict.is_outside,
            "says": verdict.words,
        },
        "further_days": [
            {
                "date": day.morning.date.isoformat(),
                "percentile": day.standing and day.standing.percentile,
                "ratio_to_first": round(day.ratio_to_first, 2),
                "agrees": child.agrees(day),
            }
            for day in child.days[1:]
        ],
        "simulated": child.is_simulated,
        "warnings": [*clipping, *among.warnings, *child.notes],
        "features": {part: dict(first.features[part]) if first else {} for part in KAM_SETS},
    }
