"""Charts of many days: the heat map, the daily score, and two periods side by side."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stillwatch_models.records import SLOT_MINUTES, Context
from stillwatch_server.clinic import chart_parts as parts
from stillwatch_server.clinic import words
from stillwatch_server.clinic.chart_parts import Chart, Json, Mark, hover_text
from stillwatch_server.clinic.comparison import Comparison, Side
from stillwatch_server.clinic.days import CELL_KINDS, HALF_HOURS, DayLine, half_hour_grid
from stillwatch_server.clinic.selection import Selection
from stillwatch_server.clinic.summary import chosen_episodes

_ROWS_ON_A_SHEET = 46
_CLOCKS = [f"{at // 60:02}:{at % 60:02}" for at in range(0, 24 * 60, SLOT_MINUTES)]


def heat_maps(selection: Selection) -> list[Chart]:
    """Return days by half hours, in pieces that each fit on a printed page."""
    dates, grid, marks = selection.history.dates, half_hour_grid(selection), _marks(selection)
    kinds = [[CELL_KINDS[kind] for kind in day] for day in grid.kinds.tolist()]
    scores = np.where(np.isnan(grid.scores), None, grid.scores).tolist()  # type: ignore[call-overload]
    size = math.ceil(len(dates) / math.ceil(len(dates) / _ROWS_ON_A_SHEET))
    pieces = (slice(first, first + size) for first in range(0, len(dates), size))
    return [_heat_map(rows.start, dates[rows], kinds[rows], scores[rows], marks) for rows in pieces]


def trend_chart(days: Sequence[DayLine]) -> Chart:
    """A day that does not count is hollow, and the line breaks at it."""
    x = list(range(len(days)))
    texts = [
        hover_text(
            f"{words.short_date(day.date)}: {words.score(day.score)}", day.day_type, *day.doses
        )
        for day in days
    ]
    dots = {"type": "scatter", "x": x, "hovertext": texts, "hoverinfo": "text"}
    size = 9 if len(days) <= 45 else 6
    counted = {
        "mode": "lines+markers",
        "y": [day.score if day.counted else None for day in days],
        "line": {"color": parts.ACCENT, "width": 1.5},
        "marker": {"size": size},
    }
    others = {
        "mode": "markers",
        "y": [None if day.counted else day.score for day in days],
        "marker": {"symbol": "circle-open", "size": size, "color": parts.MUTED},
    }
    doses = [Mark(parts.DOSE, at, 0.04, texts[at]) for at, day in enumerate(days) if day.doses]
    labels = [f"{day.date.day} {day.date:%b}" for day in days]
    across = parts.axis(range=[-0.6, len(days) - 0.4], tickvals=x, ticktext=labels, tickangle=0)
    figure = {
        "data": [dots | counted, dots | others, *parts.mark_traces(doses, size)],
        "layout": parts.layout(220, across, parts.score_axis(-0.02, 1.02)),
        "dates": [day.date.isoformat() for day in days],
        "dateAxis": "x",
    }
    return Chart(figure, "Each day's score", marks=[parts.DOSE] if doses else [])


def comparison_chart(comparison: Comparison) -> Chart:
    sides = comparison.a, comparison.b
    traces = [trace for at, side in enumerate(sides) for trace in _side_traces(at, side)]
    across = parts.axis(range=[-0.5, 1.5], tickvals=[0, 1], ticktext=["Period A", "Period B"])
    figure = {"data": traces, "layout": parts.layout(300, across, parts.score_axis(-0.02, 1.02))}
    return Chart(figure, "Each day's score in the two periods, with their means")


def _marks(selection: Selection) -> list[Mark]:
    def place(at: dt.datetime) -> tuple[float, int]:
        return (60 * at.hour + at.minute) / SLOT_MINUTES, (at.date() - selection.history.first).days

    return [
        *(parts.prompt_mark(each, *place(each.at)) for each in chosen_episodes(selection)),
        *(parts.dose_mark(dose, *place(dose.at)) for dose in selection.history.doses),
    ]


def _heat_map(
    top: int,
    dates: list[dt.date],
    kinds: list[list[str]],
    scores: list[list[float | None]],
    marks: list[Mark],
) -> Chart:
    rows, labels = list(range(top, top + len(dates))), [words.short_date(date) for date in dates]
    row_px = 24 if len(dates) <= 16 else 19 if len(dates) <= 31 else 15
    bands = defaultdict(list)
    for row, day in zip(rows, kinds, strict=True):
        for kind, start, length in parts.runs(day):
            if kind != Context.QUIET:
                bands[kind].append((start, length, row))
    marks = [mark for mark in marks if rows[0] <= mark.y <= rows[-1]]
    traces = [
        _cells(rows, labels, kinds, scores),
        *(parts.band_trace(kind, these, 1 - 2 / row_px) for kind, these in bands.items()),
        *parts.mark_traces(marks, 10 if row_px > 15 else 8),
    ]
    hours = {"tickvals": list(range(0, HALF_HOURS, 2)), "ticktext": _CLOCKS[::2], "tickangle": 0}
    across = parts.axis(range=[0, HALF_HOURS], side="top", ticks="outside", **hours)
    down = parts.axis(range=[rows[-1] + 0.5, top - 0.5], tickvals=rows, ticktext=labels)
    layout = parts.layout(row_px * len(dates) + 30, across, down, l=82, r=2, t=26, b=4)
    links = {"dates": dict(zip(rows, map(str, dates), strict=True)), "dateAxis": "y"}
    return Chart(
        {"data": traces, "layout": layout} | links,
        f"Score or context in each half hour, {words.dates(dates[0], dates[-1])}",
        [kind for kind in parts.FILLS if kind in bands],
        [kind for kind in parts.MARKS if any(mark.kind == kind for mark in marks)],
    )


def _cells(
    rows: list[int], labels: list[str], kinds: list[list[str]], scores: list[list[float | None]]
) -> Json:
    texts = [
        [
            f"{label}, {clock}<br>" + (words.KINDS[kind] if score is None else f"Score {score:.2f}")
            for clock, kind, score in zip(_CLOCKS, day_kinds, day_scores, strict=True)
        ]
        for label, day_kinds, day_scores in zip(labels, kinds, scores, strict=True)
    ]
    return {
        "type": "heatmap",
        "x": list(range(HALF_HOURS + 1)),  # the cells' edges
        "y": [rows[0] - 0.5, *(row + 0.5 for row in rows)],
        "z": scores,
        "zmin": 0,
        "zmax": 1,
        "ygap": 2,
        "colorscale": parts.SCORE_SCALE,
        "showscale": False,
        "hovertext": texts,
        "hoverinfo": "text",
    }


def _side_traces(at: int, side: Side) -> list[Json]:
    scores = side.day_scores
    days = {
        "type": "scatter",
        "mode": "markers",
        "x": [at + 0.56 * ((index + 0.5) / len(scores) - 0.5) for index in range(len(scores))],
        "y": list(scores.values()),
        "hovertext": [f"{words.short_date(date)}: {score:.2f}" for date, score in scores.items()],
        "hoverinfo": "text",
        "marker": {
            "size": 10,
            "color": parts.ACCENT,
            "line": {"color": "#fff", "width": 1},
        },
    }
    mean = {
        "type": "scatter",
        "mode": "lines",
        "x": [at - 0.34, at + 0.34],
        "y": [side.score] * 2,
        "line": {"color": parts.INK, "width": 2},
        "hoverinfo": "skip",
    }
    return [mean, days]
