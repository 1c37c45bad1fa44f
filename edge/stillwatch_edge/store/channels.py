"""The places that a child's prompts are pushed to."""

from dataclasses import dataclass, field
from enum import StrEnum

from sqlalchemy import Connection, delete, insert, select, update

from stillwatch_edge.store.push_schema import push_channels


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


def add_channel(connection: Connection, wearer_id: int, new: NewChannel, *, now_s: int) -> Channel:
    statement = insert(push_channels).values(wearer_id=wearer_id, created_s=now_s, **vars(new))
    return Channel(**connection.execute(statement.returning(push_channels)).one()._asdict())


def read_channels(connection: Connection, **matching: object) -> list[Channel]:
    query = select(push_channels).filter_by(**matching).order_by("id")
    return [Channel(**row._asdict()) for row in connection.execute(query)]


def change_channel(connection: Connection, channel: Channel, **values: object) -> None:
    connection.execute(update(push_channels).filter_by(id=channel.id).values(**values))


def remove_channel(connection: Connection, channel: Channel) -> None:
    """Stop its pushes, and with them the links that it was sent."""
    connection.execute(delete(push_channels).filter_by(id=channel.id))
