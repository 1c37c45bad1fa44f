"""Keeps one device connected for as long as it is enrolled, and notes how its link stands."""

import asyncio
import json
import logging
import random
import time

from bleak import BleakClient
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.ble import driver_serving, drivers
from stillwatch_bridge.ble.driver import DeviceError, Driver
from stillwatch_bridge.ble.timing import Timing
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_edge.bluetooth.feed import Feed
from stillwatch_edge.bluetooth.link import Inbox, Link, honour_cancel
from stillwatch_edge.bluetooth.radio import RADIO_ERRORS, BluetoothUnavailable, Radio
from stillwatch_edge.gateway import Gateway
from stillwatch_edge.store import schema
from stillwatch_edge.store.bluetooth import LinkState, remembered_clock, update_link

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
# A link that ends sooner than this does not reset the backoff.
_STABLE_S = 30
_REMEMBER_EVERY_S = 60
_LOW_BATTERY_PERCENT = 15

log = logging.getLogger("stillwatch.bluetooth")


class Follower:
    def __init__(self, gateway: Gateway, radio: Radio, device: str, address: str) -> None:
        self._gateway, self._radio, self._device, self._address = gateway, radio, device, address
        self._feed = Feed(gateway, device)
        self._timing: Timing | None = None
        self._noted: dict[str, object] = {}
        self._streaming_since_s: float | None = None
        self._remember_due_s = 0.0

    async def run(self) -> None:
        """Go on until cancelled. No failure of one device may reach the rest of the gateway."""
        try:
            await self._note(state=LinkState.SEARCHING, problem=None)
            await self._keep_trying()
        finally:
            self._feed.hand_over()
            await self._note(state=LinkState.OFF, problem=None, **self._memory())

    async def _keep_trying(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            self._streaming_since_s = None
            state, problem = await self._attempt()
            honour_cancel()
            await self._note(state=state, problem=problem, **self._memory())
            if time.monotonic() - (self._streaming_since_s or time.monotonic()) > _STABLE_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _attempt(self) -> tuple[LinkState, str | None]:
        """Connect and stream. Return how that ended."""
        inbox = Inbox(self._feed.now_ns)
        try:
            self._feed.check_clock()
            async with self._radio.connected(self._address, inbox.end) as client:
                await self._stream(client, inbox)
        except BluetoothUnavailable as error:
            return LinkState.UNAVAILABLE, str(error)
        except DeviceError as error:
            return LinkState.SEARCHING, str(error)
        except RADIO_ERRORS as error:
            return LinkState.SEARCHING, f"The link failed: {str(error) or 'no answer came'}."
        except Exception:
            log.exception("Device %s: its link failed", self._device)
        return LinkState.SEARCHING, "The link failed. The gateway's log says why."

    async def _stream(self, client: BleakClient, inbox: Inbox) -> None:
        driver = driver_serving({service.uuid for service in client.services})
        if driver is None:
            kinds = ", ".join(sorted(driver.kind for driver in drivers()))
            raise DeviceError(
                f"It offers no accelerometer that Stillwatch knows ({kinds}). "
                "Check its address, and update its firmware."
            )
        await self._note(kind=driver.kind)
        timing = await self._timing_for(driver)
        self._feed.begin_at_consent(await asyncio.to_thread(self._first_consent_ns))
        await Link(client, inbox, driver(), timing, self._feed, self._progress).run()

    async def _timing_for(self, driver: type[Driver]) -> Timing:
        if not isinstance(self._timing, driver.timing):
            self._timing = driver.timing()
        # Until a packet is dated, the memory is read anew: the wall clock may have been set since.
        if not self._timing.has_dated and (memory := await asyncio.to_thread(self._remembered)):
            self._timing.recall(json.loads(memory), self._feed.wall_offset_ns())
        return self._timing

    async def _progress(self, link: Link) -> None:
        news: dict[str, object] = {"state": LinkState.STREAMING, "problem": None}
        self._streaming_since_s = self._streaming_since_s or time.monotonic()
        if link.battery_percent is not None:
            news["battery_percent"] = link.battery_percent
        if time.monotonic() >= self._remember_due_s:
            self._remember_due_s = time.monotonic() + _REMEMBER_EVERY_S
            news |= self._memory()
        await self._note(**news)

    def _memory(self) -> dict[str, object]:
        """Return the timing's memory, unless it speaks of samples that are not yet durable."""
        if not (self._timing and self._timing.has_dated and self._feed.is_settled):
            return {}
        memory = self._timing.memory(self._feed.wall_offset_ns())
        return {"clock": json.dumps(memory)} if memory else {}

    async def _note(self, **values: object) -> None:
        news = {name: new for name, new in values.items() if self._noted.get(name, ...) != new}
        if not news:
            return
        self._log(news)
        self._noted |= news
        if "state" in news:
            news["changed_s"] = self._gateway.clock_ns() // SECOND_NS
        try:
            await asyncio.to_thread(self._write, news)
        except DBAPIError:
            self._noted.clear()  # the gateway reports a failing store; this is written next time

    def _log(self, news: dict[str, object]) -> None:
        if news.get("problem"):
            log.warning("Device %s: %s", self._device, news["problem"])
        elif news.get("state") is LinkState.STREAMING:
            log.info("Device %s streams by Bluetooth.", self._device)
        percent = news.get("battery_percent")
        if isinstance(percent, int) and percent <= _LOW_BATTERY_PERCENT and percent % 5 == 0:
            log.warning("Device %s: its battery is at %d%%.", self._device, percent)

    def _write(self, news: dict[str, object]) -> None:
        with self._gateway.store.write() as connection:
            update_link(connection, self._device, self._address, **news)

    def _first_consent_ns(self) -> int | None:
        """Return when the first of the device's wearers consented. The roster settles the rest."""
        spells, consents = schema.assignments.c, schema.consents.c
        first_spell = select(spells.wearer_id).filter_by(device=self._device).order_by("from_ns")
        wearer_id = first_spell.limit(1).scalar_subquery()
        query = select(func.min(consents.given_s)).where(consents.wearer_id == wearer_id)
        with self._gateway.store.read() as connection:
            given_s: int | None = connection.scalar(query)
        return None if given_s is None else given_s * SECOND_NS

    def _remembered(self) -> str | None:
        with self._gateway.store.read() as connection:
            return remembered_clock(connection, self._device)
