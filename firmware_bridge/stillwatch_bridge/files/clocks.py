"""From a clock's readings to Unix time. A reading is counted in ns, as if the clock kept UTC."""

from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import MINUTE_NS, Times
from stillwatch_bridge.zones import local_time, unix_ns

# .NET counts ticks of 100 ns from the year 1.
TICKS_AT_1970 = 621_355_968_000_000_000
# The smallest clock change in use is half an hour.
_JUMP_NS = 20 * MINUTE_NS
_SEAMLESS_NS = 5 * MINUTE_NS


def reading_of(moment: datetime) -> int:
    return unix_ns(moment.replace(tzinfo=UTC))


def offset_ns(zone: tzinfo, reading_ns: int, fold: int = 0) -> int:
    """Return how far ahead of UTC the zone is when its clock shows this reading."""
    return _ns(local_time(reading_ns, UTC).replace(tzinfo=zone, fold=fold).utcoffset())


def _ns(offset: timedelta | None) -> int:
    return (offset or timedelta()) // timedelta(microseconds=1) * 1000


def _is_jump(steps_ns: Times) -> NDArray[np.bool_]:
    """A gap across the change leaves less than the whole hour as a step back."""
    return (steps_ns > _JUMP_NS) | (steps_ns < -_SEAMLESS_NS)


class WallClock:
    """Converts a table's local times, whether or not its clock was changed for summer time.

    The offset changes only where the readings jump. So an hour that is written twice becomes two
    hours, and a logger that counts straight through the change stays on its first offset.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last_ns: int | None = None
        self._offset_ns = 0
        self.missed_a_change = False

    def to_unix(self, readings_ns: Times) -> Times:
        t_ns = np.empty_like(readings_ns)
        jumps = np.flatnonzero(_is_jump(np.diff(readings_ns))) + 1
        for start, stop in pairwise([0, *jumps, len(t_ns)] if len(t_ns) else []):
            self._choose_offset(int(readings_ns[start]))
            t_ns[start:stop] = readings_ns[start:stop] - self._offset_ns
            self._last_ns = int(t_ns[stop - 1])
            if _ns(local_time(self._last_ns, self._zone).utcoffset()) != self._offset_ns:
                self.missed_a_change = True
        return t_ns

    def _choose_offset(self, reading_ns: int) -> None:
        offsets_ns = [offset_ns(self._zone, reading_ns, fold) for fold in (0, 1)]
        if self._last_ns is None:
            self._offset_ns = offsets_ns[0]
            return
        step_ns = reading_ns - self._last_ns
        if not _is_jump(np.array(step_ns - self._offset_ns)):
            return
        # In the hour that comes twice, a gap is likelier than time running backward.
        nearest_ns = min(
            offsets_ns, key=lambda offset: (step_ns - offset < -_SEAMLESS_NS, abs(step_ns - offset))
        )
        if not self.missed_a_change or abs(step_ns - nearest_ns) <= _SEAMLESS_NS:
            self._offset_ns, self.missed_a_change = nearest_ns, False
