"""Gives a score a meaning: against the reference, the child's own baseline, and the group."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.filters import Filters
from stillwatch_server.clinic.selection import Selection
from stillwatch_server.clinic.statistics import (
    Spread,
    Values,
    mean_score,
    percent_below,
    reference_percentile,
)

# A smaller group would give away the scores of children whom the viewer may not see.
MIN_UNSEEN_PEERS = 5


@dataclass(frozen=True)
class AgainstReference:
    """Minutes against minutes: a day's mean varies far less, and has no place on this scale.

    Attributes:
        percentile: where the child's middle minute stands among the reference's minutes.
        beyond: it lies outside the percentiles that the model's card lists.
        high_share: the share of the child's minutes above the reference's 95th percentile.
    """

    spread: Spread
    percentile: int
    beyond: bool
    high_share: float


@dataclass(frozen=True)
class AgainstBaseline:
    """The child's first days with this model, under the same filters except medication.

    Attributes:
        shared_days: how many of the baseline's days are also among those being judged.
    """

    first: dt.date
    last: dt.date
    days: int
    shared_days: int
    score: float
    spread: Spread
    percentile: int


@dataclass(frozen=True)
class AgainstGroup:
    """Each child's mean valid day over the same dates, by the same model, without filters."""

    name: str
    children: int
    own_score: float
    p25: float
    p50: float
    p75: float
    percentile: int


@dataclass(frozen=True)
class Scale:
    """`spread` is that of the child's scored minutes. A yardstick that is lacking is null."""

    spread: Spread
    reference: AgainstReference | None
    baseline: AgainstBaseline | None
    group: AgainstGroup | None


def scale_of(child: ChildRecords, selection: Selection, filters: Filters) -> Scale | None:
    scores = selection.history.minutes.risk[selection.counted]
    if not len(scores) or selection.model is None:
        return None
    spread = Spread.of(scores)
    return Scale(
        spread,
        _against_reference(scores, spread, selection.model.reference),
        _against_baseline(child, selection, filters, spread, selection.model.name),
        _against_group(child, selection, selection.model.name),
    )


def _against_reference(
    scores: Values, own: Spread, reference: dict[int, float]
) -> AgainstReference | None:
    if not reference:
        return None
    spread = Spread.of_reference(reference)
    beyond = not min(reference.values()) <= own.p50 <= max(reference.values())
    high_share = round(float(np.mean(scores > spread.p95)), 3)
    return AgainstReference(spread, reference_percentile(own.p50, reference), beyond, high_share)


def _against_baseline(
    child: ChildRecords, selection: Selection, filters: Filters, own: Spread, model: str
) -> AgainstBaseline | None:
    span = child.baseline_span(model)
    if span is None:
        return None
    # A change of medication is what a baseline is there to show.
    like_for_like = filters.model_copy(update={"medication": None, "dose": None})
    baseline = Selection.of(child.history(*span), like_for_like, selection.model)
    days, judged = _counted_dates(baseline), _counted_dates(selection)
    if baseline.score is None or days == judged:
        return None
    scores = baseline.history.minutes.risk[baseline.counted]
    figures = baseline.score, Spread.of(scores), percent_below(own.p50, scores)
    return AgainstBaseline(span[0], span[1], len(days), len(days & judged), *figures)


def _against_group(child: ChildRecords, selection: Selection, model: str) -> AgainstGroup | None:
    days = child.group_days(selection.history.first, selection.history.last, model)
    own = mean_score(days.pop(child.wearer.id, []))
    # Peers whom the reader can see hide nobody: their scores can be taken out of the figures.
    unseen = set(days) - child.visible_ids
    if own is None or not days or 0 < len(unseen) < MIN_UNSEEN_PEERS:
        return None
    peers = np.array([mean_score(scores) for scores in days.values()])
    p25, p50, p75 = np.percentile(peers, (25, 50, 75)).round(2).tolist()
    name = child.wearer.group_name or ""
    return AgainstGroup(name, len(peers), own, p25, p50, p75, percent_below(own, peers))


def _counted_dates(selection: Selection) -> set[dt.date]:
    return {selection.history.dates[day] for day in np.flatnonzero(selection.counted_days)}
