"""From slots to days, which are what the classifiers see (LemurDx, 5.5 and 7.2).

Each filter returns a row for each day that has something left: the mean of its slots' features,
weighed by the minutes behind them.
"""

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.records import VALID_DAY_MINUTES
from stillwatch_models.study.slots import UNSAID, Slots

# A shorter stretch is a pause in play rather than quiet time.
MIN_QUIET_MINUTES = 5
SHORT, MEDICATED = "under an hour of wear", "medicated"


def dropped_days(slots: Slots) -> dict[int, str]:
    """Return why each day that cannot be used cannot, by its ordinal."""
    dropped = {}
    for day in np.unique(slots.day).tolist():
        if slots.worn_minutes[slots.day == day].sum() < VALID_DAY_MINUTES:
            dropped[day] = SHORT
        elif slots.medicated[slots.day == day].any():
            dropped[day] = MEDICATED
    return dropped


def usable(slots: Slots) -> Slots:
    return slots[~np.isin(slots.day, list(dropped_days(slots)))]


def has_features(rows: Floats) -> NDArray[np.bool_]:
    """A row with any window has a 5 s window, and so a first feature."""
    return np.asarray(~np.isnan(rows[:, 0]))


def is_detected_quiet(slots: Slots) -> NDArray[np.bool_]:
    return (slots.quiet_minutes >= MIN_QUIET_MINUTES) & has_features(slots.quiet_features)


def by_detector(slots: Slots) -> Floats:
    """Keep the quiet windows, as the gateway does when it scores with the model."""
    weights = slots.quiet_minutes * is_detected_quiet(slots)
    return _day_means(slots.day, slots.quiet_features, weights)


def by_parents(slots: Slots) -> Floats:
    """Keep the slots labelled sitting/quiet. The detector stands in where nothing was said."""
    unsaid = slots.said_quiet == UNSAID
    detected = slots.quiet_minutes * is_detected_quiet(slots)
    weights = np.where(unsaid, detected, slots.worn_minutes * (slots.said_quiet == 1))
    rows = np.where(unsaid[:, None], slots.quiet_features, slots.features)
    return _day_means(slots.day, rows, weights)


def unfiltered(slots: Slots) -> Floats:
    return _day_means(slots.day, slots.features, slots.worn_minutes)


def _day_means(days: NDArray[np.int64], rows: Floats, weights: NDArray[np.int64]) -> Floats:
    by_day = (np.unique(days)[:, None] == days) * weights.astype(np.float64)
    with np.errstate(invalid="ignore"):
        means = (by_day @ np.nan_to_num(rows) / (by_day @ ~np.isnan(rows))).astype(np.float32)
    return np.asarray(means[has_features(means)])
