"""Which prompts are still to be pushed, the links that answer them, and snoozing.

Nothing queues a push. A prompt is due on a channel until a row says that it was sent, so no
crash between scoring and sending can lose one.
"""

import secrets
from dataclasses import dataclass

from sqlalchemy import Connection, and_, delete, func, insert, or_, select, update

from stillwatch_edge.store import labelled, schema
from stillwatch_edge.store.answers import AnsweredPrompt, answered_prompt
from stillwatch_edge.store.database import insert_into, upsert
from stillwatch_edge.store.push_schema import answer_links, push_channels, pushes, snoozes
from stillwatch_edge.store.records import RING_WITHIN_S
from stillwatch_edge.store.tokens import digest

# ntfy keeps a message this long by default. A push is tried, and its link works, for as long.
LIFE_S = 12 * 3600
# A sender that dies leaves its push to the next after this long.
_LEASE_S = 60
_FIRST_RETRY_S, _LONGEST_RETRY_S = 5, 300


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


def due_pushes(connection: Connection, now_s: int) -> list[Push]:
    """Return the pushes of unanswered prompts that are due and not snoozed, oldest first."""
    asked, channel = labelled.prompts.c, push_channels.c
    its_push = and_(pushes.c.channel_id == channel.id, pushes.c.at_s == asked.at_s)
    query = (
        select(labelled.prompts, channel.id.label("channel_id"), pushes.c.tries)
        .select_from(push_channels)
        .join(schema.wearers)
        .join(labelled.prompts, asked.wearer_id == channel.wearer_id)
        .outerjoin(pushes, its_push)
        .outerjoin(snoozes, snoozes.c.wearer_id == channel.wearer_id)
        .where(asked.rings, asked.verdict.is_(None), schema.wearers.c.withdrawn_s.is_(None))
        .where(asked.at_s > now_s - LIFE_S, asked.at_s >= channel.created_s - RING_WITHIN_S)
        .where(or_(pushes.c.tries.is_(None), pushes.c.due_s <= now_s))
        .where(func.coalesce(snoozes.c.until_s, 0) <= now_s)
    )
    rows = connection.execute(query.order_by(asked.at_s))
    return [Push(row.channel_id, answered_prompt(row), row.tries or 0) for row in rows]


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


def awaited_channels(connection: Connection, now_s: int) -> dict[int, int]:
    """Return the channels that an answer may yet come from, each with its newest link's age.

    An answer given just before its link expired may wait at ntfy while the gateway is off.
    """
    links = answer_links.c
    query = select(links.channel_id, func.max(links.expires_s)).group_by(links.channel_id)
    rows = connection.execute(query.where(links.expires_s > now_s - LIFE_S))
    return {channel_id: now_s - (expires_s - LIFE_S) for channel_id, expires_s in rows}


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
