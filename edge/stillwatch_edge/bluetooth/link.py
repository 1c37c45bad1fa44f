"""Carries a driver's conversation over one connection, until that fails or falls silent."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from bleak import BleakClient
from bleak.exc import BleakGATTProtocolError

from stillwatch_bridge.ble.driver import (
    BATTERY_LEVEL,
    BadPacket,
    Battery,
    DeviceError,
    Driver,
    Event,
    Read,
    Request,
    Write,
)
from stillwatch_bridge.ble.timing import Packet, Timing
from stillwatch_edge.bluetooth.feed import Feed
from stillwatch_edge.bluetooth.radio import RADIO_ERRORS

NUDGE_S = 5.0
WATCHDOG_S = 30.0
_BATTERY_EVERY_S = 600
_ANSWER_S = 30
_FAREWELL_S = 2
# Half an hour of any device, for a store that is not taking writes.
MAX_WAITING = 20_000
# ATT's errors for insufficient authentication and encryption.
_NEEDS_PAIRING = (0x05, 0x0F)

T = TypeVar("T")
log = logging.getLogger("stillwatch.bluetooth")


def honour_cancel() -> None:
    """Raise a cancellation that a library swallowed, as `wait_for` can before Python 3.12."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


class Inbox:
    """Notifications with their times of arrival. bleak's callbacks do nothing but fill it."""

    def __init__(self, now_ns: Callable[[], int]) -> None:
        self.waiting: deque[tuple[str, bytes, int]] = deque()
        self.ending: str | None = None
        self._now_ns, self._wake = now_ns, asyncio.Event()

    def put(self, characteristic: str, _: object, data: bytearray) -> None:
        if len(self.waiting) >= MAX_WAITING:
            self.end("It sends faster than the gateway can store.")
        if self.ending is None:
            self.waiting.append((characteristic, bytes(data), self._now_ns()))
            self._wake.set()

    def end(self, why: str = "The link was lost.") -> None:
        self.ending = self.ending or why
        self._wake.set()

    async def wait(self, timeout_s: float) -> None:
        if not (self.waiting or self.ending):
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._wake.wait()


class Link:
    """`progress` is awaited whenever samples have been stored."""

    def __init__(
        self,
        client: BleakClient,
        inbox: Inbox,
        driver: Driver,
        timing: Timing,
        feed: Feed,
        progress: Callable[["Link"], Awaitable[None]],
    ) -> None:
        self.battery_percent: int | None = None
        self.bad_packets = 0
        self._client, self._inbox, self._feed, self._progress = client, inbox, feed, progress
        self._driver, self._timing = driver, timing
        self._requests: deque[Request] = deque()
        self._unstored: Packet | None = None
        self._is_accepted = False  # until the driver has had the answers to its first reads
        self._heard_s = self._nudged_s = self._battery_due_s = time.monotonic()

    async def run(self) -> None:
        """Stream until cancelled, or raise what ended the link."""
        try:
            for characteristic in self._driver.notifying:
                put = partial(self._inbox.put, characteristic)
                await self._ask(partial(self._client.start_notify, characteristic, put))
            for request in self._driver.start():
                await self._send(request)
            self._is_accepted, self._heard_s = True, time.monotonic()
            while True:
                honour_cancel()
                await self._step()
        finally:
            await self._leave()

    async def _step(self) -> None:
        while self._requests and not self._inbox.ending:
            await self._send(self._requests.popleft())
        await self._inbox.wait(NUDGE_S / 5)
        self._read_inbox()
        if self._inbox.ending:
            raise DeviceError(self._inbox.ending)
        self._watch()
        if self._unstored and (self._feed.is_due or time.monotonic() - self._heard_s > 1):
            packet, self._unstored = self._unstored, None
            await self._feed.flush()
            self._requests += self._driver.stored(packet)
            await self._progress(self)
            # A slow store is our delay, and no silence of the device's.
            self._heard_s = time.monotonic()

    def _read_inbox(self) -> None:
        while self._inbox.waiting:
            characteristic, data, arrival_ns = self._inbox.waiting.popleft()
            self._take(partial(self._driver.notified, characteristic, data), arrival_ns)

    def _take(self, decode: Callable[[], Iterable[Event]], arrival_ns: int) -> None:
        try:
            events = decode()
        except BadPacket as error:
            self.bad_packets += 1
            if self.bad_packets == 1:
                log.warning("A %s's packet is left as a gap: %s.", self._driver.kind, error)
            return
        for event in events:
            if isinstance(event, Packet):
                self._feed.add(self._timing.date(event, arrival_ns))
                self._unstored, self._heard_s = event, time.monotonic()
            elif isinstance(event, Battery):
                self.battery_percent = event.percent
            else:
                self._requests.append(event)

    def _watch(self) -> None:
        now_s = time.monotonic()
        if now_s - self._heard_s > WATCHDOG_S:
            raise DeviceError(f"It connects, but sends no samples. {self._driver.silence_hint}")
        if now_s - max(self._heard_s, self._nudged_s) > NUDGE_S:
            self._nudged_s = now_s
            self._requests += self._driver.nudge()
        if now_s >= self._battery_due_s:
            self._battery_due_s = now_s + _BATTERY_EVERY_S
            self._requests.append(Read(BATTERY_LEVEL))

    async def _send(self, request: Request) -> None:
        target, client = request.characteristic, self._client
        if isinstance(request, Write):
            await self._ask(partial(client.write_gatt_char, target, request.data, response=True))
            return
        # Reads are never vital: a device that refuses one may stream all the same.
        with suppress(BleakGATTProtocolError):
            if client.services.get_characteristic(target):
                data = bytes(await self._ask(partial(client.read_gatt_char, target)))
                if self._is_accepted:
                    self._read_inbox()  # what was notified meanwhile came first
                self._take(partial(self._driver.answered, target, data), self._feed.now_ns())

    async def _ask(self, operation: Callable[[], Awaitable[T]]) -> T:
        async with asyncio.timeout(_ANSWER_S):
            try:
                return await operation()
            except BleakGATTProtocolError as error:
                if error.code not in _NEEDS_PAIRING:
                    raise
            await self._client.pair()
            return await operation()

    async def _leave(self) -> None:
        """Store what has come, and tell the device to stop if it can still hear."""
        if self._is_accepted:
            with suppress(DeviceError):
                self._read_inbox()
        self._feed.add(self._timing.link_ended())
        with suppress(*RADIO_ERRORS):
            async with asyncio.timeout(_FAREWELL_S):
                for request in self._driver.stop() if self._client.is_connected else ():
                    await self._send(request)
        with suppress(TimeoutError, DeviceError):
            async with asyncio.timeout(_FAREWELL_S):
                await self._feed.flush()
