"""Which prompts are still to be pushed, the links that answer them, and snoozing.

Nothing queues a push. A prompt is due on a channel until a row says that it was sent, so no
crash between scoring and sending can lose one.
"""

import secrets
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    and_,
    bindparam,
    delete,
    func,
    insert,
    or_,
    select,
    update,
)

from stillwatch_edge.store import labelled, schema
from stillwatch_edge.store.accounts import Account, is_granted
from stillwatch_edge.store.answers import AnsweredPrompt, answered_prompt
from stillwatch_edge.store.channels import ChannelKind
from stillwatch_edge.store.database import insert_into, upsert
from stillwatch_edge.store.push_schema import answer_links, push_channels, pushes, snoozes
from stillwatch_edge.store.records import RING_WITHIN_S
from stillwatch_edge.store.tokens import digest

# ntfy keeps a message this long by default. A push is tried, and its link works, for as long.
LIFE_S = 12 * 3600
# A sender that dies leaves its push to the next after this long.
_LEASE_S = 60
_FIRST_RETRY_S, _LONGEST_RETRY_S = 5, 300
_NOW_S = bindparam("now_s", type_=BigInteger)


@dataclass(frozen=True)
class Push:
    channel_id: int
    asked: AnsweredPrompt
    tries: int


@dataclass(frozen=True)
class Link:
    channel_id: int
    wearer_id: int
    at_s: int


class Awaited(NamedTuple):
    """An ntfy channel that an answer may yet come from, and the age of its newest link."""

    channel_id: int
    secret_url: str
    access_token: str
    age_s: int


def due_pushes(connection: Connection, now_s: int, channel_id: int | None = None) -> list[Push]:
    """Return the pushes of unanswered prompts that are due and not snoozed, oldest first."""
    query = _due_query(is_for_one=channel_id is not None)
    rows = connection.execute(query, {"now_s": now_s, "channel_id": channel_id})
    return [Push(row.channel_id, answered_prompt(row), row.tries or 0) for row in rows]


@cache  # it runs all day, and building it costs more than running it
def _due_query(*, is_for_one: bool) -> Select[*tuple[Any, ...]]:
    asked, channel = labelled.prompts.c, push_channels.c
    its_push = and_(pushes.c.channel_id == channel.id, pushes.c.at_s == asked.at_s)
    if is_for_one:
        chosen = channel.id == bindparam("channel_id")
    else:  # the join says as much, but SQLite would read every prompt that there has ever been
        chosen = asked.wearer_id.in_(select(push_channels.alias().c.wearer_id))
    return (
        select(labelled.prompts, channel.id.label("channel_id"), pushes.c.tries)
        .select_from(push_channels)
        .join(schema.wearers)
        .join(labelled.prompts, asked.wearer_id == channel.wearer_id)
        .outerjoin(pushes, its_push)
        .where(chosen, _is_waiting(), schema.wearers.c.withdrawn_s.is_(None))
        .where(asked.at_s + RING_WITHIN_S >= channel.created_s)
        .where(or_(pushes.c.tries.is_(None), pushes.c.due_s <= _NOW_S))
        .order_by(asked.at_s)
    )


def newest_waiting(connection: Connection, account: Account, now_s: int) -> AnsweredPrompt | None:
    """Return the newest prompt about an account's children that is fresh, open and not snoozed."""
    row = connection.execute(_waiting_query(account), {"now_s": now_s}).first()
    return answered_prompt(row) if row else None


@lru_cache(maxsize=256)  # every open page asks, again and again
def _waiting_query(account: Account) -> Select[*tuple[Any, ...]]:
    asked, wearer_id = labelled.prompts.c, schema.wearers.c.id
    # Naming the children, even if it is all of them, lets the key skip their older prompts.
    theirs = asked.wearer_id.in_(select(wearer_id).where(is_granted(account, wearer_id)))
    query = select(labelled.prompts).where(theirs, _is_waiting())
    return query.order_by(asked.at_s.desc()).limit(1)


def _is_waiting() -> ColumnElement[bool]:
    asked = labelled.prompts.c
    snoozed = select(snoozes.c.wearer_id).where(snoozes.c.until_s > _NOW_S)
    is_fresh = asked.at_s > _NOW_S - LIFE_S
    return and_(asked.rings, is_fresh, asked.verdict.is_(None), asked.wearer_id.not_in(snoozed))


def claim_push(connection: Connection, push: Push, now_s: int) -> str | None:
    """Take a push for sending, and return its link's secret. None if another sender has it."""
    key = {"channel_id": push.channel_id, "at_s": push.asked.at_s}
    taken = {"tries": push.tries + 1, "due_s": now_s + _LEASE_S}
    statement = insert_into(pushes).values(key | taken)
    claim = statement.on_conflict_do_update(
        list(pushes.primary_key), set_=taken, where=pushes.c.tries == push.tries
    )
    if connection.execute(claim.returning(pushes.c.tries)).first() is None:
        return None
    # An earlier try may have arrived though it seemed to fail, so its link stays good.
    secret = secrets.token_urlsafe(32)
    link = {"token_hash": digest(secret), "expires_s": now_s + LIFE_S}
    connection.execute(insert(answer_links).values(wearer_id=push.asked.wearer_id, **key, **link))
    connection.execute(delete(answer_links).where(answer_links.c.expires_s < now_s - LIFE_S))
    return secret


def settle_push(connection: Connection, push: Push, now_s: int, *, is_sent: bool) -> None:
    wait_s = min(_FIRST_RETRY_S * 2 ** min(push.tries, 16), _LONGEST_RETRY_S)
    mine = update(pushes).filter_by(
        channel_id=push.channel_id, at_s=push.asked.at_s, tries=push.tries + 1
    )
    connection.execute(mine.values(due_s=None if is_sent else now_s + wait_s))


def find_link(connection: Connection, secret: str, used_s: int) -> Link | None:
    """Return what a link answers, if it was still good when it was used."""
    query = select(*answer_links.c["channel_id", "wearer_id", "at_s"])
    query = query.filter_by(token_hash=digest(secret)).where(answer_links.c.expires_s > used_s)
    row = connection.execute(query).first()
    return Link(*row) if row else None


def awaited_channels(connection: Connection, now_s: int) -> list[Awaited]:
    """Return the channels whose answers are to be fetched, the one with the newest link first.

    An answer given just before its link expired may wait at ntfy while the gateway is off.
    """
    return list(map(Awaited._make, connection.execute(_awaited_query(), {"now_s": now_s})))


@cache
def _awaited_query() -> Select[*tuple[Any, ...]]:
    links, channel = answer_links.c, push_channels.c["id", "secret_url", "access_token"]
    age_s = (_NOW_S + LIFE_S - func.max(links.expires_s)).label("age_s")
    return (
        select(*channel, age_s)
        .join_from(answer_links, push_channels)
        .where(push_channels.c.kind == ChannelKind.NTFY.value, links.expires_s > _NOW_S - LIFE_S)
        .group_by(*channel)
        .order_by(age_s, channel.id)
    )


def snooze(connection: Connection, wearer_id: int, until_s: int, *, now_s: int) -> None:
    """Hold a child's pushes until then. The latest prompt, if still open, is then pushed again."""
    upsert(connection, snoozes, [{"wearer_id": wearer_id, "until_s": until_s}])
    latest = select(func.max(schema.prompts.c.at_s)).filter_by(wearer_id=wearer_id, rings=True)
    theirs = pushes.c.channel_id.in_(select(push_channels.c.id).filter_by(wearer_id=wearer_id))
    again = update(pushes).where(theirs, pushes.c.at_s == latest.scalar_subquery())
    # Counting a try keeps a sender that is still at work from marking the reminder as sent.
    connection.execute(again.values(due_s=now_s, tries=pushes.c.tries + 1))


def end_snooze(connection: Connection, wearer_id: int) -> None:
    connection.execute(delete(snoozes).filter_by(wearer_id=wearer_id))


def snoozed_until_s(connection: Connection, wearer_id: int, now_s: int) -> int | None:
    query = select(snoozes.c.until_s).filter_by(wearer_id=wearer_id)
    until_s: int | None = connection.scalar(query.where(snoozes.c.until_s > now_s))
    return until_s
