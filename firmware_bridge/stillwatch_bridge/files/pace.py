"""A table's sampling rate, and even times for rows that were stamped in bunches."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from stillwatch_bridge.samples import SECOND_NS, Times
from stillwatch_bridge.tables.bulk import Doubles

# Whole-second stamps and Bluetooth packets lie closer than this; a longer step is a gap.
_LONGEST_STEP_NS = 1.5 * SECOND_NS
_LONGEST_BUNCH = 2000
_ROUNDING_UNITS_NS = (10**6, 10**7, 10**8)
_PIECE_ROWS = 250
_NEW_STEP = 1.5


def find_rate(t_ns: Times, bunched: bool = False) -> float | None:
    """Return the samples a second, leaving out gaps, repeats and backward steps."""
    steps_ns = np.diff(t_ns)
    if bunched:
        sizes, spans_ns = _bunches(t_ns, _mean_step_ns(t_ns))[1:]
        # The first bunch may be partial, and the last has no end.
        rates_hz = (SECOND_NS * sizes / np.maximum(spans_ns, 1))[1:-1]
        usual = (spans_ns[1:-1] > 0) & (spans_ns[1:-1] <= _LONGEST_STEP_NS)
        return _tidy(1 / np.average(1 / rates_hz[usual], weights=sizes[1:-1][usual]))
    steps_ns = steps_ns[steps_ns > 0]
    if not len(steps_ns):
        return None
    middle_ns = np.sort(steps_ns)[(len(steps_ns) - 1) // 2]
    usual = (steps_ns >= 0.5 * middle_ns) & (steps_ns <= 1.5 * middle_ns)
    if usual.mean() < 0.9 and not _long_steps_are_losses(steps_ns, middle_ns):
        usual = steps_ns <= 5 * middle_ns
    return _tidy(SECOND_NS / steps_ns[usual].mean())


def _long_steps_are_losses(steps_ns: Times, middle_ns: int) -> bool:
    """Jitter makes short steps as well as long, and rounding makes none past twice its unit."""
    near = np.abs(steps_ns / middle_ns - 1) < 0.25
    is_rounding = middle_ns in _ROUNDING_UNITS_NS and np.mean(steps_ns > 2.5 * middle_ns) < 0.005
    is_lopsided = np.mean(steps_ns < 0.75 * middle_ns) < 0.02
    return bool(near.mean() >= 0.5 and is_lopsided and not is_rounding)


def stretches(t_ns: Times) -> list[slice]:
    """Cut rows where their usual step changes for good. The cut is good to one piece."""
    pieces = max(len(t_ns) - 1, 0) // _PIECE_ROWS
    steps_ns = np.diff(t_ns[: pieces * _PIECE_ROWS + 1]).reshape(pieces, _PIECE_ROWS)
    usual_ns = np.sort(steps_ns, axis=1)[:, _PIECE_ROWS // 2].tolist()
    edges = [0]
    for piece in range(1, pieces - 1):
        before_ns, after_ns = usual_ns[edges[-1] // _PIECE_ROWS], usual_ns[piece : piece + 2]
        if min(after_ns) > _NEW_STEP * before_ns > 0 or 0 < _NEW_STEP * max(after_ns) < before_ns:
            edges.append(piece * _PIECE_ROWS)
    return [slice(*span) for span in pairwise([*edges, len(t_ns)])]


def _tidy(rate_hz: float) -> float:
    nearest = round(rate_hz * 2) / 2
    return nearest if abs(rate_hz - nearest) < 1e-3 * rate_hz else float(f"{rate_hz:.4g}")


def is_bunched(t_ns: Times, xyz: Doubles) -> bool:
    """Tell whether different samples share a time, or nearly, as a rule and not by accident."""
    step_ns = _mean_step_ns(t_ns)
    close = np.abs(np.diff(t_ns)) < step_ns / 4
    if len(close) < 20 or close.mean() < 0.6:
        return False
    sizes, spans_ns = (column[1:-1] for column in _bunches(t_ns, step_ns)[1:])
    usual = (spans_ns > 0) & (spans_ns <= _LONGEST_STEP_NS)
    # A stretch at a higher rate is one long bunch among many rows that stand alone.
    if not usual.any() or sizes[usual].mean() < 1.5:
        return False
    copies = (xyz[1:] == xyz[:-1]).all(axis=1)
    only_copies = copies[close].all() and not copies.all()
    return not only_copies


def spread(
    blocks: Iterable[tuple[Times, Doubles]], rate_hz: float
) -> Iterator[tuple[Times, Doubles]]:
    """Space each bunch evenly from its own time to the next bunch's."""
    step_ns = SECOND_NS / rate_hz
    held: tuple[Times, Doubles] | None = None
    for t_ns, xyz in blocks:
        if held:
            t_ns, xyz = np.concatenate([held[0], t_ns]), np.concatenate([held[1], xyz])
        last = max(int(_bunches(t_ns, step_ns)[0][-1]), len(t_ns) - _LONGEST_BUNCH)
        held = t_ns[last:], xyz[last:]
        if last:
            yield _even(t_ns, step_ns)[:last], xyz[:last]
    if held:
        yield _even(held[0], step_ns), held[1]


def _mean_step_ns(t_ns: Times) -> float:
    steps_ns = np.diff(t_ns)
    steps_ns = steps_ns[(steps_ns >= 0) & (steps_ns <= _LONGEST_STEP_NS)]
    return float(steps_ns.mean()) if len(steps_ns) else 0.0


def _bunches(t_ns: Times, step_ns: float) -> tuple[Times, Times, Times]:
    """Return each bunch's first row, its size, and the time until the next (0 for the last)."""
    starts = np.flatnonzero(np.r_[True, np.abs(np.diff(t_ns)) > step_ns / 2])
    return starts, np.diff(starts, append=len(t_ns)), np.diff(t_ns[starts], append=t_ns[starts[-1]])


def _even(t_ns: Times, step_ns: float) -> Times:
    starts, sizes, spans_ns = _bunches(t_ns, step_ns)
    steps_ns = spans_ns / sizes
    steps_ns[(steps_ns <= 0) | (steps_ns > 1.5 * step_ns)] = step_ns
    within = np.arange(len(t_ns)) - np.repeat(starts, sizes)
    offsets_ns = np.rint(within * np.repeat(steps_ns, sizes)).astype(np.int64)
    return np.repeat(t_ns[starts], sizes) + offsets_ns
