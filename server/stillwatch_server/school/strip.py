"""The geometry of the chart on a child's page: a bar a minute, beside the class's median."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stillwatch_models.classroom.features import EPOCH_S
from stillwatch_models.classroom.results import ChildResult, ClassResult
from stillwatch_models.classroom.tally import Tally
from stillwatch_models.classroom.timetable import Period, extent

_LEAST_TOP_G = 0.5


@dataclass(frozen=True)
class Strip:
    """x is in minutes from the first bell, and y from 0 at the top to 100."""

    minutes: int
    top_g: float
    periods: list[tuple[int, int, Period]]
    bars: str
    middle: str


def strip(child: ChildResult, among: ClassResult) -> Strip:
    morning = child.days[0].morning
    periods = among.timetable.on(morning.date)
    start_s, end_s = extent(periods, morning.date, child.zone)
    own = _spreads_g(morning.minutes, start_s)
    everyone = [
        _spreads_g(day.morning.minutes, start_s)
        for each in among.children
        for day in each.days
        if among.middle and day.morning.date == morning.date
    ]
    # Too few classmates would make the line one other child's own data.
    present = {at: [each[at] for each in everyone if at in each] for at in own}
    middle = {at: float(np.median(values)) for at, values in present.items() if len(values) > 4}
    top_g = round(max(_LEAST_TOP_G, *own.values(), *middle.values()) + 0.05, 1)

    def y(spread_g: float) -> str:
        return f"{100 - 100 * spread_g / top_g:.1f}"

    runs = groupby(enumerate(middle), key=lambda pair: pair[1] - pair[0])
    lines = (" ".join(f"{at + 0.5},{y(middle[at])}" for _, at in run) for _, run in runs)
    spans = (period.span(morning.date, child.zone) for period in periods)
    return Strip(
        minutes=(end_s - start_s) // EPOCH_S,
        top_g=top_g,
        periods=[
            ((first - start_s) // EPOCH_S, (last - first) // EPOCH_S, period)
            for (first, last), period in zip(spans, periods, strict=True)
        ],
        bars="".join(f"M{at},100V{y(value)}h1V100" for at, value in own.items()),
        middle="".join(f"M{line}" for line in lines),
    )


def _spreads_g(minutes: Tally, start_s: int) -> dict[int, float]:
    variances = minutes["squares"] / minutes["count"] - (minutes["sum"] / minutes["count"]) ** 2
    numbers = (minutes["start_s"] - start_s) // EPOCH_S
    return dict(zip(numbers.tolist(), np.sqrt(variances.clip(0)).tolist(), strict=True))
