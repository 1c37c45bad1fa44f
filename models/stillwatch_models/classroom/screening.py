"""From each child's data to the result of each class. Nothing here reads a file or a store."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stillwatch_models.classroom import ranking
from stillwatch_models.classroom.features import Features, clipping_note, in_words
from stillwatch_models.classroom.model import ClassroomModel
from stillwatch_models.classroom.mornings import Morning, mornings, shortfall
from stillwatch_models.classroom.results import ChildResult, ClassResult, Day
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.tally import Tally, clipping_g, merged, stays_within
from stillwatch_models.classroom.timetable import Timetable

NO_CONSENT, ABSENT = "no consent is recorded", "absent"
_MOST_REASONS = 3


@dataclass(frozen=True, eq=False)
class Recorded:
    """What there is of one child.

    Attributes:
        excuse: why the child cannot be screened, whatever `bins` holds. It names nobody.
        notes: what was assumed or lost in reading. These may name files, and so the child.
    """

    pupil: Pupil
    zone: dt.tzinfo
    bins: Tally = field(default_factory=lambda: merged([]))
    excuse: str = ""
    notes: tuple[str, ...] = ()
    is_simulated: bool = False


@dataclass(frozen=True, eq=False)
class _Child:
    recorded: Recorded
    valid: list[Morning]
    excuse: str
    range_g: float | None

    @property
    def inputs(self) -> Features:
        """Those of the first valid day, as in the paper."""
        return self.valid[0].inputs(self.recorded.pupil.sex, self.recorded.pupil.grade)


def screen(
    children: Sequence[Recorded], timetable: Timetable, model: ClassroomModel
) -> list[ClassResult]:
    classes: dict[str, list[Recorded]] = {}
    for child in children:
        classes.setdefault(child.pupil.group, []).append(child)
    return [
        _screen_class(name, members, timetable.of_class(name), model)
        for name, members in classes.items()
    ]


def _screen_class(
    name: str, members: Sequence[Recorded], timetable: Timetable, model: ClassroomModel
) -> ClassResult:
    ranges = _ranges_g(members)
    children = [_laid_out(*pair, timetable) for pair in zip(members, ranges, strict=True)]
    screened = [child for child in children if child.valid]
    movements = {child: ranking.movement(child.inputs) for child in screened}
    is_ranked = len(screened) >= ranking.MIN_CLASS
    middle = _middle([child.inputs for child in screened]) if is_ranked else {}
    on_day: dict[dt.date, dict[_Child, float]] = {}
    for child in screened:
        for day in child.valid:
            on_day.setdefault(day.date, {})[child] = ranking.movement(day.inputs())
    results = [_result(child, movements, on_day, middle, model) for child in children]
    chance = ranking.flags_by_chance(list(movements.values())) if is_ranked else 0
    # A child whom both the ranking and the model flag by chance counts once.
    chance += (len(screened) - chance) * model.false_alarm_rate
    warnings = tuple(_warnings(results))
    return ClassResult(name, timetable, results, middle, round(chance, 1), warnings)


def _ranges_g(members: Sequence[Recorded]) -> list[float | None]:
    """A calm child never reaches the rail. If no classmate passes it, all have such a sensor."""
    ranges = [clipping_g(member.bins) for member in members]
    narrowest = min(filter(None, ranges), default=None)
    if narrowest and all(stays_within(member.bins, narrowest) for member in members):
        return [
            own if member.bins["range_g"].any() else narrowest
            for member, own in zip(members, ranges, strict=True)
        ]
    return ranges


def _laid_out(recorded: Recorded, range_g: float | None, timetable: Timetable) -> _Child:
    if recorded.excuse:
        return _Child(recorded, [], recorded.excuse, None)
    days = mornings(recorded.bins, timetable, recorded.zone)
    if valid := [day.clipped(range_g) for day in days if day.features]:
        return _Child(recorded, valid, "", range_g)
    return _Child(recorded, [], shortfall(recorded.bins, days, recorded.zone), None)


def _middle(everyone: Sequence[Features]) -> Features:
    shared = set.intersection(*map(set, everyone))
    return {name: float(np.median([each[name] for each in everyone])) for name in shared}


def _standing(child: _Child, movements: dict[_Child, float]) -> ranking.Standing | None:
    if len(movements) < ranking.MIN_CLASS:
        return None
    classmates = [value for other, value in movements.items() if other is not child]
    return ranking.standing(movements[child], classmates)


def _result(
    child: _Child,
    movements: dict[_Child, float],
    on_day: dict[dt.date, dict[_Child, float]],
    middle: Features,
    model: ClassroomModel,
) -> ChildResult:
    recorded = child.recorded
    about = recorded.pupil, recorded.zone, recorded.notes, recorded.is_simulated
    if not child.valid:
        return ChildResult(*about, reasons=(f"Not screened: {child.excuse}.",))
    standing, verdict = _standing(child, movements), model.judge(child.inputs)
    reasons = list(_reasons(child.inputs, standing, middle)) if standing else []
    if verdict.flags:
        reasons.append(verdict.words)
    days = [
        Day(
            day,
            _standing(child, on_day[day.date]) if number else standing,
            float(np.exp(on_day[day.date][child] - movements[child])),
        )
        for number, day in enumerate(child.valid)
    ]
    return ChildResult(*about, tuple(reasons), tuple(days), verdict, child.range_g)


def _reasons(inputs: Features, standing: ranking.Standing, middle: Features) -> Iterator[str]:
    if not standing.stands_out:
        return
    yield (
        f"Moved about {standing.ratio:.1f} times as much in lessons as a typical classmate "
        f"(percentile {standing.percentile:.0f})."
    )
    ratios = {
        name: (inputs[name] + floor) / (middle[name] + floor)
        for name, floor in ranking.MEASURES.items()
        if name in middle
    }
    for name in sorted(ratios, key=lambda name: -ratios[name])[:_MOST_REASONS]:
        if ratios[name] >= ranking.FLAG_RATIO:
            own, usual = (shown(name, each[name]) for each in (inputs, middle))
            yield f"{in_words(name).capitalize()}: {own}, against a typical {usual}."


def shown(name: str, value: float) -> str:
    """Return a share as a percentage, and anything else to two figures."""
    if name.partition(".")[2].startswith(("MHR", "MLR", "HR", "LR")):
        return f"{value:.1%}"
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _warnings(results: Sequence[ChildResult]) -> Iterator[str]:
    screened = [result for result in results if result.days]
    count = len(screened)
    if not count:
        yield "No child could be screened. Check the timetable, its dates and the time zone."
    elif count < ranking.MIN_CLASS:
        yield (
            f"The class is too small to rank: percentiles need {ranking.MIN_CLASS} screened "
            f"children, and it has {count}."
        )
    verdicts = [result.verdict for result in screened if result.verdict]
    if 2 * (outside := sum(verdict.is_outside for verdict in verdicts)) > count:
        yield (
            f"The class lies outside the model's range ({outside} of {count} children): its "
            "lessons or its sensors differ from those behind the model. Disregard the model's "
            "scores. Percentiles are not affected."
        )
    if unscored := sum(verdict.score is None for verdict in verdicts):
        yield f"The model could not score {unscored} of {count} children, for lack of an input."
    for range_g, clipped in Counter(result.range_g for result in screened).items():
        if range_g:
            yield f"For {clipped} of {count} children: {clipping_note(range_g)}"
    if len(dates := {result.days[0].morning.date for result in screened}) > 1:
        yield (
            f"The children's first valid days fall on {len(dates)} dates, so not all of them "
            "shared the same lessons."
        )
