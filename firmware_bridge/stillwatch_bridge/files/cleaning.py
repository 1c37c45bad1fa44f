"""Whatever a file holds, what leaves here is finite, within range and strictly in time order."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.files.losses import Loss, Losses
from stillwatch_bridge.samples import MAX_BRIDGE_NS, SECOND_NS, Samples, Times

# No wrist sensor that we know of measures past 16 g.
WIDEST_RANGE_G = 16.0
# Calibration can carry a true reading somewhat past the nominal range, but not to twice it.
FAR_BEYOND = 2.0
# A wrong time spoils a row or a page; the longest page (GENEActiv's) has 300 samples.
MAX_STRAY_RUN = 300
_FEW_ZEROS = 10
_LONE_SAMPLE_NS = 3600 * SECOND_NS
_LONG_AGO_NS = -(2**62)


def cleaned(chunks: Iterable[Samples], range_g: float | None, losses: Losses) -> Iterator[Samples]:
    """Drop and count the samples that cannot be true."""
    limit_g = FAR_BEYOND * (range_g or WIDEST_RANGE_G)
    order = _Order(losses)
    zeros = 0
    for chunk in chunks:
        level = np.flatnonzero(chunk.xyz[:, 2] == 0)
        zeros += int(np.count_nonzero(~chunk.xyz[level].any(axis=1)))
        yield from order.push(_within(chunk, limit_g, losses))
    yield from order.finish()
    if zeros > _FEW_ZEROS:
        losses.remark(
            f"{zeros:,} samples are zero on all three axes, as a logger writes where it has no "
            "data. They read as no movement."
        )


def _pick(chunk: Samples, keep: NDArray[np.bool_]) -> Samples:
    return Samples(chunk.t_ns[keep], chunk.xyz[keep], chunk.rate_hz, chunk.idle_until_ns)


def _within(chunk: Samples, limit_g: float, losses: Losses) -> Samples:
    if not len(chunk) or (chunk.xyz.max() <= limit_g and chunk.xyz.min() >= -limit_g):
        return chunk
    size_g = np.abs(chunk.xyz).max(axis=1)
    losses.add(Loss.NOT_A_NUMBER, np.count_nonzero(~np.isfinite(size_g)), chunk.rate_hz)
    beyond = np.isfinite(size_g) & (size_g > limit_g)
    losses.add(Loss.BEYOND_RANGE, np.count_nonzero(beyond), chunk.rate_hz)
    return _pick(chunk, size_g <= limit_g)


class _Order:
    """Keeps the first of any repeated or backward times, unless that first one is the stray.

    Samples after a leap forward are held until enough have followed to tell a gap from a stray.
    """

    def __init__(self, losses: Losses) -> None:
        self._losses = losses
        self._last_ns = _LONG_AGO_NS
        self._held: Samples | None = None

    def push(self, chunk: Samples) -> Iterator[Samples]:
        if self._held is None and self._simply_goes_on(chunk):
            self._last_ns = int(chunk.t_ns[-1])
            yield chunk
            return
        if self._held is not None and self._held.rate_hz != chunk.rate_hz:
            yield from self._release(self._held)
        if self._held is not None:
            t_ns = np.concatenate([self._held.t_ns, chunk.t_ns])
            xyz = np.concatenate([self._held.xyz, chunk.xyz])
            chunk = Samples(t_ns, xyz, chunk.rate_hz, chunk.idle_until_ns)
        chunk = self._without_strays(chunk, final=chunk.idle_until_ns is not None)
        leaps = self._leaps(chunk.t_ns)
        undecided = leaps[leaps >= len(chunk) - 2 * MAX_STRAY_RUN]
        if len(undecided) and chunk.idle_until_ns is None:
            yield from self._release(chunk[: undecided[0]])
            self._held = chunk[undecided[0] :]
        else:
            yield from self._release(chunk)

    def finish(self) -> Iterator[Samples]:
        if self._held is None:
            return
        chunk = self._without_strays(self._held, final=True)
        before_ns = int(chunk.t_ns[:-1].max(initial=self._last_ns))
        if before_ns != _LONG_AGO_NS and chunk.t_ns[-1] - before_ns > _LONE_SAMPLE_NS:
            self._losses.add(Loss.STRAY_TIME, 1, chunk.rate_hz)
            chunk = chunk[:-1]
        yield from self._release(chunk)

    def _simply_goes_on(self, chunk: Samples) -> bool:
        if len(chunk) < 2 or chunk.idle_until_ns is not None:
            return False
        steps_ns, first_ns = np.diff(chunk.t_ns), int(chunk.t_ns[0]) - self._last_ns
        shortest_ns, longest_ns = int(steps_ns.min()), int(steps_ns.max())
        return min(first_ns, shortest_ns) > 0 and max(first_ns, longest_ns) <= MAX_BRIDGE_NS

    def _leaps(self, t_ns: Times) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(t_ns, prepend=self._last_ns) > MAX_BRIDGE_NS)

    def _without_strays(self, chunk: Samples, final: bool) -> Samples:
        t_ns = chunk.t_ns
        keep = np.ones(len(chunk), dtype=bool)
        if self._last_ns == _LONG_AGO_NS and len(t_ns) > 2:
            keep[0] = t_ns[1:3].min() - t_ns[0] <= _LONE_SAMPLE_NS
        starts = self._leaps(t_ns)
        falls = np.flatnonzero(np.diff(t_ns) < -MAX_BRIDGE_NS // 2) + 1
        for start, fall in zip(starts, np.searchsorted(falls, starts, side="right"), strict=True):
            if fall == len(falls) or (stop := falls[fall]) - start > MAX_STRAY_RUN:
                continue
            # It is the run that strayed if more samples than it has go on from before it.
            witnesses = t_ns[stop : 2 * stop - start + 1]
            enough = len(witnesses) > stop - start or (final and start > 0)
            before_ns = t_ns[start - 1] if start else self._last_ns
            if enough and witnesses.max() < t_ns[start] and witnesses[-1] > before_ns:
                keep[start:stop] = False
        if keep.all():
            return chunk
        self._losses.add(Loss.STRAY_TIME, np.count_nonzero(~keep), chunk.rate_hz)
        return _pick(chunk, keep)

    def _release(self, chunk: Samples) -> Iterator[Samples]:
        self._held = None
        if not len(chunk):
            return
        if chunk.t_ns[0] <= self._last_ns or not (chunk.t_ns[1:] > chunk.t_ns[:-1]).all():
            latest_ns = np.maximum.accumulate(np.concatenate([[self._last_ns], chunk.t_ns[:-1]]))
            keep = chunk.t_ns > latest_ns
            self._losses.add(Loss.OUT_OF_ORDER, np.count_nonzero(~keep))
            chunk = _pick(chunk, keep)
        if len(chunk):
            self._last_ns = int(chunk.t_ns[-1])
            if chunk.idle_until_ns is not None and chunk.idle_until_ns <= self._last_ns:
                chunk = Samples(chunk.t_ns, chunk.xyz, chunk.rate_hz)
            yield chunk
