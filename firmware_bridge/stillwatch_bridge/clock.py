"""Anchors a device's clock to the gateway's, and follows its drift.

A reading arrives after it was stamped, by a delay that varies but has a floor. So the smallest
values of arrival minus stamp trace the offset between the clocks, and their slope is the drift.

The gateway's side is a steady clock, which is never set. Wall time is added afterwards, so a step
of the wall clock disturbs nothing here.
"""

from collections import deque

import numpy as np

from stillwatch_bridge.samples import SECOND_NS, Times

# Watch crystals are good to tens of ppm. Beyond this, a clock was set and did not drift.
MAX_DRIFT = 500e-6
# Corrections are eased in, so that no sample's spacing changes by more than this.
_MAX_SLEW = 2 * MAX_DRIFT
_MAX_DELAY_NS = 2 * SECOND_NS
# Readings that were only held up come in a burst, and are over long before this.
_LATE_FOR_GOOD_NS = 10 * SECOND_NS
_BUCKET_NS = 30 * SECOND_NS
_BUCKETS = 60
_SLOPE_NEEDS_NS = 180 * SECOND_NS


class DeviceClock:
    """One unbroken run of a device's clock. After a reboot or a setting, make a new one."""

    def __init__(self, device_ns: int, arrival_ns: int) -> None:
        self._floors = deque([(device_ns, arrival_ns - device_ns)], _BUCKETS)
        self._line = (device_ns, arrival_ns - device_ns, 0.0)  # a stamp, its offset, and the drift
        self._observed_ns = device_ns
        self._late_since_ns: int | None = None
        self._applied: tuple[int, int] | None = None  # the newest stamp converted, and its offset

    def observe(self, device_ns: int, arrival_ns: int, *, is_prompt: bool = False) -> bool:
        """Learn from a reading. Return False if it cannot come from this run of the clock.

        Args:
            is_prompt: the reading cannot have been held up, as with the first on a new link.
        """
        if device_ns < self._observed_ns:
            return False
        delay_ns = arrival_ns - self.estimate(device_ns)
        slack_ns = _MAX_DELAY_NS + MAX_DRIFT * (device_ns - self._observed_ns)
        if delay_ns > slack_ns and not is_prompt:
            if self._late_since_ns is None:
                self._late_since_ns = arrival_ns
            return arrival_ns - self._late_since_ns < _LATE_FOR_GOOD_NS
        if abs(delay_ns) > slack_ns:
            return False
        self._observed_ns, self._late_since_ns = device_ns, None
        self._lower_floor(device_ns, arrival_ns - device_ns)
        return True

    def estimate(self, device_ns: int) -> int:
        """Return the best guess at when the device's clock showed this."""
        stamp_ns, offset_ns, drift = self._line
        return device_ns + offset_ns + round(drift * (device_ns - stamp_ns))

    def unwrap(self, device_ns: int, arrival_ns: int, wrap_ns: int) -> int:
        """Add as many turns of a wrapping counter as fit the time that has passed."""
        return device_ns + wrap_ns * round((arrival_ns - self.estimate(device_ns)) / wrap_ns)

    def convert(self, stamp_ns: int, after_ns: Times) -> Times:
        """Return the times of samples that lie `after_ns` from a stamp, without a jolt."""
        last_ns = stamp_ns + int(after_ns[-1])
        offset_ns = self.estimate(last_ns) - last_ns
        if self._applied is not None:
            before_ns, applied_ns = self._applied
            reach_ns = round(_MAX_SLEW * abs(last_ns - before_ns))
            offset_ns = min(max(offset_ns, applied_ns - reach_ns), applied_ns + reach_ns)
        self._applied = last_ns, offset_ns
        return after_ns + np.int64(stamp_ns + offset_ns)

    def _lower_floor(self, device_ns: int, offset_ns: int) -> None:
        stamp_ns, floor_ns = self._floors[-1]
        if device_ns // _BUCKET_NS != stamp_ns // _BUCKET_NS:
            self._floors.append((device_ns, offset_ns))
        elif offset_ns < floor_ns:
            self._floors[-1] = device_ns, offset_ns
        else:
            return
        self._fit()

    def _fit(self) -> None:
        """Lay a line through the lowest floor of the oldest third, and that of the newest."""
        first_ns, last_ns = self._floors[0][0], self._floors[-1][0]
        if last_ns - first_ns < _SLOPE_NEEDS_NS:
            self._line = (*min(self._floors, key=lambda floor: floor[1]), 0.0)
            return
        third_ns = (last_ns - first_ns) // 3
        old = min((offset, at) for at, offset in self._floors if at <= first_ns + third_ns)
        new = min((offset, at) for at, offset in self._floors if at >= last_ns - third_ns)
        drift = (new[0] - old[0]) / (new[1] - old[1])
        self._line = new[1], new[0], min(max(drift, -MAX_DRIFT), MAX_DRIFT)
