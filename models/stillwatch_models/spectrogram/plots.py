"""A map on its axes: for Plotly, as a table, and as text."""

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import Framing

TIME_AXIS, FREQUENCY_AXIS = "Time in the fragment (minutes)", "Frequency (Hz)"
_SHADES, _PIXEL_WIDTH = " .:-=+*#%@", 3


def map_trace(image: Floats, framing: Framing) -> dict[str, object]:
    return {
        "type": "heatmap",
        "x": framing.times_min.round(3).tolist(),
        "y": framing.frequencies_hz.round(6).tolist(),
        "z": np.round(image.astype(float), 3).tolist(),
        "zmin": 0,
        "zmax": max(float(image.max()), 0.001),
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "Importance", "side": "right"}, "thickness": 14},
        "hovertemplate": "%{x:.1f} min, %{y:.3~r} Hz: %{z:.2f}<extra></extra>",
    }


def map_axes() -> dict[str, dict[str, object]]:
    plain = {"automargin": True, "zeroline": False, "showgrid": False}
    return {
        "xaxis": {"title": {"text": TIME_AXIS}, **plain},
        "yaxis": {"title": {"text": FREQUENCY_AXIS}, "exponentformat": "none", **plain},
    }


def map_rows(image: Floats, framing: Framing) -> list[dict[str, float]]:
    """Return a table with a row for each pixel."""
    times_min, frequencies_hz = framing.times_min.tolist(), framing.frequencies_hz.tolist()
    return [
        {"frequency_hz": frequencies_hz[row], "time_min": times_min[column], "importance": value}
        for (row, column), value in np.ndenumerate(image.astype(float).round(4))
    ]


def map_as_text(image: Floats, framing: Framing) -> list[str]:
    """Return lines for a terminal. Rows go in pairs, as the mask moves by two."""
    pairs = image.reshape(-1, 2, image.shape[1]).mean(axis=1)
    levels = np.rint(pairs / max(pairs.max(), 1e-6) * (len(_SHADES) - 1)).astype(int)
    middles_hz = framing.frequencies_hz.reshape(-1, 2).mean(axis=1)
    digits, width = 3 if framing.step_s == 1 else 4, _PIXEL_WIDTH * image.shape[1]
    rows = [
        f"{hz:8.{digits}f} |" + "".join(_SHADES[level] * _PIXEL_WIDTH for level in row)
        for hz, row in zip(middles_hz, levels, strict=True)
    ]
    first, last = (f"{minutes:.1f}" for minutes in framing.times_min[[0, -1]])
    scale = first + TIME_AXIS.center(width - len(first + last)) + last
    key = f"From least to most important: '{_SHADES}'"
    return [FREQUENCY_AXIS, *rows[::-1], f"{'+':>10}{'-' * width}", f"{'':10}{scale}", key]
