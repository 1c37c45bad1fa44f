"""What a gateway still owes its hub. None of it says anything about a child."""

from sqlalchemy import BigInteger, Boolean, Column, ForeignKey, Integer, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

# A hub knows a wearer by a random `uid`, since a restored or new gateway counts ids afresh.
# A trigger adds the row. It outlives an erasure, as the means to tell a hub of it.
uplink_wearers = Table(
    "uplink_wearers",
    metadata,
    Column("uid", Text, primary_key=True),
    Column("wearer_id", Integer, ForeignKey("wearers.id", ondelete="SET NULL"), unique=True),
    Column("hub", Text),  # the last hub that the wearer was shared with
    Column("is_erasure_sent", Boolean),
    info={"bookkeeping": True},
)

# Notes that a wearer's rows of one kind have changed, from `first_key` to `last_key`.
outbox = Table(
    "outbox",
    metadata,
    wearer_column(),
    Column("kind", Text, primary_key=True),
    Column("bucket", BigInteger, primary_key=True),  # changes in one bucket share a note
    Column("first_key", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    Column("noted_s", BigInteger, nullable=False),
    Column("stamp", BigInteger, nullable=False),  # random, and new with each change
    info={"bookkeeping": True},
    sqlite_with_rowid=False,
)
