"""Moves messages from the cluster to the database. It keeps nothing, so any number may run."""

import asyncio
import logging
import time
from contextlib import suppress
from itertools import cycle

import psycopg
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.js import JetStreamContext
from sqlalchemy.exc import SQLAlchemyError

from stillwatch_edge.store.database import Store
from stillwatch_edge.uplink.link import LinkFailed, connected
from stillwatch_server.hub import metrics
from stillwatch_server.hub.config import HubConfig
from stillwatch_server.hub.decoding import Parcel
from stillwatch_server.hub.logins import worker_login
from stillwatch_server.hub.sites import logins_issued_s, publish_logins
from stillwatch_server.hub.storing import retry_refused, store_parcels
from stillwatch_server.hub.stream import ACK_WAIT_S, CONSUMER, STREAM, ensure_stream

_FETCH_MESSAGES, _FETCH_S = 100, 0.2
_TRANSACTION_BYTES = 1024 * 1024
_LANES = 2  # each site keeps to one, so they never wait for each other's locks
_PAUSE_S = 1
_SPELL_S = 5

log = logging.getLogger("stillwatch.hub")


class Worker:
    """A message is acknowledged only after its transaction has committed."""

    def __init__(self, store: Store, config: HubConfig) -> None:
        self._store, self._config = store, config
        self._problem: str | None = None
        self._has_retried = False
        self._published_s: int | None = None

    async def run(self) -> None:
        """Run until cancelled, waiting out any failure of the cluster or the database."""
        while True:
            try:
                await self._consume()
            except LinkFailed as error:
                self._report(str(error))
            await asyncio.sleep(_PAUSE_S)

    async def _consume(self) -> None:
        async with connected(worker_login(self._config)) as client:
            jetstream = client.jetstream()
            await ensure_stream(jetstream)
            queue = await jetstream.pull_subscribe_bind(CONSUMER, STREAM)
            self._published_s = None
            while True:
                # This also finds out a cluster that has lost its quorum or its stream.
                await _count_waiting(jetstream)
                try:
                    await asyncio.to_thread(self._prepare)
                    await self._work_a_while(queue)
                except (SQLAlchemyError, psycopg.Error) as error:
                    cause = type(getattr(error, "orig", error)).__name__
                    self._report(f"{self._store.name} cannot be written ({cause}).")
                    await asyncio.sleep(_PAUSE_S)

    def _prepare(self) -> None:
        # Whoever added or revoked a site may have been unable to tell the cluster.
        with self._store.read() as connection:
            issued_s = logins_issued_s(connection)
        if issued_s != self._published_s:
            publish_logins(self._store, self._config)
            self._published_s = issued_s
        if not self._has_retried:
            retry_refused(self._store)
            self._has_retried = True
            self._report(None)

    async def _work_a_while(self, queue: JetStreamContext.PullSubscription) -> None:
        until_s = time.monotonic() + _SPELL_S
        while time.monotonic() < until_s:
            try:
                messages = await queue.fetch(_FETCH_MESSAGES, _FETCH_S)
            except TimeoutError:
                metrics.lag.set(0)
            else:
                await self._take(messages)
        self._report(None)

    async def _take(self, messages: list[Msg]) -> None:
        """Store in two lanes, so that one is decoded while the database works on the other."""
        lane_of = dict(zip({each.subject for each in messages}, cycle(range(_LANES)), strict=False))
        lanes = [[m for m in messages if lane_of[m.subject] == lane] for lane in range(_LANES)]
        for outcome in await asyncio.gather(*map(self._store_lane, lanes), return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def _store_lane(self, held: list[Msg]) -> None:
        reminders = asyncio.create_task(_keep_holding(held))
        try:
            while held:
                some = _one_transaction(held)
                parcels = list(map(_parcel, some))
                await asyncio.to_thread(store_parcels, self._store, parcels)
                metrics.lag.set(max(0, time.time() - min(each.received_s for each in parcels)))
                del held[: len(some)]
                for message in some:
                    await message.ack()
        finally:
            reminders.cancel()
            with suppress(NatsError):
                for message in held:
                    await message.nak(delay=_PAUSE_S)

    def _report(self, problem: str | None) -> None:
        metrics.storing.set(problem is None)
        if problem != self._problem:
            if problem:
                log.warning("Records are not being stored, and wait. %s", problem)
            else:
                log.info("Records are being stored again.")
        self._problem = problem


def _one_transaction(held: list[Msg]) -> list[Msg]:
    size = 0
    for count, message in enumerate(held, 1):
        size += len(message.data)
        if size >= _TRANSACTION_BYTES:
            return held[:count]
    return held[:]


def _parcel(message: Msg) -> Parcel:
    site = message.subject.rpartition(".")[2]
    return Parcel(site, int(message.metadata.timestamp.timestamp()), message.data)


async def _keep_holding(held: list[Msg]) -> None:
    with suppress(NatsError):
        while True:
            await asyncio.sleep(ACK_WAIT_S / 3)
            for message in held[:]:
                await message.in_progress()


async def _count_waiting(jetstream: JetStreamContext) -> None:
    state = await jetstream.consumer_info(STREAM, CONSUMER)
    metrics.waiting.set((state.num_pending or 0) + (state.num_ack_pending or 0))
