"""Dates a watch's batches, which may have waited in its flash for hours.

Each batch comes with the watch's time of sending, which anchors its clock. The watch begins a new
era whenever that clock may have jumped, so a backlog from before a reboot keeps the old anchor.
"""

import logging
from dataclasses import dataclass

from stillwatch_bridge.ble.driver import DeviceError
from stillwatch_bridge.ble.timing import Packet, Timing
from stillwatch_bridge.clock import DeviceClock
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS, Samples, Times

_ERAS_KEPT = 8
_SLACK_NS = 30 * SECOND_NS
_LONGEST_WAIT_NS = 365 * 24 * 60 * MINUTE_NS
# A computer without a clock battery has the time from the network within this long of booting.
_BOOTING_NS = 10 * MINUTE_NS

log = logging.getLogger("stillwatch.bluetooth")


@dataclass(frozen=True)
class Sending:
    """The watch's clock as it sent a batch."""

    era: int
    era_began_ns: int
    now_ns: int


@dataclass(frozen=True, eq=False)
class Batch(Packet):
    """Samples at `after_ns` from `first_ns` on the watch's clock, numbered within an era."""

    era: int
    number: int
    first_ns: int
    after_ns: Times
    sending: Sending


class BacklogTiming(Timing):
    def __init__(self) -> None:
        super().__init__()
        self._clocks: dict[int, DeviceClock] = {}  # by era, oldest first
        self._newest: tuple[int, int, int] | None = None  # era, number and watch time
        self._is_new_link = True
        self._is_recalled = False
        self._undated_era: int | None = None

    def date(self, packet: Packet, arrival_ns: int) -> list[Samples]:
        assert isinstance(packet, Batch)
        self._anchor(packet, arrival_ns)
        if self._newest and packet.era == self._newest[0]:
            skipped = packet.number - self._newest[1] - 1
            if skipped < 0:
                return []
            if skipped:
                log.warning("A watch had no room for %d batches, which are a gap.", skipped)
        clock = self._clock_of(packet, arrival_ns)
        if clock is None:
            if packet.era != self._undated_era:
                log.warning("A watch lost its time twice while away. What lay between is a gap.")
            self._undated_era = packet.era
            return []
        t_ns = clock.convert(packet.first_ns, packet.after_ns)
        self._newest = packet.era, packet.number, packet.first_ns + int(packet.after_ns[-1])
        return self._rising(t_ns, packet.xyz, packet.rate_hz)

    def link_ended(self) -> list[Samples]:
        self._is_new_link = True
        return []

    def memory(self, wall_offset_ns: int) -> list[int] | None:
        if self._newest is None or self._newest_ns is None:
            return None
        return [*self._newest, self._newest_ns + wall_offset_ns]

    def recall(self, memory: list[int], wall_offset_ns: int) -> None:
        era, number, watch_ns, wall_ns = memory
        self._clocks = {era: DeviceClock(watch_ns, wall_ns - wall_offset_ns)}
        self._newest, self._newest_ns = (era, number, watch_ns), wall_ns - wall_offset_ns
        self._is_recalled = True

    def _anchor(self, batch: Batch, arrival_ns: int) -> None:
        era, sent_ns = batch.sending.era, batch.sending.now_ns
        known = self._clocks.get(era)
        if known and self._is_recalled and arrival_ns < _BOOTING_NS:
            self._check_gateway_clock(known.estimate(sent_ns) - arrival_ns)
        # A new era often follows a mere pause, and then the clock before it still holds.
        clock = known or next(reversed(self._clocks.values()), None)
        is_prompt = self._is_new_link or not known
        if not (clock and clock.observe(sent_ns, arrival_ns, is_prompt=is_prompt)):
            clock = DeviceClock(sent_ns, arrival_ns)
            if self._is_recalled and (known or (self._newest_ns or 0) > arrival_ns):
                self._newest_ns = None  # it was noted by a wall clock that has since been set
        self._clocks[era] = clock
        self._clocks = dict(list(self._clocks.items())[-_ERAS_KEPT:])
        self._is_new_link = self._is_recalled = False

    @staticmethod
    def _check_gateway_clock(behind_ns: int) -> None:
        if behind_ns > MINUTE_NS:
            raise DeviceError(
                "This computer has just started, and its clock seems not to be set yet. "
                "The watch keeps its samples for a few more minutes."
            )

    def _clock_of(self, batch: Batch, arrival_ns: int) -> DeviceClock | None:
        """Return the era's clock, or else one that puts the batch between the last and now."""
        own = self._clocks.get(batch.era)
        for clock in [own] if own else self._clocks_around(batch):
            t_ns = clock.estimate(batch.first_ns)
            is_in_turn = own or self._newest_ns is None or t_ns > self._newest_ns - _SLACK_NS
            if is_in_turn and arrival_ns - _LONGEST_WAIT_NS < t_ns < arrival_ns + _SLACK_NS:
                return clock
        return None

    def _clocks_around(self, batch: Batch) -> list[DeviceClock]:
        """Return the clocks that an era may share, if it came and went while out of range."""
        eras = [self._newest[0]] if self._newest else []
        # The present clock can only have run on from earlier times. An era's age is in whole s.
        if batch.first_ns + SECOND_NS < batch.sending.era_began_ns:
            eras.append(batch.sending.era)
        return [self._clocks[era] for era in eras if era in self._clocks]
