"""Cuts a recording into days and nights where it correlates best with a step (Ochab 2019)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import circmean

from stillwatch_models.study.audit.rules import RULES, broken_rules
from stillwatch_models.study.counts.clock import DAY_MINUTES, Values

# The paper's lengths: a day follows waking, and a night leads up to it.
DAY_LENGTH_MINUTES = 14 * 60
NIGHT_LENGTH_MINUTES = 4 * 60
MIN_KNOWN_PART = 0.8
_LONGEST_SLEEP_MINUTES = 14 * 60
_USUAL_WITHIN_MINUTES = 3 * 60
# The paper checks each cut by eye. Noise alone stays under 0.15.
_MIN_CORRELATION = 0.2
# A young child may be asleep within 14 hours of waking, and the ceiling is one device's.
_RULES_OF_WEAR = [name not in ("low_run", "ceiling") for name in RULES]
_STUCK = list(RULES).index("stuck")


@dataclass(frozen=True)
class Cycle:
    """A day that was worn, with the night before it. Times are places in the series.

    Attributes:
        has_night: false if the device was off, so that `waking` is only when it was put on.
        falling_asleep: None if the evening was not recorded.
    """

    waking: int
    has_night: bool
    falling_asleep: int | None

    @property
    def day(self) -> slice:
        return slice(self.waking, self.waking + DAY_LENGTH_MINUTES)

    @property
    def night(self) -> slice:
        return slice(max(0, self.waking - NIGHT_LENGTH_MINUTES), self.waking)


def find_cycles(activity: Values) -> list[Cycle]:
    """Return the usable days of a series that has every minute, with NaN where it is unknown."""
    if len(activity) < MIN_KNOWN_PART * DAY_LENGTH_MINUTES:
        return []
    level = _level(activity)
    rise = step_correlation(level, NIGHT_LENGTH_MINUTES, DAY_LENGTH_MINUTES)
    fall = -step_correlation(level, NIGHT_LENGTH_MINUTES, NIGHT_LENGTH_MINUTES)
    apart = DAY_LENGTH_MINUTES + NIGHT_LENGTH_MINUTES
    cycles = []
    for waking in find_peaks(rise, height=_MIN_CORRELATION, distance=apart)[0].tolist():
        bare = Cycle(waking, False, None)
        if not _is_worn_day(activity[bare.day]):
            continue
        has_night = _is_worn_night(activity[bare.night])
        asleep = _falling_asleep(activity, fall, waking) if has_night else None
        cycles.append(Cycle(waking, has_night, asleep))
    return [cycle for cycle in cycles if cycle.has_night or _starts_as_usual(cycle, cycles)]


def step_correlation(series: Values, before: int, after: int) -> Values:
    """Return, at each place, Pearson's r with `before` zeros and then `after` ones.

    The series is mirrored before its start, which is then no step, and is zero after its end.
    """
    padded = np.pad(np.pad(series, (before + 1, 0), "reflect"), (0, after))
    sums, squares = np.cumsum(padded), np.cumsum(padded**2)
    start, width = np.arange(len(series)), before + after
    step, stop = start + before, start + width
    rise = (sums[stop] - sums[step]) / after - (sums[step] - sums[start]) / before
    variance = (squares[stop] - squares[start]) / width - ((sums[stop] - sums[start]) / width) ** 2
    spread = np.sqrt(np.where(variance > 1e-6, variance, np.inf))
    return np.asarray(rise * np.sqrt(before * after) / width / spread)


def _falling_asleep(activity: Values, fall: Values, waking: int) -> int | None:
    earliest, latest = max(0, waking - _LONGEST_SLEEP_MINUTES), waking - NIGHT_LENGTH_MINUTES // 2
    asleep = earliest + int(np.argmax(fall[earliest:latest]))
    evening = activity[max(0, asleep - NIGHT_LENGTH_MINUTES) : asleep]
    sleep = activity[asleep:waking]
    if not (_is_known(evening, NIGHT_LENGTH_MINUTES) and _is_known(sleep, len(sleep))):
        return None
    # If the evening was cut short, the peak can slide on into sleep, where it marks no step.
    is_step = _level(evening[-60:]).mean() > _level(evening).mean() / 2
    return asleep if is_step and asleep > earliest and fall[asleep] >= _MIN_CORRELATION else None


def _level(activity: Values) -> Values:
    """The logarithm keeps a burst of sport from outweighing the step from rest to being up."""
    return np.asarray(np.log1p(np.nan_to_num(activity).clip(0)))


def _starts_as_usual(cycle: Cycle, cycles: list[Cycle]) -> bool:
    """The 14 hours of a device that was put on in the afternoon would run far into the night."""
    wakings = [each.waking for each in cycles if each.has_night] or [c.waking for c in cycles]
    late = (cycle.waking - circmean(wakings, DAY_MINUTES, 0)) % DAY_MINUTES
    return bool(min(late, DAY_MINUTES - late) <= _USUAL_WITHIN_MINUTES)


def _is_worn_day(day: Values) -> bool:
    return (
        _is_known(day, DAY_LENGTH_MINUTES) and not broken_rules(day[None])[0, _RULES_OF_WEAR].any()
    )


def _is_worn_night(night: Values) -> bool:
    """A sleeper moves at some time in four hours, and a device on a table does not."""
    if not _is_known(night, NIGHT_LENGTH_MINUTES):
        return False
    return bool(np.nanmax(night) > 0 and not broken_rules(night[None])[0, _STUCK])


def _is_known(part: Values, length: int) -> bool:
    return bool(np.count_nonzero(~np.isnan(part)) >= MIN_KNOWN_PART * length)
