"""Samples in, sums by the half minute out. Every feature is computed from these sums.

Kam's logger took a point sample 32 times a second. A filter or an interpolation to that rate would
shave off the peaks that the features count, and picking samples would hit or miss them by luck of
phase. So each measured magnitude keeps its value, and counts for its share of the epoch. That is
what a 32 Hz logger counts on average over its phase, and exactly what it counts in a 32 Hz file.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import SECOND_NS, Floats, Samples, Times

# The middle 14 minutes of a 45-minute lesson begin on a half minute.
BIN_S = 30
LOW_LEVELS_G = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
HIGH_LEVELS_G = (1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0, 3.2)

# The one common range that is narrower than the highest level. Calibration moves its rail a little.
_RAIL_G = 2.0
_UNDER_RAIL_G, _AT_RAIL_G, _PAST_RAIL_G = 1.84, 1.95, 2.1
_PILE_UP, _LEAST_AT_RAIL = 2, 3
_BATCH_SAMPLES = 1 << 15
_LONGEST_IDLE_S = 86400

# Also the stored form of a screening's data.
BIN = np.dtype(
    [
        ("start_s", "<i8"),
        ("seconds", "<f8"),  # how many of its seconds hold a sample
        ("count", "<f8"),
        ("sum", "<f8"),  # of the magnitude less 1 g, which keeps a small variance exact
        ("squares", "<f8"),
        ("below", "<f8", len(LOW_LEVELS_G)),
        ("above", "<f8", len(HIGH_LEVELS_G)),
        ("axis_sums", "<f8", 3),
        ("axis_squares", "<f8", 3),
        ("under_rail", "<f8"),
        ("at_rail", "<f8"),
        ("peak_g", "<f8"),  # on any one axis
        ("range_g", "<f8"),  # as the file declares it, or 0
    ]
)
_EXTREMES = ("start_s", "peak_g", "range_g")
# Rows of `BIN`, in time order.
Tally = NDArray[Any]


def tally(chunks: Iterable[Samples], range_g: float | None = None) -> Tally:
    """Sum up a recording. The result does not depend on how it is cut into chunks."""
    parts, last_ns = [np.zeros(0, BIN)], -SECOND_NS
    for t_ns, xyz, weight in _batches(chunks):
        # Loggers write zeros where they have no data, and two devices' frames can overlap.
        before_ns = np.maximum.accumulate(np.append(last_ns, t_ns[:-1]))
        keep = (t_ns > before_ns) & ((xyz[:, 0] != 0) | (xyz[:, 1] != 0) | (xyz[:, 2] != 0))
        if not keep.all():
            t_ns, xyz = t_ns[keep], xyz[keep]
        if len(t_ns):
            parts.append(_bins(t_ns, xyz, weight, last_ns))
            last_ns = int(t_ns[-1])
    pieces = np.concatenate(parts)
    pieces["range_g"] = range_g or 0
    return _joined(pieces)


def merged(tallies: Iterable[Tally]) -> Tally:
    """Join one child's recordings. Where two cover the same half minute, the fuller one counts."""
    bins = np.concatenate([np.zeros(0, BIN), *tallies])
    bins = bins[np.lexsort((-bins["count"], -bins["seconds"], bins["start_s"]))]
    return bins[np.unique(bins["start_s"], return_index=True)[1]]


def between(bins: Tally, start_s: int, end_s: int) -> Tally:
    first, last = np.searchsorted(bins["start_s"], (start_s, end_s))
    return bins[first:last]


def clipping_g(bins: Tally) -> float | None:
    """Return the sensor's range if it hides any level: as declared, or where readings pile up."""
    declared = bins["range_g"][bins["range_g"] > 0]
    if len(declared) and declared.min() < HIGH_LEVELS_G[-1]:
        return float(declared.min())
    piles_up = bins["at_rail"].sum() >= max(_LEAST_AT_RAIL, _PILE_UP * bins["under_rail"].sum())
    return _RAIL_G if piles_up and stays_within(bins, _RAIL_G) else None


def stays_within(bins: Tally, range_g: float) -> bool:
    return bool(bins["peak_g"].max(initial=0) <= range_g * _PAST_RAIL_G / _RAIL_G)


def _batches(chunks: Iterable[Samples]) -> Iterator[tuple[Times, Floats, float]]:
    """Yield times, samples and each sample's weight, in batches that are worth a NumPy call."""
    held: list[Samples] = []
    size = 0
    for chunk in filter(len, chunks):
        held.append(chunk)
        size += len(chunk)
        if size >= _BATCH_SAMPLES or chunk.idle_until_ns:
            yield _together(held)
            held, size = [], 0
        if chunk.idle_until_ns:
            # A logger sleeps for lack of movement. Leaving that time out would raise a calm
            # child's shares, so it counts as lying where the last sample was.
            first_s = int(chunk.t_ns[-1]) // SECOND_NS + 1
            end_s = min(chunk.idle_until_ns // SECOND_NS, first_s + _LONGEST_IDLE_S)
            if len(t_ns := np.arange(first_s, end_s) * SECOND_NS):
                yield t_ns, np.tile(chunk.xyz[-1], (len(t_ns), 1)), chunk.rate_hz
    if held:
        yield _together(held)


def _together(chunks: list[Samples]) -> tuple[Times, Floats, float]:
    return np.concatenate([c.t_ns for c in chunks]), np.concatenate([c.xyz for c in chunks]), 1.0


def _bins(t_ns: Times, xyz: Floats, weight: float, last_ns: int) -> Tally:
    t_s = t_ns // SECOND_NS
    new_seconds = np.flatnonzero(np.diff(t_s, prepend=last_ns // SECOND_NS))
    numbers = t_s // BIN_S
    firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    edges = np.append(firsts, len(t_s))

    def total(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.asarray(np.add.reduceat(values, firsts, axis=-1).T * weight)

    def counted(marks: NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.diff(np.searchsorted(np.flatnonzero(marks), edges)) * weight

    axes = np.array(xyz.T, np.float64, order="C")
    squares = axes**2
    size_g, largest_g = np.sqrt(squares.sum(axis=0)), np.sqrt(squares.max(axis=0))
    bins = np.zeros(len(firsts), BIN)
    bins["start_s"] = numbers[firsts] * BIN_S
    bins["seconds"] = np.diff(np.searchsorted(new_seconds, edges))
    bins["count"] = np.diff(edges) * weight
    bins["sum"], bins["squares"] = total(size_g - 1), total((size_g - 1) ** 2)
    bins["below"] = np.transpose([counted(size_g < level) for level in LOW_LEVELS_G])
    bins["above"] = np.transpose([counted(size_g > level) for level in HIGH_LEVELS_G])
    bins["axis_sums"], bins["axis_squares"] = total(axes), total(squares)
    bins["at_rail"] = counted(largest_g >= _AT_RAIL_G)
    bins["under_rail"] = counted(largest_g >= _UNDER_RAIL_G) - bins["at_rail"]
    bins["peak_g"] = np.maximum.reduceat(largest_g, firsts)
    return bins


def _joined(pieces: Tally) -> Tally:
    """Add up the pieces of each half minute that lay in several batches."""
    firsts = np.unique(pieces["start_s"], return_index=True)[1]
    bins = np.zeros(len(firsts), BIN)
    for name in BIN.names or ():
        join = np.maximum if name in _EXTREMES else np.add
        bins[name] = join.reduceat(pieces[name], firsts, axis=0)
    return bins
