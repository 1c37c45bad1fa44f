"""A child's recordings, laid over the timetable day by day."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stillwatch_models.classroom.features import (
    EPOCH_S,
    FULL_LESSONS,
    GRADE,
    LESSONS,
    MALE,
    WHOLE,
    Features,
    epochs,
    kam_features,
    within_range,
)
from stillwatch_models.classroom.tally import BIN_S, Tally, between
from stillwatch_models.classroom.timetable import Period, Timetable, extent
from stillwatch_models.classroom.wear import worn

# The paper does not say what makes a day valid. Here it is half of each set's minutes.
_LEAST_SHARE = 0.5
_LEAST_MINUTES = 5
_DAY_S = 86400


@dataclass(frozen=True, eq=False)
class Morning:
    """One day's timetabled time.

    Attributes:
        features: by set. It is empty unless the day is valid.
        minutes: the sums of each worn minute.
    """

    date: dt.date
    features: Mapping[str, Features]
    minutes: Tally
    planned_minutes: int
    off_minutes: int
    worn_mid_lesson: int
    planned_mid_lesson: int

    def clipped(self, range_g: float | None) -> "Morning":
        features = {part: within_range(each, range_g) for part, each in self.features.items()}
        return replace(self, features=features)

    def inputs(self, sex: str | None = None, grade: float | None = None) -> Features:
        """Return all that is known, under names such as `lessons.MHR1.6`."""
        return traits(sex, grade) | {
            f"{part}.{name}": value
            for part, features in self.features.items()
            for name, value in features.items()
        }


def traits(sex: str | None, grade: float | None) -> Features:
    given = {MALE: {"male": 1.0, "female": 0.0}.get(sex or ""), GRADE: grade}
    return {name: value for name, value in given.items() if value is not None}


def mornings(bins: Tally, timetable: Timetable, zone: dt.tzinfo) -> list[Morning]:
    """Return each day on which anything was recorded in the timetable's hours, in order."""
    days = np.unique(bins["start_s"] // _DAY_S)
    # A local date lies within a day of the date in UTC.
    near = np.unique([days - 1, days, days + 1]).tolist()
    dates = timetable.dates or [dt.date(1970, 1, 1) + dt.timedelta(days=day) for day in near]
    found = (_morning(bins, timetable.on(date), date, zone) for date in dates)
    return [morning for morning in found if morning]


def shortfall(bins: Tally, days: Sequence[Morning], zone: dt.tzinfo) -> str:
    """Say why none of the days is valid."""
    if not len(bins):
        return "nothing was recorded"
    if not days:
        first = dt.datetime.fromtimestamp(bins["start_s"][0], zone)
        last = dt.datetime.fromtimestamp(bins["start_s"][-1] + BIN_S, zone)
        return (
            f"nothing was recorded in the timetable's hours (the recording runs from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, {zone})"
        )
    best = max(days, key=lambda day: len(day.minutes))
    off = f"; it lay still for {best.off_minutes} minutes" if best.off_minutes else ""
    return (
        f"the band was worn too briefly: {len(best.minutes)} of {best.planned_minutes} minutes, "
        f"and {best.worn_mid_lesson} of {best.planned_mid_lesson} in mid-lesson, where half of "
        f"each is needed{off}"
    )


def _morning(
    bins: Tally, periods: Sequence[Period], date: dt.date, zone: dt.tzinfo
) -> Morning | None:
    recorded = between(bins, *extent(periods, date, zone))
    if not len(recorded):
        return None
    lessons = [period for period in periods if period.is_lesson]
    spans = {
        WHOLE: [period.span(date, zone) for period in periods],
        LESSONS: [period.middle(date, zone) for period in lessons],
        FULL_LESSONS: [period.span(date, zone) for period in lessons],
    }
    on_wrist = worn(recorded)
    found = {part: epochs(on_wrist, each) for part, each in spans.items()}
    planned = {part: sum(b - a for a, b in each) // EPOCH_S for part, each in spans.items()}
    is_valid = all(
        len(found[part]) >= max(_LEAST_MINUTES, _LEAST_SHARE * planned[part]) for part in spans
    )
    return Morning(
        date,
        {part: kam_features(minutes) for part, minutes in found.items()} if is_valid else {},
        found[WHOLE],
        planned_minutes=planned[WHOLE],
        off_minutes=(len(recorded) - len(on_wrist)) * BIN_S // EPOCH_S,
        worn_mid_lesson=len(found[LESSONS]),
        planned_mid_lesson=planned[LESSONS],
    )
