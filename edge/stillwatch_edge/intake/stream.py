"""Puts the frames of one boot of one device in order, and knows which it has had."""

import heapq
from dataclasses import dataclass, field
from enum import Enum, auto

# With more frames waiting than this, the one that they wait for is given up on at once.
MAX_HELD_FRAMES = 50_000
_REMEMBERED_GAPS = 100


class Arrival(Enum):
    IN_TURN = auto()
    EARLY = auto()  # to be held until `release` returns it
    LATE = auto()  # given up on earlier, and welcome all the same
    REPEAT = auto()


@dataclass
class Stream:
    """Sequence numbers only: the frames themselves are in the store.

    Attributes:
        next_seq: all before it is stored or given up on, and may be acknowledged.
        missing: the latest ranges `[first, stop)` that were given up on.
        newest_ns: the latest time at which one of its frames starts.
    """

    next_seq: int = 0
    missing: list[list[int]] = field(default_factory=list)
    newest_ns: int = 0
    active_s: float = 0
    _held_since_s: dict[int, float] = field(default_factory=dict)
    _held: list[int] = field(default_factory=list)  # a heap
    _advanced_s: float = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def arrive(self, seq: int, now_s: float, first_ns: int = 0) -> Arrival:
        arrival = self._place(seq, now_s)
        if arrival is Arrival.REPEAT and first_ns > self.newest_ns:
            # An old number on new samples: the device has restarted under a `boot` it had before.
            if not self._held:
                self.next_seq, self.missing = 0, []
            arrival = Arrival.LATE if self._held else self._place(seq, now_s)
        self.active_s, self.newest_ns = now_s, max(self.newest_ns, first_ns)
        return arrival

    def hold(self, seq: int, now_s: float) -> None:
        self._held_since_s[seq] = now_s
        heapq.heappush(self._held, seq)

    def _place(self, seq: int, now_s: float) -> Arrival:
        if seq in self._held_since_s:
            return Arrival.REPEAT
        if seq == self.next_seq:
            self.next_seq, self._advanced_s = seq + 1, now_s
            return Arrival.IN_TURN
        if seq > self.next_seq:
            self.hold(seq, now_s)
            return Arrival.EARLY
        for index, (first, stop) in enumerate(self.missing):
            if first <= seq < stop:
                rest = [[first, seq], [seq + 1, stop]]
                self.missing[index : index + 1] = [part for part in rest if part[0] < part[1]]
                return Arrival.LATE
        return Arrival.REPEAT

    def release(self, now_s: float, wait_s: float) -> tuple[int, int] | None:
        """Return the next held frame whose turn has come, and how many before it never came."""
        if not self._held:
            return None
        seq = self._held[0]
        # While a device is resending its backlog in order, the wait starts anew with each frame.
        waited_s = now_s - max(self._held_since_s[seq], self._advanced_s)
        lost = seq - self.next_seq
        if lost and waited_s < wait_s and len(self._held) <= MAX_HELD_FRAMES:
            return None
        if lost:
            self.missing = [*self.missing, [self.next_seq, seq]][-_REMEMBERED_GAPS:]
        del self._held_since_s[heapq.heappop(self._held)]
        self.next_seq = seq + 1
        return seq, lost
