"""Gives each sample of a packet its time on the gateway's steady clock.

There is a `Timing` for each way in which devices tell time: a stamp on each packet, or none at
all. `backlog` has a third, for a watch that sends what it recorded hours ago.
"""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from stillwatch_bridge.clock import DeviceClock
from stillwatch_bridge.samples import SECOND_NS, Floats, Samples, Times

# A spacing further than this from the nominal one has a lost packet in it.
_RATE_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Packet:
    """One or more samples in g, evenly spaced, as a device sent them."""

    xyz: Floats
    rate_hz: float


@dataclass(frozen=True, eq=False)
class StampedPacket(Packet):
    """A packet with the device's time of its last sample, or else of its first."""

    stamp_ns: int
    stamps_last: bool
    wrap_ns: int | None = None


class Timing(ABC):
    """Times only ever rise: a sample that would repeat a moment is dropped."""

    def __init__(self) -> None:
        self.has_dated = False
        self._newest_ns: int | None = None

    @abstractmethod
    def date(self, packet: Packet, arrival_ns: int) -> list[Samples]:
        """Take a packet, and return the samples whose times are now known."""

    @abstractmethod
    def link_ended(self) -> list[Samples]:
        """Return whatever samples were held back."""

    def memory(self, wall_offset_ns: int) -> list[int] | None:
        """Return what must outlive the gateway's process. Wall time is steady time plus offset."""
        return None

    def recall(self, memory: list[int], wall_offset_ns: int) -> None:  # noqa: B027
        """Take what `memory` returned in an earlier process."""

    def _rising(self, t_ns: Times, xyz: Floats, rate_hz: float) -> list[Samples]:
        if self._newest_ns is not None:
            is_new = t_ns > self._newest_ns + round(SECOND_NS / rate_hz / 20)
            t_ns, xyz = t_ns[is_new], xyz[is_new]
        if not len(t_ns):
            return []
        self.has_dated, self._newest_ns = True, int(t_ns[-1])
        return [Samples(t_ns, xyz, rate_hz)]


class StampTiming(Timing):
    """For a device that stamps each packet and sends it at once."""

    def __init__(self) -> None:
        super().__init__()
        self._clock: DeviceClock | None = None
        self._previous: tuple[int, int] | None = None  # the stamp and size of the last packet
        self._periods_ns: deque[float] = deque(maxlen=15)

    def date(self, packet: Packet, arrival_ns: int) -> list[Samples]:
        assert isinstance(packet, StampedPacket)
        stamp_ns, count, clock = packet.stamp_ns, len(packet.xyz), self._clock
        if clock and packet.wrap_ns:
            stamp_ns = clock.unwrap(stamp_ns, arrival_ns, packet.wrap_ns)
        if self._previous == (stamp_ns, count):
            return []
        steps = np.arange(count) - (count - 1 if packet.stamps_last else 0)
        after_ns = np.rint(steps * self._period_ns(packet, stamp_ns)).astype(np.int64)
        last_ns = stamp_ns + int(after_ns[-1])
        if not (clock and clock.observe(last_ns, arrival_ns, is_prompt=self._previous is None)):
            self._clock = clock = DeviceClock(last_ns, arrival_ns)
        self._previous = stamp_ns, count
        return self._rising(clock.convert(stamp_ns, after_ns), packet.xyz, packet.rate_hz)

    def link_ended(self) -> list[Samples]:
        self._previous = None
        return []

    def _period_ns(self, packet: StampedPacket, stamp_ns: int) -> float:
        """Return the real spacing of samples. Being a median, no lost packet can stretch it."""
        nominal_ns = SECOND_NS / packet.rate_hz
        if self._previous is not None:
            before_ns, count_before = self._previous
            count = len(packet.xyz) if packet.stamps_last else count_before
            if abs((stamp_ns - before_ns) / count / nominal_ns - 1) < _RATE_TOLERANCE:
                self._periods_ns.append((stamp_ns - before_ns) / count)
        usual_ns = median(self._periods_ns or [nominal_ns])
        return usual_ns if abs(usual_ns / nominal_ns - 1) < _RATE_TOLERANCE else nominal_ns


class ArrivalTiming(Timing):
    """For a device that sends no time, and stays silent while its reading does not change.

    A sample was taken before it arrived, and about a period before the next. Working back from
    later samples thus undoes the bunching of a radio link, at the price of a short wait.
    """

    _WAIT_NS = 2 * SECOND_NS
    # The link is probed far more often than this, so a longer silence was the gateway's absence.
    _LONGEST_HOLD_NS = 30 * SECOND_NS
    _SHORTEST_SPACING = 0.98  # of the nominal period

    def __init__(self) -> None:
        super().__init__()
        self._waiting: list[tuple[int, Floats]] = []
        self._held: tuple[int, Floats] | None = None
        self._rate_hz = 1.0

    def date(self, packet: Packet, arrival_ns: int) -> list[Samples]:
        self._rate_hz = packet.rate_hz
        self._waiting += [(arrival_ns, row) for row in packet.xyz]
        if arrival_ns - self._waiting[0][0] < 2 * self._WAIT_NS:
            return []
        return self._release(before_ns=arrival_ns - self._WAIT_NS)

    def link_ended(self) -> list[Samples]:
        samples = self._release(self._waiting[-1][0] + 1) if self._waiting else []
        self._held = None
        return samples

    def _release(self, before_ns: int) -> list[Samples]:
        period_ns = SECOND_NS / self._rate_hz
        arrivals_ns = np.array([arrival_ns for arrival_ns, _ in self._waiting])
        ramp_ns = np.arange(len(arrivals_ns)) * round(self._SHORTEST_SPACING * period_ns)
        taken_ns = np.minimum.accumulate((arrivals_ns - ramp_ns)[::-1])[::-1] + ramp_ns
        count = int(np.searchsorted(arrivals_ns, before_ns))
        dated: list[tuple[int, Floats]] = []
        for t_ns, (_, row) in zip(taken_ns[:count].tolist(), self._waiting, strict=False):
            dated += [*self._unchanged_until(t_ns, period_ns), (t_ns, row)]
            self._held = t_ns, row
        del self._waiting[:count]
        times, rows = zip(*dated, strict=True)
        return self._rising(np.array(times), np.array(rows), self._rate_hz)

    def _unchanged_until(self, t_ns: int, period_ns: float) -> list[tuple[int, Floats]]:
        """Return the readings that the device took, and did not send since they were the same."""
        if self._held is None or t_ns - self._held[0] > self._LONGEST_HOLD_NS:
            return []
        since_ns, row = self._held
        steps = round((t_ns - since_ns) / period_ns)
        return [(since_ns + (t_ns - since_ns) * step // steps, row) for step in range(1, steps)]
