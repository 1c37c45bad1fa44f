"""The paper's three choices of data, and what stands in for them when recordings are short."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from stillwatch_models.study.audit.rules import worn_minutes
from stillwatch_models.study.audit.search import RUN_DAYS, Audit, Judged, Recorded, search_windows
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
    return Features(arrays, worn_minutes(series.counts) / 60, series.warnings)


def audit_study(study: Study, run_days: int | None) -> Audit:
    """Return the paper's search, eased if it keeps too few: dropping its rules would flatter.

    First hours are given up, for the window that keeps the most subjects. Then days are, unless
    `run_days` fixes their number.
    """
    asked = search_windows([_unpack(study, name) for name in study.subjects], run_days or RUN_DAYS)
    for days in [run_days] if run_days else range(RUN_DAYS, 0, -1):
        audit = asked.asking_for(days)
        for window in (audit.best, audit.front[-1]):
            if _is_enough([each.name for each in audit.kept[window]], study):
                if (window, days) == (asked.best, asked.run_days):
                    return asked
                note = (
                    f"The paper's search keeps {len(asked.kept[asked.best])} of "
                    f"{len(asked.subjects)} subjects with {asked.run_days} good days in a row. It "
                    f"was eased until enough remained, to {days} in a row from {window}."
                )
                return replace(audit.asking_for(days, [window]), warnings=[*audit.warnings, note])
    return asked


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
    if _is_enough(window.days, study):
        return [window, same_days, all_complete]
    worn = {name: days[~np.isnan(days[:, 0])] for name, days in whole.items()}
    leading = [all_complete]
    if not _is_enough(all_complete.days, study):
        leading.insert(0, Configuration("all days with an hour of counts", worn, {}))
    study.warnings.append(
        "No window keeps half of the subjects and three of each class, so the result is for "
        f"{leading[0].name}, with no quality rules. Faults in the recordings may drive it. "
        "`stillwatch audit` shows what is wrong with each day."
    )
    return [each for each in (*leading, window, same_days) if _has_both_classes(each.days, study)]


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


def _is_enough(names: Collection[str], study: Study) -> bool:
    return 2 * len(names) >= len(study.subjects) and _has_both_classes(names, study)


def _has_both_classes(names: Collection[str], study: Study) -> bool:
    labels = study.labels(names)
    return bool(min(labels.sum(), (~labels).sum()) >= _FEWEST_IN_A_CLASS)
