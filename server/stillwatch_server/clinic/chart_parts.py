"""What the charts share: colours, marks, and pieces of Plotly's figure format.

Scores are one hue from light to dark. All else differs by pattern or shape as well as by colour,
so a chart reads the same to a colour-blind reader and on a black-and-white printer.
"""

import html
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from stillwatch_server.clinic import words
from stillwatch_server.clinic.history import Episode, TakenDose
from stillwatch_server.clinic.summary import UNANSWERED

Json = dict[str, Any]

INK, MUTED, GRID, ACCENT = "#1f2a30", "#55636b", "#e9ebe9", "#1f5f6b"
SCORE_COLOURS = ("#d9eeea", "#93cfcb", "#4aa0b0", "#23658f", "#16295c")
SCORE_SCALE = [[step / 4, colour] for step, colour in enumerate(SCORE_COLOURS)]
DOSE = "dose"
_HOVER_WIDTH = 40  # characters


@dataclass(frozen=True)
class Fill:
    """`pattern` is one of Plotly's, drawn in `ink`. clinic.css draws the same for the key."""

    colour: str
    pattern: str = ""
    ink: str = "#fff"


FILLS = {
    "quiet": Fill("#93cfcb"),
    "active": Fill("#f7ebcb", "|", "#e4cd98"),
    "sleep": Fill("#f1eff7", ".", "#cdc8df"),
    "not_worn": Fill("#dcdcd8", "-", "#a9aaa5"),
    "no_data": Fill("#ffffff", "/", "#b4bbbe"),
    "left_out": Fill("#fafaf8"),
    "other_model": Fill("#ffffff", "x", "#7d8a90"),
}
# Plotly's symbol, and the character that stands for it in the key.
MARKS = {
    "unusual": ("diamond", "\N{BLACK DIAMOND}"),
    "usual": ("circle", "\N{BLACK CIRCLE}"),
    "not_sitting": ("square", "\N{BLACK SQUARE}"),
    UNANSWERED: ("triangle-down", "\N{BLACK DOWN-POINTING TRIANGLE}"),
    DOSE: ("cross", "\N{HEAVY GREEK CROSS}"),
}


@dataclass(frozen=True)
class Chart:
    """A figure, and the fills and marks that its key must explain."""

    figure: Json
    description: str
    fills: list[str] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Mark:
    kind: str
    x: float
    y: float
    text: str


def hover_text(*lines: str | None) -> str:
    """Plotly reads tags in any text, links among them, so all that people typed is escaped."""
    wrapped = (part for line in lines if line for part in _wrapped(line))
    return "<br>".join(html.escape(part, quote=False) for part in wrapped)


def _wrapped(line: str) -> list[str]:
    return [line] if len(line) <= _HOVER_WIDTH else textwrap.wrap(line, _HOVER_WIDTH, max_lines=6)


def prompt_mark(episode: Episode, x: float, y: float) -> Mark:
    kind = episode.answer or UNANSWERED
    said = words.ANSWERS[kind], episode.activity, episode.note
    return Mark(kind, x, y, hover_text(f"{words.clock(episode.at)} Prompt", *said))


def dose_mark(dose: TakenDose, x: float, y: float) -> Mark:
    return Mark(DOSE, x, y, hover_text(f"{words.clock(dose.at)} Dose", dose.what))


def mark_traces(marks: Sequence[Mark], size: float) -> list[Json]:
    outline = {"color": "#fff", "width": 1.2}
    return [
        {
            "type": "scatter",
            "mode": "markers",
            "name": kind,
            "x": [mark.x for mark in these],
            "y": [mark.y for mark in these],
            "hovertext": [mark.text for mark in these],
            "hoverinfo": "text",
            "cliponaxis": False,
            "marker": {"symbol": symbol, "size": size, "color": INK, "line": outline},
        }
        for kind, (symbol, _) in MARKS.items()
        if (these := [mark for mark in marks if mark.kind == kind])
    ]


def runs(kinds: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """Yield the kind, start and length of each run of equal kinds."""
    start = 0
    for kind, run in groupby(kinds):
        length = len(list(run))
        yield kind, start, length
        start += length


def band_trace(kind: str, bands: Sequence[tuple[float, float, float]], height: float) -> Json:
    """Return level bands of one fill, each given by its left edge, length and middle height."""
    fill = FILLS[kind]
    pattern = {"shape": fill.pattern, "bgcolor": fill.colour, "fgcolor": fill.ink}
    left, length, y = zip(*bands, strict=True)
    return {
        "type": "bar",
        "orientation": "h",
        "name": kind,
        "base": left,
        "x": length,
        "y": y,
        "width": height,
        "hoverinfo": "skip",
        "marker": {"color": fill.colour, "pattern": pattern | {"size": 5, "solidity": 0.2}},
    }


def axis(**settings: object) -> Json:
    return {"fixedrange": True, "zeroline": False, "showgrid": False, "gridcolor": GRID} | settings


def score_axis(low: float = 0, high: float = 1) -> Json:
    return axis(range=[low, high], tickvals=[0, 0.25, 0.5, 0.75, 1], showgrid=True)


def layout(height: int, xaxis: Json, yaxis: Json, **margin: int) -> Json:
    return {
        "height": height,
        "xaxis": xaxis,
        "yaxis": yaxis,
        "margin": {"l": 34, "r": 16, "t": 6, "b": 26} | margin,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": MUTED},
        "hoverlabel": {"bgcolor": "#fff", "bordercolor": MUTED, "font": {"color": INK}},
        "hovermode": "closest",
        "barmode": "overlay",
        "showlegend": False,
    }
