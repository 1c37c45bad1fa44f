"""The asyncio core: gathers payloads from the sources, and has the intake store them."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.intake.intake import Intake, Outcome
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store

_STEP_FRAMES = 500
_STEP_BYTES = 400_000  # about 20 minutes at 50 Hz
# Frames differ in cost: the first after a night ends a thousand empty minutes.
_STEP_S = 0.25
_TICK_S = 0.5
_RETRY_S = 1
# A commit costs as much as twenty frames, so a step waits this long for company. Twenty is also
# as many as Mosquitto sends before it wants an answer.
_GATHER_S, _GATHER_FRAMES = 0.3, 20
_BUSY_GATHER_S = 0.1  # with more than that waiting

log = logging.getLogger("stillwatch.gateway")


@dataclass(frozen=True)
class Delivery:
    """A payload on its way in. `settled` gets None once it is stored, or why it is refused."""

    device: str
    payload: bytes
    settled: Callable[[str | None], None]


class Gateway:
    """Its queue is bounded by the sources: each has a limited number of unsettled deliveries.

    Attributes:
        listeners: are called on the event loop with the outcome of each step.
        is_listening: false while the broker is away. Missing frames are not given up on then.
        is_storing: false while the store refuses writes. Nothing is acknowledged then.
        unsettled: how many deliveries wait to be stored.
    """

    def __init__(
        self, store: Store, settings: Settings, clock_ns: Callable[[], int] = time.time_ns
    ) -> None:
        self.store, self.settings, self.clock_ns = store, settings, clock_ns
        self.listeners: list[Callable[[Outcome], None]] = []
        self.is_listening = False
        self.is_storing = True
        self.unsettled = 0
        self._settled_s = 0.0
        self._intake: Intake | None = None
        self._inbox: dict[str, deque[Delivery]] = {}  # by device, the next to be served first
        self._wake = asyncio.Event()
        self._is_stopping = False

    @property
    def is_healthy(self) -> bool:
        return self.is_listening and self.is_storing and not self._is_stopping

    @property
    def idle_s(self) -> float:
        """For how long there has been nothing to do."""
        return 0 if self.unsettled else time.monotonic() - self._settled_s

    def offer(self, delivery: Delivery) -> None:
        self._inbox.setdefault(delivery.device, deque()).append(delivery)
        self.unsettled += 1
        self._wake.set()

    async def submit(self, device: str, payload: bytes) -> str | None:
        """Offer a payload. Return None once it is durably stored, or else why it is refused."""
        settled: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self.offer(Delivery(device, payload, settled.set_result))
        return await asyncio.shield(settled)

    def stop(self) -> None:
        """Make `run` return, once all that was offered is stored."""
        self._is_stopping = True
        self._wake.set()

    async def run(self) -> None:
        stepped_s = time.monotonic()
        while self._inbox or not self._is_stopping:
            deliveries = self._take_deliveries()
            # A slow step is our delay, not the device's, so it counts for no more than a tick.
            elapsed_s, stepped_s = min(time.monotonic() - stepped_s, 2 * _TICK_S), time.monotonic()
            outcome = await self._store(deliveries, elapsed_s if self.is_listening else 0)
            self._put_back(deliveries[outcome.taken :])
            for index, delivery in enumerate(deliveries[: outcome.taken]):
                delivery.settled(outcome.refusals.get(index))
                self.unsettled, self._settled_s = self.unsettled - 1, time.monotonic()
            if outcome.has_more_to_do:
                self._settled_s = time.monotonic()
            for listener in self.listeners:
                listener(outcome)
            if not (self._inbox or outcome.has_more_to_do or self._is_stopping):
                await self._wait_for_offer(_TICK_S)
            if self._inbox and not outcome.has_more_to_do:
                await self._gather(stepped_s, {delivery.device for delivery in deliveries})
        if self._intake:
            await asyncio.to_thread(self._intake.close)

    async def _wait_for_offer(self, timeout_s: float) -> None:
        self._wake.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._wake.wait()

    async def _gather(self, stepped_s: float, just_served: set[str]) -> None:
        """Let frames gather, unless a device is back already: it has a backlog, and waits on us."""
        while (
            (left_s := stepped_s + _GATHER_S - time.monotonic()) > 0
            and self.unsettled < _GATHER_FRAMES
            and just_served.isdisjoint(self._inbox)
            and not self._is_stopping
        ):
            await self._wait_for_offer(left_s)
        if _GATHER_FRAMES < self.unsettled < _STEP_FRAMES and just_served.isdisjoint(self._inbox):
            await asyncio.sleep(stepped_s + _BUSY_GATHER_S - time.monotonic())

    def _take_deliveries(self) -> list[Delivery]:
        """Take from each device in turn, so that one's backlog does not hold up the others."""
        deliveries: list[Delivery] = []
        size = 0
        while self._inbox and len(deliveries) < _STEP_FRAMES and size < _STEP_BYTES:
            device = next(iter(self._inbox))
            waiting = self._inbox.pop(device)
            deliveries.append(waiting.popleft())
            if waiting:
                self._inbox[device] = waiting
            size += len(deliveries[-1].payload)
        return deliveries

    def _put_back(self, deliveries: list[Delivery]) -> None:
        """Keep their devices first in turn."""
        if deliveries:
            order = {delivery.device: deque[Delivery]() for delivery in deliveries}
            self._inbox = order | self._inbox
            for delivery in reversed(deliveries):
                self._inbox[delivery.device].appendleft(delivery)

    async def _store(self, deliveries: list[Delivery], listened_s: float) -> Outcome:
        arrivals = [(delivery.device, delivery.payload) for delivery in deliveries]
        while True:
            try:
                outcome = await asyncio.to_thread(self._step, arrivals, listened_s)
            except DBAPIError as error:
                if self._is_stopping:
                    raise StillwatchError(
                        f"The store failed: {error.orig}. Devices will resend what it lacks."
                    ) from None
                if self.is_storing:
                    log.error("The store failed: %s. Frames wait until it recovers.", error.orig)
                self._intake, self.is_storing = None, False
                await asyncio.sleep(_RETRY_S)
            else:
                if not self.is_storing:
                    log.info("The store works again.")
                self.is_storing = True
                return outcome

    def _step(self, arrivals: list[tuple[str, bytes]], listened_s: float) -> Outcome:
        if self._intake is None:
            self._intake = Intake(self.store, self.settings, self.clock_ns)
        return self._intake.step(arrivals, listened_s, _STEP_S)
