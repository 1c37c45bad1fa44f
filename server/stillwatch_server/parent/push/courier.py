"""Sends the pushes that are due, and fetches the answers that wait at ntfy.

All that it knows is in the store, so it carries on after a restart, and several may run at once.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

from sqlalchemy import select

from stillwatch_edge.store import pushes, schema
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.answers import Answer, answer_prompt
from stillwatch_edge.store.channels import Channel, change_channel, channels_with_ids, read_channels
from stillwatch_edge.store.pushes import Awaited, Push
from stillwatch_edge.store.records import RING_WITHIN_S, stored_time
from stillwatch_server.parent.push import ntfy
from stillwatch_server.parent.push.message import PushFailed, prompt_message
from stillwatch_server.parent.push.runners import Errands, Runners, carefully
from stillwatch_server.parent.push.setup import note_outcome, send
from stillwatch_server.web.site import Site

# A new prompt wakes the courier at once. Ticks are for retries, snoozes and answers.
_TICK_S = 3
_MOST_AT_ONCE = 16
# ntfy allows a burst of 60 requests, then one in 5 s. Most answers come soon after their push,
# so the wait between two looks grows with the push's age.
_LOOK_BOUNDS_S, _LOOKS_PER_AGE = (2.5, 60), 15
_NOT_FETCHED = "Answers cannot be collected just now."

Server = tuple[str, str]  # its address, and an access token
Batches = dict[int, list[int]]  # channels' ids, by the place of the first among a server's

log = logging.getLogger("stillwatch.push")


class Courier:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._looked_s: dict[tuple[Server, int], float] = {}
        self._runners = Runners(_MOST_AT_ONCE)

    async def run(self) -> None:
        wake = asyncio.Event()
        if service := self._site.service:
            service.gateway.listeners.append(lambda step: wake.set() if step.prompts else None)
        try:
            while True:
                wake.clear()
                await asyncio.to_thread(carefully, lambda: self._runners.add(self.errands()))
                with suppress(TimeoutError):
                    await asyncio.wait_for(wake.wait(), _TICK_S)
        finally:
            self._runners.stop()

    def errands(self) -> Errands:
        """Return the work that is due: one errand for each channel, and for each ntfy server."""
        now_s = self._site.now_s
        with self._site.store.read() as connection:
            due = pushes.due_pushes(connection, now_s)
            awaited = pushes.awaited_channels(connection, now_s)
        errands: Errands = {}
        for push in due:
            if self._may_ring(push, now_s):
                errands.setdefault(("send", push.channel_id), partial(self._send, push))
        servers = defaultdict(list)
        for each in awaited:
            servers[each.secret_url.rpartition("/")[0], each.access_token].append(each)
        for server, its in servers.items():
            if batches := self._batches_to_look_at(server, its):
                errands["fetch", *server] = partial(self._fetch_batches, server, batches)
        return errands

    def _may_ring(self, push: Push, now_s: int) -> bool:
        """A push that was held up rings neither at night nor on a later day."""
        if now_s - push.asked.at_s <= RING_WITHIN_S:
            return True
        at = push.asked.prompt.at
        now = stored_time(now_s, 0).astimezone(at.tzinfo)
        return now.date() == at.date() and not self._site.settings.prompts.is_night(now.time())

    def _batches_to_look_at(self, server: Server, newest_first: list[Awaited]) -> Batches:
        """Only the first batch holds fresh pushes, so the others are seldom asked for."""
        (least_s, most_s), batches = _LOOK_BOUNDS_S, {}
        for first in range(0, len(newest_first), ntfy.TOPICS_AT_ONCE):
            batch = newest_first[first : first + ntfy.TOPICS_AT_ONCE]
            wait_s = min(max(batch[0].age_s / _LOOKS_PER_AGE, least_s), most_s)
            if time.monotonic() - self._looked_s.get((server, first), -math.inf) >= wait_s:
                batches[first] = [each.channel_id for each in batch]
        return batches

    def _send(self, push: Push) -> None:
        site = self._site
        if not self._may_ring(push, site.now_s):  # it may have waited for its turn
            return
        with site.store.write() as connection:
            # An answer, a snooze or a withdrawal may have had the lock first.
            is_due = push in pushes.due_pushes(connection, site.now_s, push.channel_id)
            secret = pushes.claim_push(connection, push, site.now_s) if is_due else None
            if secret is None:
                return
            [channel] = read_channels(connection, id=push.channel_id)
            named = select(schema.wearers.c.name).filter_by(id=channel.wearer_id)
            name = connection.execute(named).scalar_one()
        problem = None
        try:
            send(channel, prompt_message(channel, name, push.asked.prompt, secret, site.url))
        except PushFailed as error:
            problem = str(error)
            if problem != channel.problem:
                log.warning("A push failed, and will be tried again. %s", problem)
        with site.store.write() as connection:
            pushes.settle_push(connection, push, site.now_s, is_sent=problem is None)
            note_outcome(connection, channel, problem, site.now_s)

    def _fetch_batches(self, server: Server, batches: Batches) -> None:
        for first, ids in batches.items():
            self._looked_s[server, first] = time.monotonic()
            with self._site.store.read() as connection:
                channels = channels_with_ids(connection, ids)
            if channels:
                self._fetch_answers(channels)

    def _fetch_answers(self, channels: list[Channel]) -> None:
        problem = None
        try:
            for reply in ntfy.read_replies(channels):
                self._take_reply(reply)
        except PushFailed as error:
            problem = f"{_NOT_FETCHED} {error}"
        for channel in channels:
            # Why a push failed matters more, and only a push that goes out clears it.
            is_ours = channel.problem is None or channel.problem.startswith(_NOT_FETCHED)
            if is_ours and problem != channel.problem:
                with self._site.store.write() as connection:
                    if read_channels(connection, id=channel.id, problem=channel.problem):
                        change_channel(connection, channel, problem=problem)

    def _take_reply(self, reply: ntfy.Reply) -> None:
        store, used_s = self._site.store, min(reply.tapped_s, self._site.now_s)
        with store.read() as connection:  # most replies are old, and need no lock
            if pushes.find_link(connection, reply.secret, used_s) is None:
                return
        with store.write() as connection:
            if link := pushes.find_link(connection, reply.secret, used_s):
                answer = Answer(reply.verdict)
                answer_prompt(connection, link.wearer_id, link.at_s, answer, now_s=used_s)
                log_access(connection, "Someone with a push", "changed", "Answer", link.wearer_id)


async def carry_pushes(site: Site) -> None:
    await Courier(site).run()
