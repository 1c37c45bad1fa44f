"""What a simulated child does through a school day and a free day, as a diary would have it."""

import datetime as dt
from dataclasses import dataclass

from stillwatch_models.diary import Activity


@dataclass(frozen=True)
class Stretch:
    """Part of a day, from `hour` on. `unrest` is added to the child's own while seated."""

    hour: float
    doing: str
    activity: Activity
    place: str = "home"
    unrest: float = 0


SCHOOL_DAY = (
    Stretch(0, "asleep", Activity.SLEEPING),
    Stretch(7, "walking", Activity.HOUSEHOLD),
    Stretch(7.5, "seated", Activity.QUIET),
    Stretch(8, "walking", Activity.OTHER, "travelling"),
    Stretch(8.5, "seated", Activity.SCHOOL, "school"),
    Stretch(10, "running", Activity.SCHOOL, "school"),
    Stretch(10.5, "seated", Activity.SCHOOL, "school", 0.08),
    Stretch(12.5, "running", Activity.SCHOOL, "school"),
    Stretch(13, "seated", Activity.SCHOOL, "school", 0.12),
    Stretch(14.5, "walking", Activity.OTHER, "travelling"),
    Stretch(15, "seated", Activity.QUIET, unrest=0.06),
    Stretch(16.5, "running", Activity.EXERCISE, "outdoors"),
    Stretch(17.5, "seated", Activity.QUIET),
    Stretch(19, "off_wrist", Activity.NOT_WEARING),
    Stretch(19.5, "seated", Activity.QUIET, unrest=-0.18),
    Stretch(21, "asleep", Activity.SLEEPING),
)
FREE_DAY = (
    Stretch(0, "asleep", Activity.SLEEPING),
    Stretch(8, "seated", Activity.QUIET, unrest=-0.1),
    Stretch(9.5, "walking", Activity.HOUSEHOLD),
    Stretch(10.5, "running", Activity.EXERCISE, "outdoors"),
    Stretch(12, "seated", Activity.QUIET),
    Stretch(14, "walking", Activity.OTHER, "outdoors"),
    Stretch(15, "seated", Activity.QUIET, unrest=-0.04),
    Stretch(17, "walking", Activity.HOUSEHOLD),
    Stretch(17.5, "seated", Activity.QUIET),
    Stretch(19, "off_wrist", Activity.NOT_WEARING),
    Stretch(20, "seated", Activity.QUIET, unrest=-0.18),
    Stretch(21.5, "asleep", Activity.SLEEPING),
)


def is_school_day(date: dt.date) -> bool:
    return date.weekday() < 5


def routine_of(date: dt.date) -> tuple[Stretch, ...]:
    return SCHOOL_DAY if is_school_day(date) else FREE_DAY
