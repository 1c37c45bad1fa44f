"""The gateway's tables. A change here needs a migration in `migrations/versions`.

Columns that end in `_s` or `_ns` hold Unix time. Erasing a wearer cascades to all that is theirs.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def wearer_column(*, primary_key: bool = True) -> Column[int]:
    owner = ForeignKey("wearers.id", ondelete="CASCADE")
    return Column("wearer_id", Integer, owner, primary_key=primary_key, nullable=False)


def device_column(*, primary_key: bool = True) -> Column[str]:
    owner = ForeignKey("devices.name", ondelete="CASCADE")
    return Column("device", Text, owner, primary_key=primary_key, nullable=False)


# Facts about the gateway itself, by name.
facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

wearers = Table(
    "wearers",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("tz", Text, nullable=False),
    Column("group_name", Text),
    Column("simulated", Boolean, nullable=False),
    Column("prompted", Boolean, nullable=False, default=True),  # false for a school's screening
    Column("threshold_raise", Double, nullable=False, default=0),  # in logits of risk
    Column("withdrawn_s", BigInteger),  # while consent is withdrawn, nothing is taken in
    sqlite_autoincrement=True,  # an erased wearer's id must never come to mean another child
)

consents = Table(
    "consents",
    metadata,
    Column("id", Integer, primary_key=True),
    wearer_column(primary_key=False),
    Column("given_s", BigInteger, nullable=False),
    Column("text", Text, nullable=False),
    Index(None, "wearer_id"),
)

logins = Table(
    "logins",
    metadata,
    Column("username", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
)

devices = Table(
    "devices",
    metadata,
    Column("name", Text, primary_key=True),
    Column("username", Text, ForeignKey("logins.username"), nullable=False),
    Column("heard_s", BigInteger),
    Column("rate_hz", Double),
)

# Who wore a device from when. A spell without a wearer belongs to nobody, and is not taken in.
assignments = Table(
    "assignments",
    metadata,
    device_column(),
    Column("from_ns", BigInteger, primary_key=True),
    Column("wearer_id", Integer, ForeignKey("wearers.id", ondelete="SET NULL")),
)

# How often each thing went wrong. Unknown devices share the empty name.
incidents = Table(
    "incidents",
    metadata,
    Column("device", Text, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
)

streams = Table(
    "streams",
    metadata,
    device_column(),
    Column("boot", Text, primary_key=True),  # a device may use all 64 bits
    Column("next_seq", BigInteger, nullable=False),
    Column("newest_ns", BigInteger, nullable=False),
    Column("missing", Text, nullable=False),  # JSON: the ranges of `seq` that were given up on
)

# Frames that came before their turn.
held_frames = Table(
    "held_frames",
    metadata,
    device_column(),
    Column("boot", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    wearer_column(primary_key=False),
    Column("payload", LargeBinary, nullable=False),  # from `Message.pack`
)

# The journal. Ids rise in the order in which the frames were scored.
frames = Table(
    "frames",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    wearer_column(primary_key=False),
    Column("device", Text, nullable=False),
    Column("first_ns", BigInteger, nullable=False),
    Column("last_ns", BigInteger, nullable=False),
    Column("received_s", BigInteger, nullable=False),
    Column("live", Boolean, nullable=False),  # false if it came behind the wearer's newest sample
    Column("payload", LargeBinary, nullable=False),
    Index(None, "wearer_id", "id"),
    Index(None, "wearer_id", "first_ns"),
    Index(None, "received_s"),
)

# A wearer's pipeline as it stood after frame `frame_id`.
checkpoints = Table(
    "checkpoints",
    metadata,
    wearer_column(),
    Column("frame_id", BigInteger, nullable=False),
    Column("is_flushed", Boolean, nullable=False),  # whether its open minute has been stored
    Column("state", LargeBinary, nullable=False),
)

# Spans that got frames late, and are still to be scored again from the journal.
stale_spans = Table(
    "stale_spans",
    metadata,
    wearer_column(),
    Column("first_ns", BigInteger, primary_key=True),
    Column("last_ns", BigInteger, nullable=False),
)

minutes = Table(
    "minutes",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("utc_offset", Integer, nullable=False),  # in seconds
    Column("date", Date, nullable=False),
    Column("coverage", Double, nullable=False),
    Column("context", Text, nullable=False),
    Column("p_quiet", Double),
    Column("risk_if_quiet", Double),
    Column("model", Text),
    Column("drivers", Text, nullable=False),  # JSON
    Index(None, "wearer_id", "date"),
)

slots = Table(
    "slots",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("utc_offset", Integer, nullable=False),
    Column("date", Date, nullable=False),
    Column("context", Text, nullable=False),
    Column("quiet_minutes", Integer, nullable=False),
    Column("risk", Double),
    Column("model", Text),
)

slot_features = Table(
    "slot_features",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("window_count", Integer, nullable=False),
    Column("means", LargeBinary, nullable=False),  # 216 little-endian float32
    Column("quiet_means", LargeBinary),  # the same over the windows of its quiet minutes
)

days = Table(
    "days",
    metadata,
    wearer_column(),
    Column("date", Date, primary_key=True),
    Column("worn_minutes", Integer, nullable=False),
    Column("quiet_minutes", Integer, nullable=False),
    Column("risk", Double),
    Column("valid", Boolean, nullable=False),
    Column("model", Text),
)

prompts = Table(
    "prompts",
    metadata,
    wearer_column(),
    Column("at_s", BigInteger, primary_key=True),
    Column("utc_offset", Integer, nullable=False),
    Column("date", Date, nullable=False),
    Column("risk", Double, nullable=False),
    Column("reason", Text, nullable=False),
    Column("model", Text),
    Column("rings", Boolean, nullable=False),  # false for an episode that was old when scored
)
