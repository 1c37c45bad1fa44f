"""From a subject's files to features, and from all subjects' features to one table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.counts import MinuteCounts, Scale, read_channels, read_counts
from stillwatch_models.study.counts.actigraph import ActiGraphCounter
from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.method import Features, Study, Unusable
from stillwatch_models.study.methods.day_night.features import (
    COUNTS,
    PIM,
    ZCM,
    channel_features,
    feature_names,
    sleep_features,
)
from stillwatch_models.study.methods.day_night.modes import PimCounter, ZcmCounter
from stillwatch_models.study.methods.day_night.split import MIN_KNOWN_PART, find_cycles

# The paper's longest recording. Fits to the tails of bouts drift with the amount of data, which
# would give away a group that wore the device for longer.
MAX_DAYS = 7


@dataclass(frozen=True)
class FeatureTable:
    """The features that all subjects share, as a row for each subject's name."""

    names: list[str]
    rows: Mapping[str, Values]
    scales: list[str]
    is_raw: bool

    @property
    def source(self) -> str:
        if self.is_raw:
            return "ZCM and PIM were made from raw samples, which gives all 47 features."
        return (
            f"With one channel ({' and '.join(self.scales)}) in place of ZCM and PIM, there are "
            f"{len(self.names)} of the paper's 47 features: 3 of sleep, and those of that channel."
        )


def read_subject(subject: Subject) -> Features:
    """Raw samples give counts as well as ZCM and PIM, in case other subjects have only counts."""
    recordings = list(subject.recordings())
    if all(recording.kind == "raw" for recording in recordings):
        channels = read_channels(
            recordings, {ZCM: ZcmCounter, PIM: PimCounter, COUNTS: ActiGraphCounter}
        )
    else:
        channels = {COUNTS: read_counts(recordings)}
    return describe({name: each.worn_for(subject.wear_days) for name, each in channels.items()})


def describe(channels: Mapping[str, MinuteCounts]) -> Features:
    """Return the features of channels that share their minutes. The first is used for the split."""
    leading = next(iter(channels.values()))
    clock, activity = leading.unbroken()
    cycles = find_cycles(activity)[:MAX_DAYS]
    if not cycles:
        raise Unusable(
            f"no waking was followed by 14 hours of which {MIN_KNOWN_PART:.0%} were worn"
        )
    found = sleep_features(clock, cycles)
    for name, series in channels.items():
        found |= channel_features(name, series.unbroken()[1], cycles)
    nights = sum(cycle.has_night for cycle in cycles)
    arrays = {
        "names": np.array(list(found)),
        "values": np.array(list(found.values())),
        "days": np.array(len(cycles)),
        "nights": np.array(nights),
        "scale": np.array(leading.scale.value),
    }
    notes = [] if nights else ["No night was worn, so there are no features of night or sleep."]
    parts = [c.day for c in cycles] + [c.night for c in cycles if c.has_night]
    used_minutes = sum(np.count_nonzero(~np.isnan(activity[part])) for part in parts)
    return Features(arrays, float(used_minutes / 60), [*leading.warnings, *notes])


def tabulate(study: Study) -> FeatureTable:
    """The compared subjects decide the channels. Another subject who lacks them has no row."""
    scales = sorted({str(study.features[name].arrays["scale"]) for name in study.subjects})
    is_raw = scales == [Scale.RAW]
    names, rows = feature_names((ZCM, PIM) if is_raw else (COUNTS,)), {}
    for subject, features in study.features.items():
        found = dict(zip(features.arrays["names"].tolist(), features.arrays["values"], strict=True))
        if found.keys() >= set(names):
            rows[subject] = np.array([found[name] for name in names])
    return FeatureTable(names, rows, scales, is_raw)
