"""Where pushes go, which have gone, and the links that answer them."""

from sqlalchemy import BigInteger, Boolean, Column, ForeignKey, Index, Integer, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

# A channel is one child's, so that no family hears of another's.
push_channels = Table(
    "push_channels",
    metadata,
    Column("id", Integer, primary_key=True),
    wearer_column(primary_key=False),
    Column("kind", Text, nullable=False),  # ntfy or apprise
    Column("secret_url", Text, nullable=False),  # a topic's URL, or an Apprise URL
    Column("access_token", Text, nullable=False),
    Column("secret_reply_topic", Text, nullable=False),  # where ntfy's buttons post
    Column("link_base", Text, nullable=False),  # the pages' address as a phone knows it, or empty
    Column("shows_name", Boolean, nullable=False),
    Column("shows_score", Boolean, nullable=False),
    Column("created_s", BigInteger, nullable=False),
    Column("sent_s", BigInteger),
    Column("problem", Text),  # why the last try failed
    Index(None, "wearer_id"),
    sqlite_autoincrement=True,
)


def _channel_column(*, primary_key: bool) -> Column[int]:
    owner = ForeignKey("push_channels.id", ondelete="CASCADE")
    return Column("channel_id", Integer, owner, primary_key=primary_key, nullable=False)


pushes = Table(
    "pushes",
    metadata,
    _channel_column(primary_key=True),
    Column("at_s", BigInteger, primary_key=True),  # the prompt's
    Column("tries", Integer, nullable=False),
    Column("due_s", BigInteger),  # null once it is sent
)

# Only a hash is kept, so a copy of the store answers nothing.
answer_links = Table(
    "answer_links",
    metadata,
    Column("token_hash", Text, primary_key=True),
    _channel_column(primary_key=False),
    wearer_column(primary_key=False),
    Column("at_s", BigInteger, nullable=False),
    Column("expires_s", BigInteger, nullable=False),
    Index(None, "wearer_id", "at_s"),
)

snoozes = Table(
    "snoozes",
    metadata,
    wearer_column(),
    Column("until_s", BigInteger, nullable=False),
)
