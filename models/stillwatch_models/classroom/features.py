"""Kam's 51 features of a stretch of time, under the paper's names and in plain words."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from stillwatch_models.classroom.tally import BIN, HIGH_LEVELS_G, LOW_LEVELS_G, Tally, between

Features = dict[str, float]
Span = tuple[int, int]  # Unix time, from and until

EPOCH_S = 60
_LEAST_EPOCH_S = 30
_STATISTICS = (
    *("mean", "var"),
    *(f"LR{level}" for level in LOW_LEVELS_G),
    *(f"HR{level}" for level in HIGH_LEVELS_G),
)
# Over the whole period; the mean over epochs; the variance over epochs.
FEATURE_NAMES = tuple(f"{over}{name}" for over in ("", "M", "V") for name in _STATISTICS)

# Kam's sets A and B, and the lessons from bell to bell, which only the ranking uses.
WHOLE, LESSONS, FULL_LESSONS = "whole", "lessons", "full_lessons"
KAM_SETS = (WHOLE, LESSONS)
MALE, GRADE = "male", "grade"
MODEL_INPUTS = (*(f"{part}.{name}" for part in KAM_SETS for name in FEATURE_NAMES), MALE, GRADE)

_WHEN = {WHOLE: "over the morning", LESSONS: "in mid-lesson", FULL_LESSONS: "during lessons"}
_TRAITS = {MALE: "being a boy", GRADE: "school grade"}
_NAME = re.compile(r"(\w+)\.([MV]?)(mean|var|LR|HR)(.*)")


def epochs(bins: Tally, spans: Iterable[Span]) -> Tally:
    """Return the sums of each minute of the spans that is at least half covered."""
    found = [np.zeros(0, BIN)]
    for start_s, end_s in spans:
        inside = between(bins, start_s, end_s)
        numbers = (inside["start_s"] - start_s) // EPOCH_S
        minutes = np.zeros((end_s - start_s) // EPOCH_S, BIN)
        minutes["start_s"] = np.arange(start_s, end_s, EPOCH_S)
        for name in ("seconds", "count", "sum", "squares", "below", "above"):
            np.add.at(minutes[name], numbers, inside[name])
        found.append(minutes[minutes["seconds"] >= _LEAST_EPOCH_S])
    return np.concatenate(found)


def kam_features(minutes: Tally) -> Features:
    """Return the features in g and in shares of 1. A variance divides by n, as NumPy's does."""
    sums = np.column_stack([minutes[name] for name in ("sum", "squares", "below", "above")])
    each = sums / minutes["count"][:, None]
    overall = np.average(each, axis=0, weights=minutes["seconds"])
    for moments in (each.T, overall):
        moments[1] = np.maximum(moments[1] - moments[0] ** 2, 0)
        moments[0] += 1
    values = np.concatenate([overall, each.mean(axis=0), each.var(axis=0)])
    return dict(zip(FEATURE_NAMES, values.tolist(), strict=True))


def within_range(features: Mapping[str, float], range_g: float | None) -> Features:
    """Leave out the levels that a clipping sensor undercounts.

    One axis at its rail makes the magnitude at least `range_g`, so levels up to it are counted.
    """
    hidden = tuple(f"HR{level}" for level in HIGH_LEVELS_G if range_g and level > range_g)
    return {name: value for name, value in features.items() if not name.endswith(hidden)}


def clipping_note(range_g: float) -> str:
    return (
        f"The sensor clips at ±{range_g:g} g, so samples at higher levels (up to "
        f"{HIGH_LEVELS_G[-1]} g) cannot be counted, and those features are left out. "
        "Means and variances read low."
    )


def in_words(name: str) -> str:
    """Say what an input such as `lessons.MHR1.6` measures."""
    if not (match := _NAME.fullmatch(name)):
        return _TRAITS[name]
    part, over, statistic, level = match.groups()
    what = {
        "mean": "average force",
        "var": "amount of movement",
        "LR": f"time in swings and drops (under {level} g)",
        "HR": f"time in vigorous movement (over {level} g)",
    }[statistic]
    return f"{'minute-to-minute change in ' * (over == 'V')}{what} {_WHEN[part]}"
