"""Two periods side by side, as for the titration of a medicine."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stillwatch_server.clinic.child import ChildRecords, Span
from stillwatch_server.clinic.filters import ComparisonQuery
from stillwatch_server.clinic.history import History
from stillwatch_server.clinic.model_notes import Driver, ModelNotes
from stillwatch_server.clinic.selection import Selection
from stillwatch_server.clinic.statistics import MIN_COMPARED_DAYS, difference_interval
from stillwatch_server.clinic.summary import chosen_episodes, count_answers

Verdict = Literal["lower", "higher", "no_clear_change", "too_few_days", "different_models"]


@dataclass(frozen=True)
class Side:
    """One period. `doses` and `day_types` count its counted days, so that unlike periods show."""

    first: dt.date
    last: dt.date
    score: float | None
    day_scores: dict[dt.date, float]
    scored_minutes: int
    raised_by: list[Driver]
    doses: dict[str, int]
    day_types: dict[str, int]
    answers: dict[str, int]
    other_models: dict[str, int]


@dataclass(frozen=True)
class Comparison:
    """`difference` is b minus a. It and its 95% `interval` are null without enough days."""

    wearer: str
    simulated: bool
    model: ModelNotes | None
    a: Side
    b: Side
    verdict: Verdict
    difference: float | None
    interval: tuple[float, float] | None


def compare(child: ChildRecords, query: ComparisonQuery) -> Comparison:
    histories = [child.history(*span) for span in _spans(child, query)]
    model = child.model_for(query, *histories)
    a, b = (_side(Selection.of(history, query, model)) for history in histories)
    both = child.wearer.name, child.wearer.simulated, model, a, b
    short = [side for side in (a, b) if len(side.day_scores) < MIN_COMPARED_DAYS]
    if short or a.score is None or b.score is None:
        unlike = any(side.other_models and not side.day_scores for side in short)
        return Comparison(*both, "different_models" if unlike else "too_few_days", None, None)
    low, high = difference_interval([*a.day_scores.values()], [*b.day_scores.values()])
    verdict: Verdict = "lower" if high < 0 else "higher" if low > 0 else "no_clear_change"
    return Comparison(*both, verdict, round(b.score - a.score, 3), (low, high))


def _spans(child: ChildRecords, query: ComparisonQuery) -> tuple[Span, Span]:
    if query.a_first and query.a_last and query.b_first and query.b_last:
        return (query.a_first, query.a_last), (query.b_first, query.b_last)
    first, last = child.span(query)
    half = first + dt.timedelta(days=((last - first).days + 1) // 2)
    cut = _newest_change_of_dose(child.history(first, last)) or half
    eve = cut - dt.timedelta(days=1)
    return (min(first, eve), eve), (cut, last)


def _newest_change_of_dose(history: History) -> dt.date | None:
    """Return the latest day, after the first, on which a dose was taken for the first time."""
    first_taken = {dose.what: dose.at.date() for dose in reversed(history.doses)}
    return max((date for date in first_taken.values() if date > history.first), default=None)


def _side(selection: Selection) -> Side:
    history = selection.history
    days = np.flatnonzero(selection.counted_days)
    dates = [history.dates[day] for day in days]
    counted = np.flatnonzero(selection.counted)
    # A day's doses label all of its minutes, so any one of them will do.
    a_minute_each = counted[np.unique(history.minutes.day[counted], return_index=True)[1]]
    return Side(
        first=history.first,
        last=history.last,
        score=selection.score,
        day_scores=dict(zip(dates, selection.day_scores[days].tolist(), strict=True)),
        scored_minutes=len(counted),
        raised_by=selection.raised_by(counted),
        doses=Counter(filter(None, map(history.facets["dose"].at, a_minute_each))),
        day_types=Counter(filter(None, map(history.day_types.get, dates))),
        answers=count_answers(chosen_episodes(selection)),
        other_models=selection.other_models,
    )
