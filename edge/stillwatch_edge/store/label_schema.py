"""What parents say, and the records that follow from it.

The detector's tables are never changed by a label. The `corrected_` tables hold the rows that
differ, and can always be made again from the minutes and the labels.
"""

from sqlalchemy import BigInteger, Boolean, Column, Date, Double, Index, Integer, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

# An answer speaks of the prompt's episode: the minutes that start from `first_s` to `last_s`.
answers = Table(
    "answers",
    metadata,
    wearer_column(),
    Column("at_s", BigInteger, primary_key=True),  # the prompt's
    Column("verdict", Text, nullable=False),
    Column("activity", Text),
    Column("note", Text, nullable=False),
    Column("answered_s", BigInteger, nullable=False),
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
)

diary_slots = Table(
    "diary_slots",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("utc_offset", Integer, nullable=False),
    Column("date", Date, nullable=False),
    Column("activity", Text),
    Column("place", Text),
    Column("medicated", Boolean),  # null where the day's value holds
    Index(None, "wearer_id", "date"),
)

diary_days = Table(
    "diary_days",
    metadata,
    wearer_column(),
    Column("date", Date, primary_key=True),
    Column("day_type", Text),
    Column("medicated", Boolean),
)

doses = Table(
    "doses",
    metadata,
    wearer_column(),
    Column("at_s", BigInteger, primary_key=True),
    Column("medicine", Text, primary_key=True),
    Column("amount", Text, nullable=False),
    Column("utc_offset", Integer, nullable=False),
    Column("date", Date, nullable=False),
)

corrected_minutes = Table(
    "corrected_minutes",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("date", Date, nullable=False),
    Column("context", Text, nullable=False),
    Index(None, "wearer_id", "date"),
)

corrected_slots = Table(
    "corrected_slots",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("date", Date, nullable=False),
    Column("context", Text, nullable=False),
    Column("quiet_minutes", Integer, nullable=False),
    Column("risk", Double),
    Column("model", Text),
    Index(None, "wearer_id", "date"),
)

corrected_days = Table(
    "corrected_days",
    metadata,
    wearer_column(),
    Column("date", Date, primary_key=True),
    Column("worn_minutes", Integer, nullable=False),
    Column("quiet_minutes", Integer, nullable=False),
    Column("risk", Double),
    Column("valid", Boolean, nullable=False),
    Column("model", Text),
)
