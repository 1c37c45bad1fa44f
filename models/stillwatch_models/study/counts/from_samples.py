"""From raw samples to minutes, with the live pipeline's resampling and its test of wear."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import tzinfo

import numpy as np

from stillwatch_bridge.samples import MINUTE_NS, Floats, Samples
from stillwatch_models.ended_minutes import MIN_KNOWN_SHARE
from stillwatch_models.hindsight import Evidence, sleep_and_non_wear
from stillwatch_models.minute_cutter import MinuteCutter, MinuteSignal
from stillwatch_models.stillness import MOTIONLESS_MINUTES, Stillness, poses
from stillwatch_models.study.counts.clock import DAY_MINUTES, Marks, Minutes, clock_minutes
from stillwatch_models.study.counts.series import MinuteCounts, Scale

# Takes each minute of the 50 Hz grid in turn, with shape (3, 3000) and NaN in its gaps.
Counter = Callable[[Floats], float]


def count_samples(
    chunks: Iterable[Samples], zone: tzinfo, counters: Mapping[str, Counter]
) -> dict[str, MinuteCounts]:
    """Run every counter over the samples in one pass. A logger's idle sleep counts as stillness."""
    stillness = Stillness()
    starts, rows, resting, hour_ends = [], [], [], []
    for signal in _signals(chunks, zone):
        if signal.known_share >= MIN_KNOWN_SHARE:
            [pose] = poses(signal.known[None])
            starts.append(signal.start_ns // MINUTE_NS)
            rows.append([counter(signal.known) for counter in counters.values()])
            resting.append(stillness.is_resting(pose))
            hour_ends.append(stillness.ends_motionless_hour(pose))
    minutes = np.array(starts, dtype=np.int64)
    table = np.array(rows, dtype=np.float64).reshape(len(minutes), len(counters))
    table[_not_worn(minutes, np.array(resting, bool), np.array(hour_ends, bool), zone)] = np.nan
    return {
        name: MinuteCounts(minutes, column, zone, Scale.RAW)
        for name, column in zip(counters, table.T, strict=True)
    }


def _signals(chunks: Iterable[Samples], zone: tzinfo) -> Iterator[MinuteSignal]:
    cutter = MinuteCutter()
    for chunk in chunks:
        yield from cutter.push(chunk, zone)
    yield from cutter.finish(zone)


def _not_worn(minutes: Minutes, resting: Marks, hour_ends: Marks, zone: tzinfo) -> Marks:
    motionless = np.zeros_like(resting)
    for last in np.flatnonzero(hour_ends):
        motionless[last + 1 - MOTIONLESS_MINUTES : last + 1] = True
    hours = clock_minutes(minutes, zone) % DAY_MINUTES // 60
    never = np.zeros_like(resting)
    return sleep_and_non_wear(Evidence(resting, motionless, never, never, hours))[1]
