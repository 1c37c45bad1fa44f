"""One day, minute by minute and by the half hour, on an axis of the time that really passed."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from stillwatch_models.records import SLOT_MINUTES, Context, record_time
from stillwatch_server.clinic.history import CONTEXTS, Episode, TakenDose
from stillwatch_server.clinic.model_notes import Driver
from stillwatch_server.clinic.selection import Selection
from stillwatch_server.clinic.statistics import mean_score

# A prompt follows at least this long a stretch, under the usual settings.
_EPISODE_MINUTES = 6


@dataclass(frozen=True)
class MinuteDetail:
    """`chosen` is false if the filters leave the minute out. It then has no score."""

    start: dt.datetime
    context: Context
    chosen: bool
    score: float | None
    raised_by: list[Driver]


@dataclass(frozen=True)
class HalfHour:
    """`context` is that of most of its minutes, missing ones included."""

    start: dt.datetime
    context: Context
    missing_minutes: int
    scored_minutes: int
    score: float | None
    raised_by: list[Driver]
    activity: str | None
    place: str | None


@dataclass(frozen=True)
class ExplainedPrompt(Episode):
    """A prompt, and what raised the scores of the minutes before it."""

    raised_by: list[Driver]


@dataclass(frozen=True)
class Timeline:
    """Every minute of a local day, missing ones too: 1,380, 1,440 or 1,500 of them."""

    date: dt.date
    minutes: list[MinuteDetail]
    half_hours: list[HalfHour]
    prompts: list[ExplainedPrompt]
    doses: list[TakenDose]


def timeline_of(selection: Selection, date: dt.date) -> Timeline:
    history = selection.history
    that_day = history.minutes.day == (date - history.first).days
    indexes = np.flatnonzero(that_day)
    stored = dict(zip(history.minutes.start_s[indexes].tolist(), indexes.tolist(), strict=True))
    # Minutes stored before the child's time zone was changed may lie outside today's bounds.
    first_s = min([history.midnight_s(date), *stored])
    first_s -= (first_s - history.midnight_s(date)) % (60 * SLOT_MINUTES)
    last_s = max([history.midnight_s(date + dt.timedelta(days=1)) - 60, *stored])
    places = {at_s: stored.get(at_s) for at_s in range(first_s, last_s + 1, 60)}
    minutes = [_minute(selection, at_s, place) for at_s, place in places.items()]
    indexed = list(places.values())
    return Timeline(
        date,
        minutes,
        [
            _half_hour(selection, minutes[at : at + SLOT_MINUTES], indexed[at : at + SLOT_MINUTES])
            for at in range(0, len(minutes), SLOT_MINUTES)
        ],
        [explained(selection, each) for each in history.episodes if each.at.date() == date],
        [dose for dose in history.doses if dose.at.date() == date],
    )


def explained(selection: Selection, episode: Episode) -> ExplainedPrompt:
    start_s, at_s = selection.history.minutes.start_s, int(episode.at.timestamp())
    first, end = np.searchsorted(start_s, [at_s - 60 * _EPISODE_MINUTES, at_s])
    return ExplainedPrompt(**vars(episode), raised_by=selection.raised_by(np.arange(first, end)))


def _minute(selection: Selection, start_s: int, index: int | None) -> MinuteDetail:
    minutes, start = selection.history.minutes, record_time(start_s, selection.history.zone)
    if index is None:
        return MinuteDetail(start, Context.NO_DATA, True, None, [])
    context = CONTEXTS[minutes.context.codes[index]]
    if not selection.scored[index]:
        return MinuteDetail(start, context, bool(selection.chosen[index]), None, [])
    raised_by = selection.raised_by(np.array([index]))
    return MinuteDetail(start, context, True, float(minutes.risk[index]), raised_by)


def _half_hour(
    selection: Selection, minutes: list[MinuteDetail], indexes: list[int | None]
) -> HalfHour:
    contexts = [minute.context for minute in minutes]
    scores = [minute.score for minute in minutes if minute.score is not None]
    stored = np.array([index for index in indexes if index is not None], np.int64)
    activity, place = (
        selection.history.facets[name].at(stored[0]) if len(stored) else None
        for name in ("activity", "place")
    )
    return HalfHour(
        start=minutes[0].start,
        context=max(CONTEXTS, key=contexts.count),
        missing_minutes=contexts.count(Context.NO_DATA),
        scored_minutes=len(scores),
        score=mean_score(scores),
        raised_by=selection.raised_by(stored),
        activity=activity,
        place=place,
    )
