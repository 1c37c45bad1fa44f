"""Sends the outbox to the hub, one message at a time, for as long as the gateway runs.

A message's version is the number that the cluster gave to the message before it, and a connection
opens with an empty one. So versions rise without a clock or a counter at the gateway, which a
restored backup would turn back.
"""

import asyncio
import logging
import random
import sqlite3
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from sqlalchemy.exc import DBAPIError

from stillwatch_edge.installed import history, known_cards
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.facts import get_fact, set_fact
from stillwatch_edge.uplink.batches import Batch, next_batch, strike_off
from stillwatch_edge.uplink.kinds import MAX_MESSAGE_BYTES, records_subject
from stillwatch_edge.uplink.link import LinkFailed, connected
from stillwatch_edge.uplink.login import Login
from stillwatch_edge.uplink.membership import PROBLEM_FACT, has_login, joined_hub
from stillwatch_edge.uplink.notes import share_wearers, unshared_wearers

if TYPE_CHECKING:
    from nats.aio.client import Client

POLL_S = 2
_HEARTBEAT_S = 60
_MAX_PAUSE_S = 30
_REPLY_S, _MAX_REPLY_S = 5, 120

log = logging.getLogger("stillwatch.uplink")


class Forwarder:
    """Only one may run on a data folder, which `serve`'s lock ensures."""

    def __init__(self, store: Store, poll_s: float = POLL_S) -> None:
        self._store, self._poll_s = store, poll_s
        self._failures = 0
        self._has_problem = True  # an earlier run may have left one in the store
        self._version = 0
        self._sent_s = 0.0
        self._installations: int | None = None  # how many there were when the cards were sent

    async def run(self) -> None:
        """Run until cancelled. No fault here may stop the gateway from taking frames."""
        while True:
            try:
                if login := await asyncio.to_thread(self._login):
                    await self._forward(login)
            except LinkFailed as error:
                await self._failed(str(error))
            except (DBAPIError, sqlite3.Error) as error:
                await self._failed(f"The outbox cannot be used: {getattr(error, 'orig', error)}.")
            except Exception:
                log.exception("Forwarding to the hub failed.")
                await self._failed("Forwarding failed unexpectedly. See the gateway's log.")
            # Random, so that a district's gateways do not all come back at once.
            pause_s = min(self._poll_s * 2**self._failures, _MAX_PAUSE_S)
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))

    async def _forward(self, login: Login) -> None:
        """Forward until the login changes, or the connection ends."""
        async with connected(login) as client:
            await self._send(client, login, Batch())
            self._installations = None
            while client.is_connected and await asyncio.to_thread(self._prepare, login):
                for card in await asyncio.to_thread(self._new_cards):
                    await self._send(client, login, Batch({"cards": [card]}))
                is_idle = not await self._send_next(client, login)
                if self._has_problem:
                    self._failures = 0
                    await asyncio.to_thread(self._report, "")
                if is_idle:
                    await asyncio.sleep(self._poll_s)

    async def _send_next(self, client: "Client", login: Login) -> bool:
        """Return False if the outbox is empty."""
        batch = await asyncio.to_thread(self._next_batch, login)
        if batch is None:
            if time.monotonic() - self._sent_s > _HEARTBEAT_S:
                await self._send(client, login, Batch())
            return False
        if batch.fields:
            await self._send(client, login, batch)
        await asyncio.to_thread(self._strike_off, login, batch)
        return True

    async def _send(self, client: "Client", login: Login, batch: Batch) -> None:
        # The line may only be slow, so each try waits longer than the last.
        reply_s = min(_REPLY_S * 2**self._failures, _MAX_REPLY_S) if batch.fields else _REPLY_S
        subject, payload = records_subject(login.site), batch.packed(self._version)
        receipt = await client.jetstream().publish(subject, payload, timeout=reply_s)
        self._version, self._sent_s = receipt.seq, time.monotonic()

    def _login(self) -> Login | None:
        with self._store.read() as connection:
            return joined_hub(connection)

    def _prepare(self, login: Login) -> bool:
        """Take up new wearers. Return False if the gateway no longer has this login."""
        with self._store.read() as connection:
            if not has_login(connection, login):
                return False
            if not unshared_wearers(connection, login.membership):
                return True
        with self._store.write() as connection:
            if is_current := has_login(connection, login):
                share_wearers(connection, login.membership)
        return is_current

    def _new_cards(self) -> list[str]:
        with self._store.read() as connection:
            if (installations := len(history(connection))) == self._installations:
                return []
            cards = known_cards(self._store.folder, connection).values()
        self._installations = installations
        texts = (card.model_dump_json() for card in cards)
        return [text for text in texts if len(text.encode()) < MAX_MESSAGE_BYTES - 100]

    def _next_batch(self, login: Login) -> Batch | None:
        with self._store.read() as connection:
            is_current = has_login(connection, login)
            return next_batch(connection, login.membership) if is_current else None

    def _strike_off(self, login: Login, batch: Batch) -> None:
        with self._store.write() as connection:
            if has_login(connection, login):
                strike_off(connection, batch)
                if not batch.fields:  # one of these wearers may have only just been enrolled
                    share_wearers(connection, login.membership)

    async def _failed(self, problem: str) -> None:
        self._failures = min(self._failures + 1, 10)
        with suppress(DBAPIError):
            await asyncio.to_thread(self._report, problem)

    def _report(self, problem: str) -> None:
        self._has_problem = bool(problem)
        with self._store.read() as connection:
            if get_fact(connection, PROBLEM_FACT) in (problem, None):
                return
        if problem:
            log.warning("Records wait in the outbox. %s", problem)
        else:
            log.info("The hub takes records again.")
        with self._store.write() as connection:
            set_fact(connection, PROBLEM_FACT, problem)
