"""Minutes that have ended, and the arithmetic that is done on many of them at once.

On one minute, most of the time would go to calling NumPy and ONNX. The minutes of a batch may be
one wearer's from a file, or those of many who are live.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stillwatch_models.minute_cutter import MinuteSignal
from stillwatch_models.scoring import MinuteScore, Models
from stillwatch_models.stillness import Pose, poses
from stillwatch_models.windows import NO_WINDOWS, Totals, short_totals

# More than this many no longer fit the processor's cache.
BATCH_MINUTES = 16
# A minute of which less is known is `no_data`.
MIN_KNOWN_SHARE = 0.5


@dataclass
class EndedMinute:
    """A minute's signal, and what has been worked out from it so far.

    Attributes:
        raw: before calibration.
        pose: set by `detect`, unless too little of the minute is known.
        p_quiet: set with it.
        score: set with it too, unless the risk model needs the wearer's trailing half hour.
        totals: set by `describe`.
    """

    raw: MinuteSignal
    signal: MinuteSignal
    pose: Pose | None = None
    p_quiet: float | None = None
    score: MinuteScore | None = None
    totals: Totals | None = None


def undetected(minutes: Iterable[EndedMinute]) -> list[EndedMinute]:
    return [m for m in minutes if m.p_quiet is None and m.signal.known_share >= MIN_KNOWN_SHARE]


def detect(minutes: Iterable[EndedMinute], models: Models) -> None:
    """Run the models on those minutes that they have not seen."""
    due = undetected(minutes)
    if not due:
        return
    grids = np.array([minute.signal.known for minute in due])
    for minute, pose in zip(due, poses(grids), strict=True):
        minute.pose = pose
    if models.scores_slots:
        describe(due)
        for minute, p_quiet in zip(due, models.p_quiet(grids), strict=True):
            minute.p_quiet = p_quiet
    else:
        for minute, score in zip(due, models.score_minutes(grids), strict=True):
            minute.p_quiet, minute.score = score.p_quiet, score


def describe(minutes: Iterable[EndedMinute]) -> None:
    """Compute the 5 s and 60 s windows of those minutes that lack them."""
    due = []
    for minute in minutes:
        if not minute.signal.known_share:
            minute.totals = NO_WINDOWS
        elif minute.totals is None:
            due.append(minute)
    if due:
        grids = np.array([minute.signal.measured for minute in due])
        for minute, totals in zip(due, short_totals(grids), strict=True):
            minute.totals = totals
