"""The places that a child's prompts are pushed to."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

from sqlalchemy import Connection, delete, insert, select, update

from stillwatch_edge.store.push_schema import answer_links, push_channels

REPLY_PREFIX = "stillwatch-reply-"
# A channel is sent the prompts from its `created_s` on. A paused one begins in the year 36812.
_PAUSED_S = 2**40


class ChannelKind(StrEnum):
    NTFY = "ntfy"
    APPRISE = "apprise"


@dataclass(frozen=True, kw_only=True)
class NewChannel:
    """The columns of `push_channels` that an owner's choices settle."""

    kind: str
    secret_url: str = field(repr=False)
    access_token: str = field(default="", repr=False)
    secret_reply_topic: str = field(default="", repr=False)
    link_base: str = ""
    shows_name: bool = False
    shows_score: bool = False


@dataclass(frozen=True, kw_only=True)
class Channel(NewChannel):
    id: int
    wearer_id: int
    created_s: int
    sent_s: int | None
    problem: str | None

    @property
    def is_paused(self) -> bool:
        return self.created_s == _PAUSED_S


def new_topic() -> str:
    return f"stillwatch-{secrets.token_hex(12)}"


def new_reply_topic() -> str:
    return REPLY_PREFIX + secrets.token_hex(16)


def add_channel(connection: Connection, wearer_id: int, new: NewChannel, *, now_s: int) -> Channel:
    statement = insert(push_channels).values(wearer_id=wearer_id, created_s=now_s, **vars(new))
    return Channel(**connection.execute(statement.returning(push_channels)).one()._asdict())


def read_channels(connection: Connection, **matching: object) -> list[Channel]:
    query = select(push_channels).filter_by(**matching).order_by("id")
    return [Channel(**row._asdict()) for row in connection.execute(query)]


def channels_with_ids(connection: Connection, ids: Collection[int]) -> list[Channel]:
    query = select(push_channels).where(push_channels.c.id.in_(ids)).order_by("id")
    return [Channel(**row._asdict()) for row in connection.execute(query)]


def change_channel(connection: Connection, channel: Channel, **values: object) -> None:
    connection.execute(update(push_channels).filter_by(id=channel.id).values(**values))


def shut_out(connection: Connection, lost: Collection[int], kept: Collection[int]) -> None:
    """Cut off the phone of someone who has lost access to some children, and kept others.

    Nothing says whose phone a channel reaches, and a family shares its topic. So each address
    that they may have is paused, also where it serves a child who never was theirs.
    """
    channels = read_channels(connection)
    known = {channel.secret_url for channel in channels if channel.wearer_id in lost}
    for channel in channels:
        if channel.secret_url in known and channel.wearer_id not in kept:
            _pause_channel(connection, channel)


def _pause_channel(connection: Connection, channel: Channel) -> None:
    change_channel(connection, channel, created_s=_PAUSED_S)
    connection.execute(delete(answer_links).filter_by(channel_id=channel.id))
    if channel.kind == ChannelKind.NTFY:
        url = f"{channel.secret_url.rpartition('/')[0]}/{new_topic()}"
        change_channel(connection, channel, secret_url=url, secret_reply_topic=new_reply_topic())


def resume_channel(connection: Connection, channel: Channel, *, now_s: int) -> None:
    """Push new prompts again. Those of the pause stay on the page."""
    paused = update(push_channels).filter_by(id=channel.id, created_s=_PAUSED_S)
    connection.execute(paused.values(created_s=now_s))


def remove_channel(connection: Connection, channel: Channel) -> None:
    """Stop its pushes, and with them the links that it was sent."""
    connection.execute(delete(push_channels).filter_by(id=channel.id))
