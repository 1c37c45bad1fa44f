"""A line for each day of a selection, and the grid of its days by half hours."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stillwatch_models.records import SLOT_MINUTES, Context
from stillwatch_server.clinic.history import CONTEXTS, DAY_MINUTES, History, Ints, Mask
from stillwatch_server.clinic.selection import Selection, mean_by_group, score_or_none
from stillwatch_server.clinic.statistics import Values

HALF_HOURS = DAY_MINUTES // SLOT_MINUTES
# What a cell of the grid shows where it has no score: a context, or one of these.
LEFT_OUT, OTHER_MODEL = "left_out", "other_model"
CELL_KINDS = (*map(str, CONTEXTS), LEFT_OUT, OTHER_MODEL)
# A half hour that is mostly something else shows a score only from this many scored minutes.
_SHOWN_MINUTES = 5
_FULL_COVERAGE = 0.9


@dataclass(frozen=True)
class Wear:
    """Minutes by context, whatever the filters.

    Attributes:
        no_data: minutes that are missing, or hold too little to judge.
        patchy: minutes with a context, but under 90% of their samples.
    """

    quiet: int
    active: int
    sleep: int
    not_worn: int
    no_data: int
    patchy: int

    @property
    def worn(self) -> int:
        return self.quiet + self.active + self.sleep


@dataclass(frozen=True)
class DayLine:
    """One day.

    Attributes:
        score: the mean of its scored minutes that pass the filters.
        valid: it has at least an hour of wear.
        counted: it is valid and has enough scored minutes to be part of a period's score.
    """

    date: dt.date
    hours: float
    wear: Wear
    valid: bool
    counted: bool
    scored_minutes: int
    score: float | None
    day_type: str | None
    doses: list[str]
    prompts: int


@dataclass(frozen=True)
class Grid:
    """Arrays of days by half hours of the clock. `kinds` indexes `CELL_KINDS`."""

    scores: Values
    scored_minutes: Ints
    kinds: Ints


def day_lines(selection: Selection) -> list[DayLine]:
    history, wear = selection.history, _wear_by_day(selection.history)
    doses: dict[dt.date, list[str]] = defaultdict(list)
    for dose in history.doses:
        doses[dose.at.date()].append(f"{dose.at:%H:%M} {dose.what}")
    prompt_dates = [episode.at.date() for episode in history.episodes]
    return [
        DayLine(
            date,
            history.day_minutes(date) / 60,
            wear[day],
            bool(selection.valid_days[day]),
            bool(selection.counted_days[day]),
            int(selection.scored_by_day[day]),
            score_or_none(selection.day_scores[day]),
            history.day_types.get(date),
            doses[date],
            prompt_dates.count(date),
        )
        for day, date in enumerate(history.dates)
    ]


def half_hour_grid(selection: Selection) -> Grid:
    """Sum up by the clock. An hour that repeats shares its cells; a skipped one has no data."""
    minutes, chosen, scored = selection.history.minutes, selection.chosen, selection.scored
    cell = minutes.day * HALF_HOURS + minutes.clock // SLOT_MINUTES
    size = len(selection.history.dates) * HALF_HOURS

    def count(among: Mask) -> Ints:
        return np.bincount(cell[among], minlength=size)

    by_context = np.array([count(chosen & minutes.context.among(each)) for each in CONTEXTS])
    stored = np.bincount(cell, minlength=size)
    by_context[CONTEXTS.index(Context.NO_DATA)] += np.maximum(SLOT_MINUTES - stored, 0)
    kinds, scored_minutes = by_context.argmax(axis=0), count(scored)
    kinds[(stored > 0) & (count(chosen) == 0)] = CELL_KINDS.index(LEFT_OUT)
    quiet = kinds == CELL_KINDS.index(Context.QUIET)
    shown = (scored_minutes >= _SHOWN_MINUTES) | (quiet & (scored_minutes > 0))
    by_another = count(chosen & ~scored & ~np.isnan(minutes.risk)) > 0
    kinds[quiet & by_another] = CELL_KINDS.index(OTHER_MODEL)
    kinds[shown] = CELL_KINDS.index(Context.QUIET)
    scores = np.where(shown, mean_by_group(cell[scored], minutes.risk[scored], size), np.nan)
    shape = -1, HALF_HOURS
    return Grid(scores.reshape(shape), scored_minutes.reshape(shape), kinds.reshape(shape))


def _wear_by_day(history: History) -> list[Wear]:
    context, coverage = history.minutes.context, history.minutes.coverage
    judged = (Context.QUIET, Context.ACTIVE, Context.SLEEP, Context.NOT_WORN)
    counts = [history.count_by_day(context.among(each)) for each in judged]
    lengths = np.array([history.day_minutes(date) for date in history.dates])
    missing = np.maximum(lengths - np.sum(counts, axis=0), 0)
    patchy = history.count_by_day(context.among(*judged) & (coverage < _FULL_COVERAGE))
    return [Wear(*day) for day in np.transpose([*counts, missing, patchy]).tolist()]
