"""The method's plots, as Plotly's plain dicts."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from stillwatch_models.study.counts.clock import Marks, Values
from stillwatch_models.study.methods.daily_counts.features import FEATURES
from stillwatch_models.study.plots import BLUE, ORANGE, Figure, axis, figure

_FEATURE_AXIS = {"autorange": "reversed", "dtick": 1, "automargin": True}
_SYMBOLS = ("circle", "square-open", "diamond-open", "x")
_CLASSES = (("case", True, ORANGE, "circle"), ("control", False, BLUE, "diamond-open"))


def effects(cohens_d: Mapping[str, Values]) -> Figure:
    traces = [
        {"name": name, "mode": "markers", "marker": {"symbol": symbol, "size": 8}}
        | {"x": _listed(sizes), "y": FEATURES}
        for (name, sizes), symbol in zip(cohens_d.items(), _SYMBOLS, strict=False)
    ]
    across = axis("Cohen's d (above 0: higher in cases)", zeroline=True)
    return figure("Effect sizes", traces, across, _FEATURE_AXIS, height=760)


def correlations(matrix: Values) -> Figure:
    cells = {"type": "heatmap", "x": FEATURES, "y": FEATURES, "z": _listed(matrix)}
    return figure(
        "Spearman correlations across subjects",
        [cells | {"zmin": -1, "zmax": 1, "colorscale": "RdBu"}],
        axis("", dtick=1),
        _FEATURE_AXIS,
        height=820,
    )


def scaling(points: Values, is_case: Marks) -> Figure:
    """Show three dimensions as their three flat views, which also print."""
    traces, axes = [], {}
    for view, (across, up) in enumerate(combinations(range(3), 2), start=1):
        suffix = str(view) if view > 1 else ""
        axes[f"xaxis{suffix}"] = axis(f"dimension {across + 1}")
        axes[f"yaxis{suffix}"] = axis(f"dimension {up + 1}")
        traces += [
            {"name": name, "legendgroup": name, "showlegend": view == 1, "mode": "markers"}
            | {"marker": {"color": colour, "symbol": symbol, "size": 5, "opacity": 0.7}}
            | {"x": _listed(points[is_case == side, across]), "xaxis": f"x{suffix}"}
            | {"y": _listed(points[is_case == side, up]), "yaxis": f"y{suffix}"}
            for name, side, colour, symbol in _CLASSES
        ]
    grid = {"rows": 1, "columns": 3, "pattern": "independent", "xgap": 0.35}
    first = axes.pop("xaxis"), axes.pop("yaxis")
    return figure("Days, by multidimensional scaling", traces, *first, grid=grid, **axes)


def _listed(values: Values) -> Any:
    return np.where(np.isfinite(values), values.round(3).astype(object), np.array(None)).tolist()
