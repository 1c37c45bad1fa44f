"""The plots that every evaluation has, as Plotly's plain dicts."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from stillwatch_models.study.metrics import calibration, roc
from stillwatch_models.study.significance import Significance
from stillwatch_models.study.variants import Result

Figure = dict[str, Any]

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#6b7280"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_CHANCE = {"color": GREY, "dash": "dot", "width": 1}
_DIAGONAL = {"type": "line", "x0": 0, "y0": 0, "x1": 1, "y1": 1, "line": _CHANCE}
_UNIT = [-0.02, 1.02]
_MAX_CURVES = len(COLOURS)


def figure(title: str, traces: Sequence[Any], x: Any, y: Any, **layout: Any) -> Figure:
    """Return a plot. An axis is its title, or a dict of Plotly's settings."""
    axes = {"xaxis": x, "yaxis": y}
    named = {key: axis(each) if isinstance(each, str) else each for key, each in axes.items()}
    return {"data": list(traces), "layout": {"title": {"text": title}, **named, **layout}}


def axis(title: str, **settings: Any) -> dict[str, Any]:
    return {"title": {"text": title}, "automargin": True, "zeroline": False, **settings}


def as_text(text: str) -> str:
    """Keep Plotly from reading a user's text as its markup."""
    return escape(text, quote=False)


def comparison(rows: Sequence[Mapping[str, Any]]) -> Figure:
    names = [as_text(row["variant"]) for row in rows]
    traces = []
    for optimistic, name, colour in ((False, "honest", BLUE), (True, "optimistic", ORANGE)):
        chosen = [row for row in rows if row["optimistic"] == optimistic]
        above, below = ([abs(r[end] - r["auc"]) for r in chosen] for end in ("auc_high", "auc_low"))
        traces.append(
            {"x": [row["auc"] for row in chosen], "y": [as_text(r["variant"]) for r in chosen]}
            | {"mode": "markers", "name": name, "error_x": {"array": above, "arrayminus": below}}
            | {"marker": {"color": colour, "size": 9, "symbol": "x" if optimistic else "circle"}}
        )
    order = axis("", type="category", categoryorder="array", categoryarray=names[::-1])
    return figure(
        "AUC with its 95% interval",
        traces,
        axis("AUC", range=_UNIT),
        order,
        shapes=[_upright(0.5, _CHANCE)],
        height=170 + 26 * len(rows),
    )


def roc_curves(results: Sequence[Result]) -> Figure:
    traces = [
        dict(zip("xy", roc(result.labels, result.scores), strict=True))
        | {
            "mode": "lines",
            "name": as_text(result.name) + " (optimistic)" * bool(result.optimistic),
        }
        | {"line": {"dash": "dash" if result.optimistic else "solid", "width": 2 if index else 4}}
        for index, result in enumerate(results[:_MAX_CURVES])
    ]
    x, y = axis("1 - specificity", range=_UNIT), axis("Sensitivity", range=_UNIT)
    return figure("ROC curves", traces, x, y, shapes=[_DIAGONAL])


def scores(result: Result, positive: str, negative: str) -> Figure:
    traces = [
        {
            "type": "box",
            "x": result.scores[side],
            "name": as_text(name),
            "marker": {"color": colour},
        }
        | {"text": [as_text(subject) for subject in np.array(result.subjects)[side]]}
        | {"boxpoints": "all", "pointpos": 0, "jitter": 0.6, "fillcolor": "rgba(0,0,0,0)"}
        for side, name, colour in (
            (~result.labels, negative, BLUE),
            (result.labels, positive, ORANGE),
        )
    ]
    x, y = axis("Score while held out", range=_UNIT), axis("", type="category")
    return figure("Each subject's score", traces, x, y, showlegend=False, height=300)


def reliability(result: Result) -> Figure:
    bins = calibration(result.labels, result.scores)
    trace = {
        "x": [each["mean_score"] for each in bins],
        "y": [each["share_positive"] for each in bins],
        "text": [f"n = {each['subjects']}" for each in bins],
        "mode": "lines+markers+text",
        "textposition": "top left",
        "cliponaxis": False,
    }
    x, y = axis("Mean score", range=_UNIT), axis("Share who are positive", range=_UNIT)
    return figure(
        "Calibration, with the classes weighed equally", [trace], x, y, shapes=[_DIAGONAL]
    )


def shuffles(test: Significance) -> Figure:
    bins = {"start": 0, "end": 1.05, "size": 0.025}
    trace = {"type": "histogram", "x": test.shuffled_aucs, "xbins": bins, "marker": {"color": GREY}}
    return figure(
        "AUC with shuffled labels; the line marks the true labels",
        [trace],
        axis("AUC", range=[0, 1.05]),
        "Shuffles",
        shapes=[_upright(test.auc, {"color": ORANGE, "width": 3})],
        height=300,
    )


def _upright(x: float, line: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}
