"""Sends the pushes that are due, and fetches the answers that wait at ntfy.

All that it knows is in the store, so it carries on after a restart, and several may run at once.
"""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import DBAPIError

from stillwatch_edge.store import pushes
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.answers import Answer, answer_prompt
from stillwatch_edge.store.channels import Channel, ChannelKind, change_channel, read_channels
from stillwatch_edge.store.pushes import Push
from stillwatch_edge.store.records import RING_WITHIN_S, stored_time
from stillwatch_edge.store.roster import all_wearers
from stillwatch_server.parent.push import ntfy
from stillwatch_server.parent.push.message import PushFailed, prompt_message
from stillwatch_server.parent.push.setup import note_outcome, send
from stillwatch_server.web.site import Site

_TICK_S = 1
_MOST_ERRANDS = 16
# ntfy allows a burst of 60 requests, then one in 5 s. Most answers come soon after their push,
# so the wait between two looks grows with the push's age.
_LOOK_BOUNDS_S, _LOOKS_PER_AGE = (3, 60), 15
_NOT_FETCHED = "Answers cannot be collected just now."

Errands = dict[tuple[object, ...], Callable[[], None]]

log = logging.getLogger("stillwatch.push")


class Courier:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._looked_s: dict[tuple[str, str], float] = {}
        self._threads: dict[tuple[object, ...], threading.Thread] = {}

    async def run(self) -> None:
        wake = asyncio.Event()
        if service := self._site.service:
            service.gateway.listeners.append(lambda step: wake.set() if step.prompts else None)
        while True:
            wake.clear()
            await asyncio.to_thread(_carefully, self._start_errands)
            with suppress(TimeoutError):
                await asyncio.wait_for(wake.wait(), _TICK_S)

    def errands(self) -> Errands:
        """Return the work that is due: one errand for each channel, and for each ntfy server."""
        now_s = self._site.now_s
        with self._site.store.read() as connection:
            channels = {channel.id: channel for channel in read_channels(connection)}
            if not channels:
                return {}
            due = pushes.due_pushes(connection, now_s)
            awaited = pushes.awaited_channels(connection, now_s)
        errands: Errands = {}
        for push in due:
            if self._may_ring(push, now_s):
                errands.setdefault(("send", push.channel_id), partial(self._send, push))
        servers = defaultdict(list)
        for channel in map(channels.__getitem__, awaited):
            if channel.kind == ChannelKind.NTFY:
                servers[ntfy.server_of(channel), channel.access_token].append(channel)
        for server, its in servers.items():
            if self._is_time_to_look(server, min(awaited[channel.id] for channel in its)):
                errands["fetch", *server] = partial(self._fetch_answers, server, its)
        return errands

    def _start_errands(self) -> None:
        # Threads of their own: a service that hangs must not use up those that scoring runs on,
        # nor delay a stop.
        self._threads = {key: each for key, each in self._threads.items() if each.is_alive()}
        for key, errand in self.errands().items():
            if key not in self._threads and len(self._threads) < _MOST_ERRANDS:
                self._threads[key] = threading.Thread(target=_carefully, args=[errand], daemon=True)
                self._threads[key].start()

    def _may_ring(self, push: Push, now_s: int) -> bool:
        """A push that was held up rings neither at night nor on a later day."""
        if now_s - push.asked.at_s <= RING_WITHIN_S:
            return True
        at = push.asked.prompt.at
        now = stored_time(now_s, 0).astimezone(at.tzinfo)
        return now.date() == at.date() and not self._site.settings.prompts.is_night(now.time())

    def _is_time_to_look(self, server: tuple[str, str], age_s: int) -> bool:
        least_s, most_s = _LOOK_BOUNDS_S
        wait_s = min(max(age_s / _LOOKS_PER_AGE, least_s), most_s)
        return server not in self._looked_s or time.monotonic() - self._looked_s[server] >= wait_s

    def _send(self, push: Push) -> None:
        site = self._site
        with site.store.write() as connection:
            # An answer, a snooze or a withdrawal may have had the lock first.
            is_due = push in pushes.due_pushes(connection, site.now_s)
            secret = pushes.claim_push(connection, push, site.now_s) if is_due else None
            if secret is None:
                return
            [channel] = read_channels(connection, id=push.channel_id)
            names = {each.id: each.name for each in all_wearers(connection)}
        name, problem = names[channel.wearer_id], None
        try:
            send(channel, prompt_message(channel, name, push.asked.prompt, secret, site.url))
        except PushFailed as error:
            problem = str(error)
            if problem != channel.problem:
                log.warning("A push failed, and will be tried again. %s", problem)
        with site.store.write() as connection:
            pushes.settle_push(connection, push, site.now_s, is_sent=problem is None)
            note_outcome(connection, channel, problem, site.now_s)

    def _fetch_answers(self, server: tuple[str, str], channels: list[Channel]) -> None:
        self._looked_s[server] = time.monotonic()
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


def _carefully(errand: Callable[[], None]) -> None:
    """Whatever fails here is due again later, and must not end the gateway."""
    try:
        errand()
    except DBAPIError as error:
        log.debug("Pushes wait for the store: %s", error.orig)
    except Exception:
        log.exception("Pushing failed")
