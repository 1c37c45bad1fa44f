"""Runs a follower for each Bluetooth device that has a consenting wearer."""

import asyncio
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from sqlalchemy.exc import DBAPIError

from stillwatch_edge.gateway import Gateway
from stillwatch_edge.store.bluetooth import LinkState, link_statuses, switch_links_off
from stillwatch_edge.store.roster import Roster, roster_revision

if TYPE_CHECKING:
    from stillwatch_edge.bluetooth.radio import Nearby, Radio

ROSTER_EVERY_S = 1.0

Target = tuple[str, str]  # device and address


class Supervisor:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._followers: dict[Target, asyncio.Task[None]] = {}
        self._leaving: list[asyncio.Task[None]] = []
        self._revision: int | None = None

    async def scan(self, seconds: float = 5) -> list["Nearby"]:
        """List what is near, taking a turn on the adapter between the followers' connects."""
        return await self._radio.scan(seconds)

    async def run(self) -> None:
        """Follow the roster until cancelled, and then stop each device's stream cleanly."""
        try:
            while True:
                with suppress(DBAPIError):  # the gateway reports a failing store
                    targets = await asyncio.to_thread(self._changed_targets)
                    if targets is not None:
                        await self._follow(targets)
                await asyncio.sleep(ROSTER_EVERY_S)
        finally:
            await self._follow(set())

    @cached_property
    def _radio(self) -> "Radio":
        from stillwatch_edge.bluetooth.radio import Radio

        settings = self._gateway.settings
        return Radio(settings.bluetooth_adapter, settings.bluetooth_max_links)

    def _changed_targets(self) -> set[Target] | None:
        with self._gateway.store.read() as connection:
            if roster_revision(connection) == self._revision:
                return None
            roster, links = Roster.load(connection), link_statuses(connection).values()
        if self._revision is None and any(link.state != LinkState.OFF for link in links):
            with self._gateway.store.write() as connection:
                switch_links_off(connection)  # a gateway that was killed left them so
        self._revision = roster.revision
        # The latest wearer counts, whatever a wall clock that is not yet set may say.
        worn = {name for name, spells in roster.spells.items() if spells[-1][1] in roster.wearers}
        return {(link.device, link.address) for link in links if link.device in worn}

    async def _follow(self, targets: set[Target]) -> None:
        # Each is cancelled once only: a second time would cut its clean stop short.
        for target in self._followers.keys() - targets:
            self._leaving.append(self._followers.pop(target))
            self._leaving[-1].cancel()
        if self._leaving:
            await asyncio.wait(self._leaving)
            self._leaving.clear()
        self._followers = {
            target: self._followers.get(target) or self._start(*target)
            for target in sorted(targets)
        }

    def _start(self, device: str, address: str) -> asyncio.Task[None]:
        from stillwatch_edge.bluetooth.follower import Follower

        follower = Follower(self._gateway, self._radio, device, address)
        return asyncio.create_task(follower.run(), name=f"bluetooth {device}")
