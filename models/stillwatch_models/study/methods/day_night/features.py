"""The 47 features of Ochab 2019: 3 of sleep, and 22 for each of two channels."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.stats import circmean

from stillwatch_models.study.counts.clock import DAY_MINUTES, Minutes, Values
from stillwatch_models.study.counts.complexity import dfa_exponent
from stillwatch_models.study.methods.day_night import bouts, dynamics
from stillwatch_models.study.methods.day_night.split import Cycle

ZCM, PIM, COUNTS = "zcm", "pim", "counts"
_SLEEP = ("waking_hour", "falling_asleep_hour", "sleep_hours")
# A measure's number in the paper, for ZCM and for PIM.
_NUMBERS = {
    "day_mean": (4, 8),
    "day_sd": (5, 9),
    "night_mean": (6, 10),
    "night_sd": (7, 11),
    "day_increment_kurtosis": (12, 13),
    "night_increment_kurtosis": (14, 15),
    "return_crossing": (16, 17),
    "return_deviation": (18, 19),
    "day_dfa": (20, 21),
    "night_dfa": (22, 23),
    "active_minutes": (24, 28),
    "active_alpha": (25, 29),
    "rest_minutes": (26, 30),
    "rest_gamma": (27, 31),
    "shape_skewness": (32, 33),
    "shape_mu": (34, 35),
    "skewed_difference": (36, 37),
    "prediction_error": (38, 39),
    "day_lempel_ziv": (40, 44),
    "day_increment_lempel_ziv": (41, 45),
    "night_lempel_ziv": (42, 46),
    "night_increment_lempel_ziv": (43, 47),
}
# Counts measure intensity, so they take the numbers of PIM.
PAPER_NUMBERS = {name: number for number, name in enumerate(_SLEEP, start=1)} | {
    f"{channel}_{measure}": numbers[channel != ZCM]
    for channel in (ZCM, PIM, COUNTS)
    for measure, numbers in _NUMBERS.items()
}
# The paper's. Its threshold for PIM is in its device's own unit, so the day's mean stands in.
_ACTIVE_ZCM = 100


def feature_names(channels: Sequence[str]) -> list[str]:
    """Return the features that those channels give, in the paper's order."""
    names = [*_SLEEP, *(f"{channel}_{measure}" for channel in channels for measure in _NUMBERS)]
    return sorted(names, key=PAPER_NUMBERS.__getitem__)


def sleep_features(clock: Minutes, cycles: Sequence[Cycle]) -> dict[str, float]:
    """Bedtimes run from 12 to 36, so that one after midnight is later than one before."""
    hour = clock % DAY_MINUTES / 60
    wakings = [cycle.waking for cycle in cycles if cycle.has_night]
    sleeps = [(c.falling_asleep, c.waking) for c in cycles if c.falling_asleep is not None]
    values = (
        circmean(hour[wakings], 24, 0) if wakings else math.nan,
        circmean(hour[[start for start, _ in sleeps]], 36, 12) if sleeps else math.nan,
        _mean((stop - start) / 60 for start, stop in sleeps),
    )
    return dict(zip(_SLEEP, map(float, values), strict=True))


def channel_features(channel: str, activity: Values, cycles: Sequence[Cycle]) -> dict[str, float]:
    """Return a channel's 22 features, with NaN for any that the recording cannot give."""
    days = [_known(activity[cycle.day]) for cycle in cycles]
    nights = [_known(activity[cycle.night]) for cycle in cycles if cycle.has_night]
    crossing, deviation = dynamics.return_map(days + nights)
    threshold = _ACTIVE_ZCM if channel == ZCM else float(np.concatenate(days).mean())
    found = {
        **_of_parts("day", days, np.mean),
        **(_of_parts("night", nights, lambda night: 0) if nights else {}),
        **_of_bouts(days, threshold),
        "return_crossing": crossing,
        "return_deviation": deviation,
        "skewed_difference": _mean(map(dynamics.skewed_difference, days)),
        "prediction_error": _mean(map(dynamics.prediction_error, days)),
    }
    return {f"{channel}_{measure}": found.get(measure, math.nan) for measure in _NUMBERS}


def _of_parts(
    kind: str, parts: Sequence[Values], binary_cut: Callable[[Values], float]
) -> dict[str, float]:
    joined = np.concatenate(parts)
    found = {
        "mean": float(joined.mean()),
        "sd": float(joined.std()),
        "increment_kurtosis": dynamics.increment_kurtosis(parts),
        "dfa": _mean(dfa_exponent(part) for part in parts if np.ptp(part)),
        "lempel_ziv": _mean(dynamics.lempel_ziv(part > binary_cut(part)) for part in parts),
        "increment_lempel_ziv": _mean(dynamics.lempel_ziv(np.diff(part) > 0) for part in parts),
    }
    return {f"{kind}_{measure}": value for measure, value in found.items()}


def _of_bouts(days: Sequence[Values], threshold: float) -> dict[str, float]:
    active_by_day, rests_by_day = zip(*(bouts.find_bouts(d, threshold) for d in days), strict=True)
    active = [bout for day in active_by_day for bout in day]
    rests = [bout for day in rests_by_day for bout in day]
    return {
        "active_minutes": _mean(_mean(map(len, day)) for day in active_by_day),
        "active_alpha": bouts.stretched_exponential_rate(bouts.durations(active)),
        "rest_minutes": _mean(_mean(map(len, day)) for day in rests_by_day),
        "rest_gamma": bouts.power_law_exponent(bouts.durations(rests)),
        "shape_skewness": bouts.shape_skewness(active),
        "shape_mu": bouts.size_exponent(active),
    }


def _known(part: Values) -> Values:
    return np.asarray(part[~np.isnan(part)])


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan
