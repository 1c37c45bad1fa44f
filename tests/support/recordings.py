"""Real wrist recordings for tests, read in place from ../shared. Each skips without it.

WISDM: Weiss 2019, doi:10.24432/C5HK59. Exams: Amin et al. 2022, doi:10.13026/kvkb-aj90.
The shipped models were trained on these people, so a pass on them says nothing about accuracy.
"""

from functools import cache
from itertools import islice

import numpy as np

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_models.rebuild import recordings
from stillwatch_models.resample import RATE_HZ
from tests.support.needs import shared

_ACTIVITIES = 18


@cache
def wisdm_bouts(people=6):
    """Return the three-minute bouts of the archive's first few people."""
    bouts = recordings.read_wisdm(shared(f"data/{recordings.WISDM_ARCHIVE}"))
    return tuple(islice(bouts, people * _ACTIVITIES))


def wisdm_minutes(activities, people=6):
    """Return grids `(minutes, 3, 3000)` of these activity codes, such as "A" for walking."""
    bouts = (bout for bout in wisdm_bouts(people) if bout.activity in activities)
    return np.concatenate([recordings.whole_minutes(bout.grid()) for bout in bouts])


def wisdm_stream(activities, minutes, start_ns):
    """Return `minutes` of these activities as one 50 Hz stream, bout after bout and round again."""
    xyz = np.concatenate(wisdm_minutes(activities), axis=1).T
    xyz = np.resize(xyz[np.isfinite(xyz[:, 0])], (minutes * 60 * RATE_HZ, 3))
    return Samples(regular_times(start_ns, len(xyz), RATE_HZ), xyz, RATE_HZ)


@cache
def exam_bouts():
    """Return the hour and a half of each of the twelve exams, at 32 Hz."""
    return tuple(recordings.read_exams(shared(f"data/{recordings.EXAM_ARCHIVE}")))
