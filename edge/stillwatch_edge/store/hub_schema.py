"""Which site a hub's wearers and records came from. On a gateway these tables are empty."""

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, LargeBinary, Table, Text

from stillwatch_edge.store.accounts_schema import accounts
from stillwatch_edge.store.schema import metadata, wearer_column


def _site_column(*, primary_key: bool) -> Column[int]:
    owner = ForeignKey("sites.id", ondelete="CASCADE")
    return Column("site_id", Integer, owner, primary_key=primary_key, nullable=False)


sites = Table(
    "sites",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("login_key", Text),  # the public key that signed its login; null once revoked
    Column("heard_s", BigInteger),  # when the cluster took its newest stored message
    Column("refused", BigInteger, nullable=False, default=0),  # messages that could not be stored
)

# An account that sees all of a site's children, later ones included.
site_grants = Table(
    "site_grants",
    metadata,
    Column("account_id", Integer, ForeignKey(accounts.c.id, ondelete="CASCADE"), primary_key=True),
    _site_column(primary_key=True),
)

# A row without a wearer marks an erasure, and keeps late records out.
site_wearers = Table(
    "site_wearers",
    metadata,
    _site_column(primary_key=True),
    Column("uid", Text, primary_key=True),
    Column("wearer_id", Integer, ForeignKey("wearers.id", ondelete="SET NULL"), unique=True),
    info={"bookkeeping": True},
)

site_cards = Table(
    "site_cards",
    metadata,
    _site_column(primary_key=True),
    Column("name", Text, primary_key=True),  # the model's versioned name
    Column("version", BigInteger, nullable=False),
    Column("card", Text, nullable=False),  # JSON
)

# The version of each stored or deleted record.
record_versions = Table(
    "record_versions",
    metadata,
    wearer_column(),
    Column("kind", Text, primary_key=True),
    Column("key", BigInteger, primary_key=True),
    Column("version", BigInteger, nullable=False),
    info={"bookkeeping": True},
)

refused_messages = Table(
    "refused_messages",
    metadata,
    Column("id", Integer, primary_key=True),
    _site_column(primary_key=False),
    Column("received_s", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
    Column("payload", LargeBinary),  # null if it named a child who has been erased
    Index(None, "site_id"),
)
