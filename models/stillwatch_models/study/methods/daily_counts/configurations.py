"""The paper's three choices of data, and what stands in for them when recordings are short."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from stillwatch_models.study.audit.search import Audit, Judged, Recorded, search_windows
from stillwatch_models.study.counts import CountDays, MinuteCounts, Scale
from stillwatch_models.study.counts.clock import Marks, Values
from stillwatch_models.study.method import Features, Study, Unusable
from stillwatch_models.study.methods.daily_counts.features import (
    FEATURES,
    MIN_MEASURED_MINUTES,
    day_features,
)

_FEWEST_IN_A_CLASS = 3
_DAY_ARRAYS = ("counts", "not_worn", "gap_minutes", "complete")


@dataclass(frozen=True)
class Configuration:
    """Each subject's features by name, with shape `(days, features)`, and who has none."""

    name: str
    days: Mapping[str, Values]
    left_out: Mapping[str, str]


def pack(series: MinuteCounts) -> Features:
    """Keep a subject's days, and their features. Those of a window depend on the cohort."""
    days = series.days()
    if not _has_enough(days.counts).any():
        raise Unusable("no day with an hour of counts")
    arrays = {name: getattr(days, name) for name in _DAY_ARRAYS} | {
        "dates": np.array([day.toordinal() for day in days.dates]),
        "scale": np.array(series.scale.value),
        "whole_days": _features(days.counts),
    }
    return Features(arrays, np.count_nonzero(~np.isnan(series.counts)) / 60, series.warnings)


def audit_study(study: Study, run_days: int) -> Audit:
    return search_windows([_unpack(study, name) for name in study.subjects], run_days)


def configure(study: Study, audit: Audit) -> list[Configuration]:
    """Return the configurations, led by the strictest that keeps enough of the cohort."""
    whole = {name: study.features[name].arrays["whole_days"] for name in study.subjects}
    kept = audit.kept[audit.best]
    in_window = study.workers.map(
        "Features of the window",
        _features,
        [each.days.counts[audit.days_used(each), audit.best.minutes] for each in kept],
    )
    dropped = {each.name: why for each in audit.subjects if (why := audit.why_left_out(each))}
    complete = {each.name: whole[each.name][_usable(each)] for each in audit.subjects}
    window, same_days, all_complete = (
        Configuration(
            f"best window, {audit.best}",
            {each.name: days for each, days in zip(kept, in_window, strict=True)},
            dropped,
        ),
        Configuration(
            "the same days, whole",
            {each.name: whole[each.name][audit.days_used(each)] for each in kept},
            dropped,
        ),
        Configuration(
            "all complete days",
            {name: days for name, days in complete.items() if len(days)},
            {name: "no complete day" for name, days in complete.items() if not len(days)},
        ),
    )
    if _is_enough(window, study):
        return [window, same_days, all_complete]
    worn = {name: days[~np.isnan(days[:, 0])] for name, days in whole.items()}
    leading = [all_complete]
    if not _is_enough(all_complete, study):
        leading.insert(0, Configuration("all days with an hour of counts", worn, {}))
    study.warnings.append(
        f"Only {len(kept)} of {len(whole)} subjects have {audit.run_days} good days in a row, so "
        f"the result is for {leading[0].name}, with no quality rules. Faults in the recordings "
        "may drive it. If they are short, ask for fewer days with --option days=N."
    )
    return [each for each in (*leading, window, same_days) if _has_both_classes(each, study)]


def _unpack(study: Study, name: str) -> Recorded:
    arrays = study.features[name].arrays
    dates = tuple(map(date.fromordinal, arrays["dates"].tolist()))
    days = CountDays(dates, **{key: arrays[key] for key in _DAY_ARRAYS})
    return Recorded(name, study.subjects[name].label, days, Scale(str(arrays["scale"])))


def _features(segments: Values) -> Values:
    """Return a row for each segment, which is NaN if too little of it was measured."""
    table = np.full((len(segments), len(FEATURES)), np.nan)
    for row in np.flatnonzero(_has_enough(segments)):
        table[row] = list(day_features(segments[row]).values())
    return table


def _has_enough(segments: Values) -> Marks:
    return np.asarray(np.count_nonzero(~np.isnan(segments), axis=1) >= MIN_MEASURED_MINUTES)


def _usable(subject: Judged) -> Marks:
    return subject.days.complete & _has_enough(subject.days.counts)


def _is_enough(configuration: Configuration, study: Study) -> bool:
    keeps_half = 2 * len(configuration.days) >= len(study.subjects)
    return keeps_half and _has_both_classes(configuration, study)


def _has_both_classes(configuration: Configuration, study: Study) -> bool:
    labels = study.labels(configuration.days)
    return bool(min(labels.sum(), (~labels).sum()) >= _FEWEST_IN_A_CLASS)
