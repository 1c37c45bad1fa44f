"""A period in figures: its score, scale, drivers, data quality, and scores by context."""

import datetime as dt
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np

from stillwatch_models.records import Context
from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.days import DayLine, Wear
from stillwatch_server.clinic.filters import WEEKDAYS, Filters
from stillwatch_server.clinic.history import Episode, Labels
from stillwatch_server.clinic.model_notes import Driver, ModelNotes
from stillwatch_server.clinic.scale import Scale, scale_of
from stillwatch_server.clinic.selection import MIN_SCORED_MINUTES, Selection, mean_by_group
from stillwatch_server.clinic.statistics import mean_score

# The hour at which each part of the day begins and ends.
PARTS_OF_DAY = {"morning": (6, 12), "afternoon": (12, 17), "evening": (17, 21), "night": (21, 6)}
_BROKEN_DOWN = ("activity", "day_type", "place", "medication", "dose", "weekday")
UNANSWERED = "unanswered"


@dataclass(frozen=True)
class Part:
    """The score that the period would have with one more filter."""

    name: str
    score: float
    days: int
    scored_minutes: int


@dataclass(frozen=True)
class Summary:
    """A period under its filters.

    Attributes:
        score: the mean of the counted days' scores, all by `model`.
        chosen_minutes: the minutes with data that pass the filters, in any context.
        other_models: minutes left out, by the model that scored them.
        answers: how many prompts had each answer.
        wear: the whole period's, whatever the filters.
    """

    wearer: str
    simulated: bool
    first: dt.date
    last: dt.date
    model: ModelNotes | None
    score: float | None
    counted_days: int
    scored_minutes: int
    chosen_minutes: int
    other_models: dict[str, int]
    scale: Scale | None
    raised_by: list[Driver]
    breakdowns: dict[str, list[Part]]
    answers: dict[str, int]
    valid_days: int
    days_without_data: int
    wear: Wear


def summarise(
    child: ChildRecords, selection: Selection, filters: Filters, days: list[DayLine]
) -> Summary:
    history = selection.history
    has_data = ~history.minutes.context.among(Context.NO_DATA)
    return Summary(
        wearer=child.wearer.name,
        simulated=child.wearer.simulated,
        first=history.first,
        last=history.last,
        model=selection.model,
        score=selection.score,
        counted_days=int(selection.counted_days.sum()),
        scored_minutes=int(selection.counted.sum()),
        chosen_minutes=int((selection.chosen & has_data).sum()),
        other_models=selection.other_models,
        scale=scale_of(child, selection, filters),
        raised_by=selection.raised_by(np.flatnonzero(selection.counted)),
        breakdowns=_breakdowns(selection),
        answers=count_answers(chosen_episodes(selection)),
        valid_days=sum(day.valid for day in days),
        days_without_data=sum(not (day.wear.worn or day.wear.not_worn) for day in days),
        wear=Wear(*np.sum([astuple(day.wear) for day in days], axis=0).tolist()),
    )


def chosen_episodes(selection: Selection) -> list[Episode]:
    """Return the prompts whose last minute passes the filters."""
    minutes, episodes = selection.history.minutes, selection.history.episodes
    places = (minutes.index_of(int(episode.at.timestamp()) - 1) for episode in episodes)
    return [
        episode
        for episode, place in zip(episodes, places, strict=True)
        if place is None or selection.chosen[place]
    ]


def count_answers(episodes: list[Episode]) -> dict[str, int]:
    return dict(Counter(episode.answer or UNANSWERED for episode in episodes).most_common())


def _breakdowns(selection: Selection) -> dict[str, list[Part]]:
    history = selection.history
    starts = [60 * since for since, _ in PARTS_OF_DAY.values()]
    part = (np.searchsorted(starts, history.minutes.clock, side="right") - 1) % len(starts)
    facets = {"time_of_day": Labels(tuple(PARTS_OF_DAY), part)}
    facets |= {name: history.facets[name] for name in _BROKEN_DOWN}
    parts = {name: _parts(selection, labels) for name, labels in facets.items()}
    parts["weekday"].sort(key=lambda each: WEEKDAYS.index(each.name))
    return {name: each for name, each in parts.items() if each}


def _parts(selection: Selection, labels: Labels) -> list[Part]:
    minutes, days = selection.history.minutes, len(selection.history.dates)
    among = selection.counted & (labels.codes >= 0)
    groups, size = labels.codes[among] * days + minutes.day[among], len(labels.names) * days
    counts = np.bincount(groups, minlength=size).reshape(-1, days)
    means = mean_by_group(groups, minutes.risk[among], size).reshape(-1, days)
    parts = []
    for name, day_counts, day_means in zip(labels.names, counts, means, strict=True):
        enough = day_counts >= MIN_SCORED_MINUTES
        if (score := mean_score(day_means[enough])) is not None:
            parts.append(Part(name, score, int(enough.sum()), int(day_counts[enough].sum())))
    return parts
