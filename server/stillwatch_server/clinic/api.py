"""The clinician's view as JSON."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query

from stillwatch_models.records import SLOT_MINUTES
from stillwatch_server.clinic.access import Viewed, date_of
from stillwatch_server.clinic.comparison import Comparison, compare
from stillwatch_server.clinic.day_detail import Timeline, timeline_of
from stillwatch_server.clinic.days import CELL_KINDS, DayLine, day_lines, half_hour_grid
from stillwatch_server.clinic.filters import ComparisonQuery, DayQuery, PeriodQuery
from stillwatch_server.clinic.selection import Selection, score_or_none
from stillwatch_server.clinic.summary import Summary, summarise
from stillwatch_server.web.paging import Page, Paging

router = APIRouter(prefix="/children/{child_id}", tags=["clinician's view"])


@dataclass(frozen=True)
class Cell:
    """A half hour of the local clock. `shows` is a context, `left_out` or `other_model`."""

    date: dt.date
    time: dt.time
    shows: str
    score: float | None
    scored_minutes: int
    model: str | None


@router.get("/summary", summary="Summary of a period")
def summary(viewed: Viewed, query: Annotated[PeriodQuery, Query()]) -> Summary:
    """A period's score, its scale, what raised it, scores by context, and wear time."""
    with viewed.records() as child:
        selection = child.select(query, *child.span(query))
        return summarise(child, selection, query, day_lines(selection))


@router.get("/daily-scores", summary="Daily scores")
def daily_scores(
    viewed: Viewed, query: Annotated[PeriodQuery, Query()], paging: Paging
) -> Page[DayLine]:
    """Every day of a period, those without data too."""
    with viewed.records() as child:
        return paging.of(day_lines(child.select(query, *child.span(query))))


@router.get("/heat-map", summary="Heat map")
def heat_map(viewed: Viewed, query: Annotated[PeriodQuery, Query()], paging: Paging) -> Page[Cell]:
    """48 cells for each day. An hour that a clock change repeats shares its two."""
    with viewed.records() as child:
        return paging.of(_cells(child.select(query, *child.span(query))))


@router.get("/timeline", summary="Timeline of a day")
def timeline(viewed: Viewed, query: Annotated[DayQuery, Query()]) -> Timeline:
    """A day's minutes and half hours with what raised their scores, its prompts and its doses."""
    with viewed.records() as child:
        date = date_of(child, query)
        return timeline_of(child.select(query, date, date), date)


@router.get("/comparison", summary="Comparison of two periods")
def comparison(viewed: Viewed, query: Annotated[ComparisonQuery, Query()]) -> Comparison:
    """Period b against period a, with a 95% interval from resampling whole days."""
    with viewed.records() as child:
        return compare(child, query)


def _cells(selection: Selection) -> Iterator[Cell]:
    grid, model = half_hour_grid(selection), selection.model.name if selection.model else None
    for day, date in enumerate(selection.history.dates):
        for column, kind in enumerate(grid.kinds[day]):
            time = dt.time(*divmod(column * SLOT_MINUTES, 60))
            score, minutes = (
                score_or_none(grid.scores[day, column]),
                grid.scored_minutes[day, column],
            )
            yield Cell(
                date, time, CELL_KINDS[kind], score, int(minutes), None if score is None else model
            )
