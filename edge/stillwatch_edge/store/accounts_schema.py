"""The people who sign in, what they may see, and what they have seen."""

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

accounts = Table(
    "accounts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("folded_name", Text, nullable=False, unique=True),  # phones capitalise as they please
    Column("role", Text, nullable=False),
    Column("password_hash", Text),  # null until an invitation is taken up
    sqlite_autoincrement=True,
)

grants = Table(
    "grants",
    metadata,
    Column("account_id", Integer, ForeignKey("accounts.id", ondelete="CASCADE"), primary_key=True),
    wearer_column(),
)

# Logins, API tokens and links. Only a hash of each secret is kept.
tokens = Table(
    "tokens",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("account_id", Integer, ForeignKey("accounts.id", ondelete="CASCADE")),
    Column("label", Text, nullable=False),
    Column("created_s", BigInteger, nullable=False),
    Column("used_s", BigInteger),
    Column("expires_s", BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

# Recent tries at a password, by the hashes of the name tried and of the address it came from.
login_attempts = Table(
    "login_attempts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name_digest", Text, nullable=False),
    Column("client_digest", Text, nullable=False),
    Column("at_s", BigInteger, nullable=False),
)

access_log = Table(
    "access_log",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("at_s", BigInteger, nullable=False),
    Column("who", Text, nullable=False),  # a name, since the entry outlives the account
    Column("action", Text, nullable=False),
    Column("what", Text, nullable=False),
    Column("wearer_id", Integer, ForeignKey("wearers.id", ondelete="CASCADE")),
    Index(None, "wearer_id", "at_s"),
    sqlite_autoincrement=True,
)
