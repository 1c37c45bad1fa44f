"""Cuts a stream of samples into minutes of the clock, resampled to 50 Hz.

Samples only pile up until one of them ends the minute, and all arithmetic happens then, on the
whole minute. That is why the way the stream was cut into chunks cannot change a result.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, tzinfo
from functools import cached_property

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import (
    COUNTS_PER_G,
    MAX_BRIDGE_NS,
    MINUTE_NS,
    SECOND_NS,
    Floats,
    Samples,
    Times,
    to_counts,
)
from stillwatch_bridge.zones import unix_ns
from stillwatch_models.records import record_time
from stillwatch_models.resample import MEMORY_NS, MINUTE_POINTS, STEP_NS, resample

MIN_RATE_HZ = 5
# Samples closer together than this are repeats. It also bounds the size of a minute.
_TICK_NS = 100_000
# Joining chunks as they come leaves less to do at the moment when all wearers' minutes end.
_MAX_PILED_CHUNKS = 8
_BEFORE_ANY_NS = -(2**63)
# A night without the watch is a thousand empty minutes, which all share this grid.
_NOTHING = np.full((3, MINUTE_POINTS), np.nan, np.float32)
_NOTHING.flags.writeable = False


@dataclass(frozen=True)
class MinuteSignal:
    """A minute on the 50 Hz grid. Arrays have shape `(3, 3000)`, and are NaN where unknown."""

    start_ns: int
    measured: Floats
    # The same, but holding the last posture through a logger's idle sleep, which means stillness.
    known: Floats

    @property
    def coverage(self) -> float:
        return self.known_share if self.known is self.measured else _share_present(self.measured)

    @cached_property
    def known_share(self) -> float:
        return 0.0 if self.known is _NOTHING else _share_present(self.known)


def _share_present(grid: Floats) -> float:
    return 1 - int(np.count_nonzero(np.isnan(grid[0]))) / MINUTE_POINTS


def _date(t_ns: int, zone: tzinfo) -> date:
    return record_time(t_ns // MINUTE_NS * 60, zone).date()


def _rounded(xyz: Floats) -> Floats:
    """Rounding as a frame does makes a file and its stream agree to the last bit."""
    return to_counts(xyz) * np.float32(1 / COUNTS_PER_G)


@dataclass
class MinuteCutter:
    """The open minute's samples, and the few before it that the filter remembers."""

    start_ns: int | None = None
    last_ns: int | None = None
    times: list[Times] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    # Each spell of idle sleep: from when, until when, and the posture.
    idle: list[tuple[int, int, Floats]] = field(default_factory=list)

    def push(self, samples: Samples, zone: tzinfo) -> Iterator[MinuteSignal]:
        """Take samples, and yield the minutes that they end."""
        if samples.rate_hz < MIN_RATE_HZ:
            raise BadInput(
                f"The samples come at {samples.rate_hz:g} Hz, too slowly to show movement. "
                "Record at 10 Hz or more."
            )
        t_ns, xyz = self._usable(samples)
        # A minute ends with its last expected sample, so it never waits for the next frame.
        period_ns = round(1.05 * SECOND_NS / samples.rate_hz)
        if self.idle and len(t_ns):
            from_ns, until_ns, posture = self.idle[-1]
            self.idle[-1] = from_ns, min(until_ns, int(t_ns[0])), posture  # it is awake now
        if len(t_ns) and self.start_ns and int(t_ns[-1]) + period_ns < self.start_ns + MINUTE_NS:
            self._pile_up(t_ns, xyz)  # most frames end no minute
            t_ns = t_ns[:0]
        while len(t_ns):
            if self.start_ns is None:
                self.start_ns = int(t_ns[0]) // MINUTE_NS * MINUTE_NS
            taken = int(t_ns.searchsorted(self.start_ns + MINUTE_NS - period_ns)) + 1
            reached_ns = self._pile_up(t_ns[:taken], xyz[:taken]) + period_ns
            t_ns, xyz = t_ns[taken:], xyz[taken:]
            if reached_ns >= self.start_ns + MINUTE_NS:
                yield from self._close_until(reached_ns, zone)
        if samples.idle_until_ns is not None and self.last_ns is not None:
            self.idle.append((self.last_ns, samples.idle_until_ns, _rounded(self.values[-1][-1])))

    def finish(self, zone: tzinfo) -> Iterator[MinuteSignal]:
        """Yield the open minute if it holds anything, and any idle sleep that ends the stream."""
        if self.start_ns is None or self.last_ns is None:
            return
        end_ns = self.last_ns
        if self.idle:
            end_ns = max(end_ns, self.idle[-1][1] - 1)
        yield from self._close_until(end_ns + MINUTE_NS, zone)

    def _pile_up(self, t_ns: Times, xyz: Floats) -> int:
        if len(self.times) >= _MAX_PILED_CHUNKS:
            self.times, self.values = [np.concatenate(self.times)], [np.concatenate(self.values)]
        self.times.append(t_ns)
        self.values.append(xyz)
        self.last_ns = int(t_ns[-1])
        return self.last_ns

    def _usable(self, samples: Samples) -> tuple[Times, Floats]:
        """Drop values that are not numbers and times that do not advance; copy the rest."""
        t_ns, xyz = samples.t_ns, samples.xyz
        # On a short frame, counting is several times quicker than `all` and `any`.
        if np.count_nonzero(np.isfinite(xyz)) < xyz.size:
            finite = np.isfinite(xyz).all(axis=1)
            t_ns, xyz = t_ns[finite], xyz[finite]
        before = (_BEFORE_ANY_NS if self.last_ns is None else self.last_ns) // _TICK_NS
        ticks = t_ns // _TICK_NS
        if not len(ticks) or (ticks[0] > before and not np.count_nonzero(ticks[1:] <= ticks[:-1])):
            return t_ns.copy(), xyz.copy()
        advances = ticks > np.maximum.accumulate(np.concatenate(([before], ticks)))[:-1]
        return t_ns[advances], xyz[advances]

    def _close_until(self, reached_ns: int, zone: tzinfo) -> Iterator[MinuteSignal]:
        assert self.start_ns is not None
        t_ns, xyz = np.concatenate(self.times), _rounded(np.concatenate(self.values))
        # Only the newest sample can lie beyond the open minute, on the far side of a gap.
        before_ns, after_ns = int(t_ns[max(len(t_ns) - 2, 0)]), int(t_ns[-1])
        before, after = _date(before_ns, zone), _date(after_ns, zone)
        while self.start_ns + MINUTE_NS <= reached_ns:
            today = _date(self.start_ns, zone)
            if before < today < after:
                self.start_ns = unix_ns(datetime.combine(after, time(), zone))
                continue
            if today > after:
                break
            in_gap = before_ns + MINUTE_NS < self.start_ns < after_ns - MINUTE_NS
            measured = _NOTHING if in_gap else resample(t_ns, xyz, self.start_ns)
            yield self._signal(measured, self.start_ns)
            self.start_ns += MINUTE_NS
        remembered = t_ns.searchsorted(self.start_ns - MEMORY_NS - MAX_BRIDGE_NS)
        first = min(int(remembered), len(t_ns) - 1)
        self.times, self.values = [t_ns[first:].copy()], [xyz[first:].copy()]
        self.idle = [spell for spell in self.idle if spell[1] > self.start_ns]

    def _signal(self, measured: Floats, start_ns: int) -> MinuteSignal:
        known = measured.copy() if self.idle else measured
        for from_ns, until_ns, posture in self.idle:
            first, stop = (max(0, -((start_ns - t) // STEP_NS)) for t in (from_ns, until_ns))
            asleep = known[:, first:stop]
            np.copyto(asleep, posture[:, None], where=np.isnan(asleep))
        return MinuteSignal(start_ns, measured, known)
