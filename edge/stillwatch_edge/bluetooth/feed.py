"""Turns one device's dated samples into frames for the gateway."""

import asyncio
import secrets
import time
from collections import deque
from itertools import groupby

import numpy as np

from stillwatch_bridge.ble.driver import DeviceError
from stillwatch_bridge.frame import Frame, cut_for_frames, encode_frame
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS, Samples
from stillwatch_edge.gateway import Delivery, Gateway

_GATHER_NS = SECOND_NS
_LONGEST_FRAME_S = 30
# Less than this between two readings of the clocks is a busy machine, and no step.
_STEP_NS = SECOND_NS // 4
# A computer with no clock battery starts in 1970 or 2000.
_YEAR_2010_NS = 1_262_304_000 * SECOND_NS


def steady_ns() -> int:
    """Return the time since the computer started. Unlike `time.monotonic`, it counts sleep."""
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Feed:
    """Takes samples in steady time, and stores them by the wall clock as it then stands."""

    def __init__(self, gateway: Gateway, device: str) -> None:
        self._gateway, self._device = gateway, device
        self._boot, self._seq = secrets.randbits(62), 0
        self._gathered: list[Samples] = []
        self._pieces: deque[Samples] = deque()
        self._storing: asyncio.Task[None] | None = None
        self._offset_ns = gateway.clock_ns() - steady_ns()
        self._consent_ns: int | None = None  # in steady time

    @property
    def is_due(self) -> bool:
        chunks = self._gathered
        return not chunks or int(chunks[-1].t_ns[-1] - chunks[0].t_ns[0]) >= _GATHER_NS

    @property
    def is_settled(self) -> bool:
        return not (self._gathered or self._pieces or self._storing)

    def now_ns(self) -> int:
        return steady_ns()

    def wall_offset_ns(self) -> int:
        """Return wall time minus steady time. It changes only when the wall clock is set."""
        before_ns, wall_ns, after_ns = steady_ns(), self._gateway.clock_ns(), steady_ns()
        if not wall_ns - after_ns - _STEP_NS < self._offset_ns < wall_ns - before_ns + _STEP_NS:
            self._offset_ns = wall_ns - after_ns
        return self._offset_ns

    def check_clock(self) -> None:
        if self._gateway.clock_ns() < _YEAR_2010_NS:
            raise DeviceError(
                "This computer's clock is not set. Set it, or connect it to a network."
            )

    def begin_at_consent(self, given_ns: int | None) -> None:
        """Leave out what was recorded before this wall time, as a watch's backlog may be."""
        # A consent that lies ahead shows only that the wall clock is, or was, wrong.
        if given_ns is None or given_ns > self._gateway.clock_ns():
            self._consent_ns = None
        else:
            self._consent_ns = given_ns - self.wall_offset_ns()

    def add(self, chunks: list[Samples]) -> None:
        if self._consent_ns is not None:
            chunks = [chunk[int(chunk.t_ns.searchsorted(self._consent_ns)) :] for chunk in chunks]
        self._gathered += filter(len, chunks)

    async def flush(self) -> None:
        """Return once all that was added is durable, or refused for want of consent."""
        self._cut_gathered()
        while self._pieces or self._storing:
            if self._storing is None:
                self.check_clock()
                self._storing = asyncio.create_task(self._submit(self._pieces.popleft()))
            # A flush that is cancelled leaves its frame on the way, and the next one waits for it.
            await asyncio.wait([self._storing])
            stored, self._storing = self._storing, None
            stored.result()

    def hand_over(self) -> None:
        """Offer what is left without waiting. The gateway stores all it has before it stops."""
        self._cut_gathered()
        for piece in self._pieces:
            payload = encode_frame(self._next_frame(piece))
            self._gateway.offer(Delivery(self._device, payload, lambda _: None))

    def _cut_gathered(self) -> None:
        gathered, self._gathered = self._gathered, []
        for rate_hz, group in groupby(gathered, key=lambda chunk: chunk.rate_hz):
            times, values = zip(*((chunk.t_ns, chunk.xyz) for chunk in group), strict=True)
            joined = Samples(np.concatenate(times), np.concatenate(values), rate_hz)
            self._pieces.extend(cut_for_frames([joined], _LONGEST_FRAME_S))

    def _next_frame(self, piece: Samples) -> Frame:
        dated = Samples(piece.t_ns + self.wall_offset_ns(), piece.xyz, piece.rate_hz)
        self._seq += 1
        return Frame(self._boot, self._seq - 1, dated)

    async def _submit(self, piece: Samples) -> None:
        frame = self._next_frame(piece)
        refusal = await self._gateway.submit(self._device, encode_frame(frame))
        if refusal is not None:
            # A frame with the next number would wait for it in vain.
            self._boot, self._seq = secrets.randbits(62), 0
            if abs(frame.first_ns - int(piece.t_ns[0]) - self.wall_offset_ns()) > MINUTE_NS:
                self._pieces.appendleft(piece)  # the wall clock was set meanwhile
