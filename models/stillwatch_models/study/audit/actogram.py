"""A subject's days as rows of bars, with the minutes that cost a day marked on them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from stillwatch_models.study.audit.rules import faulty_minutes
from stillwatch_models.study.audit.search import Audit, Judged
from stillwatch_models.study.audit.summary import verdict
from stillwatch_models.study.counts.clock import DAY_MINUTES, Marks, Values

BAR_MINUTES = 5
ROW_HEIGHT = 40
# The tallest few bars are cut off, or they would flatten all the rest.
_FULL_HEIGHT_PERCENTILE = 99

Span = tuple[int, int]


@dataclass(frozen=True)
class DayRow:
    """One day, drawn in a box of `DAY_MINUTES` by `ROW_HEIGHT`. A span is a start and a length.

    Attributes:
        bars: an SVG path.
        status: used, spare, dropped or incomplete.
    """

    day: date
    bars: str
    faulty: list[Span]
    not_recorded: list[Span]
    not_worn: list[Span]
    status: str
    reason: str


@dataclass(frozen=True)
class Actogram:
    name: str
    full_height_count: int
    rows: list[DayRow]


def draw(audit: Audit, subject: Judged) -> Actogram:
    counts = np.nan_to_num(subject.days.counts)
    means = counts.reshape(-1, DAY_MINUTES // BAR_MINUTES, BAR_MINUTES).mean(axis=2)
    full = max(1, round(np.percentile(means, _FULL_HEIGHT_PERCENTILE))) if means.size else 1
    rows = [_row(audit, subject, row, each / full) for row, each in enumerate(means)]
    return Actogram(subject.name, full, rows)


def _row(audit: Audit, subject: Judged, row: int, shares: Values) -> DayRow:
    days, window = subject.days, audit.best.minutes
    faulty = np.zeros(DAY_MINUTES, dtype=bool)
    if days.complete[row]:
        faulty[window] = faulty_minutes(days.counts[row, window], has_ceiling=subject.has_ceiling)
    return DayRow(
        days.dates[row],
        _bars(shares),
        _spans(faulty),
        _spans(np.isnan(days.counts[row]) & ~days.not_worn[row]),
        _spans(days.not_worn[row]),
        *verdict(audit, subject, row),
    )


def _bars(shares: Values) -> str:
    # Rounding up keeps the least movement apart from none.
    tops = ROW_HEIGHT - np.ceil(np.minimum(shares, 1) * ROW_HEIGHT).astype(int)
    steps = "".join(f"V{top}h{BAR_MINUTES}" for top in tops.tolist())
    return f"M0 {ROW_HEIGHT}{steps}V{ROW_HEIGHT}z"


def _spans(marks: Marks) -> list[Span]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop - start) for start, stop in edges.tolist()]
