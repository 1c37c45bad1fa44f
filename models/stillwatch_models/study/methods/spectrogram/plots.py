"""The report's plots: group maps, box plots and divergence matrices."""

from collections.abc import Mapping, Sequence

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.gaussians import Mixture, Values
from stillwatch_models.spectrogram.images import Framing
from stillwatch_models.spectrogram.plots import map_axes, map_trace
from stillwatch_models.study.methods.spectrogram.statistics import parameter
from stillwatch_models.study.plots import BLUE, ORANGE, Figure, as_text, axis, figure

_AXES = {
    "weight": "Weight",
    "time_min": "Centre in time (minutes)",
    "time_sd_min": "Spread in time (minutes)",
    "frequency_hz": "Centre in frequency (Hz)",
    "frequency_sd_hz": "Spread in frequency (Hz)",
    "correlation": "Correlation",
}


def maps_side_by_side(title: str, maps: Mapping[str, Floats], framing: Framing) -> Figure:
    """Draw maps under their names, on one colour scale."""
    axes, highest = map_axes(), max(0.001, *(float(image.max()) for image in maps.values()))
    traces, names, layout = [], [], {}
    for place, (name, image) in enumerate(maps.items()):
        number = str(place + 1) if place else ""
        shared = {"xaxis": f"x{number}", "zmax": highest, "showscale": not place}
        traces.append(map_trace(image, framing) | shared)
        left, right = place / len(maps), (place + 0.95) / len(maps)
        layout[f"xaxis{number}"] = axes["xaxis"] | {"domain": [left, right]}
        names.append(
            {"text": as_text(name), "x": (left + right) / 2, "y": 1, "showarrow": False}
            | {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom"}
        )
    first = layout.pop("xaxis")
    return figure(as_text(title), traces, first, axes["yaxis"], annotations=names, **layout)


def boxes(title: str, name: str, cases: Sequence[Mixture], controls: Sequence[Mixture]) -> Figure:
    traces = [
        {"type": "box", "x": parameter(fits, name), "name": side, "marker": {"color": colour}}
        | {"boxpoints": "all", "pointpos": 0, "jitter": 0.6, "fillcolor": "rgba(0,0,0,0)"}
        for side, fits, colour in (("controls", controls, BLUE), ("cases", cases, ORANGE))
    ]
    x, y = axis(_AXES[name], exponentformat="none"), axis("", type="category")
    return figure(as_text(title), traces, x, y, showlegend=False, height=260)


def divergences(title: str, matrix: Values, subjects: Sequence[str], cases: int) -> Figure:
    """Draw the matrix of subjects who are in order, the cases first."""
    names = [as_text(subject) for subject in subjects]
    trace = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": matrix.round(3).tolist(),
        "zmin": 0,
        # Two narrow fits far apart have a divergence that would flatten all the others.
        "zmax": max(float(np.quantile(matrix, 0.95)), 0.001),
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "Divergence", "side": "right"}, "thickness": 14},
    }
    border = {"type": "line", "line": {"color": "white", "width": 2}}
    at = cases - 0.5
    lines = [
        border | {"x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1},
        border | {"y0": at, "y1": at, "xref": "paper", "x0": 0, "x1": 1},
    ]
    x = axis("Cases, then controls", type="category")
    y = axis("Cases, then controls", type="category", autorange="reversed")
    return figure(as_text(title), [trace], x, y, shapes=lines, height=520)
