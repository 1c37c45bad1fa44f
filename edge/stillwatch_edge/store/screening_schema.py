"""School screenings. A child's name and data are in `pupils` and `pupil_tallies` alone."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from stillwatch_edge.store.schema import metadata, wearer_column


def _screening_column(*, primary_key: bool) -> Column[int]:
    owner = ForeignKey("screenings.id", ondelete="CASCADE")
    return Column("screening_id", Integer, owner, primary_key=primary_key, nullable=False)


screenings = Table(
    "screenings",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("title", Text, nullable=False),
    Column("tz", Text, nullable=False),
    Column("timetable", Text, nullable=False),  # JSON: periods, each with its date
    Column("is_live", Boolean, nullable=False),  # false for loggers, whose files are uploaded
    sqlite_autoincrement=True,
)

screening_staff = Table(
    "screening_staff",
    metadata,
    _screening_column(primary_key=True),
    Column("account_id", Integer, ForeignKey("accounts.id", ondelete="CASCADE"), primary_key=True),
)

# A wearer belongs to one screening, since a guardian's consent is for that one.
pupils = Table(
    "pupils",
    metadata,
    wearer_column(),
    _screening_column(primary_key=False),
    Column("name", Text, nullable=False),  # the roster's; a wearer's name must be unique
    Column("pseudonym", Text, nullable=False),
    Column("class_name", Text, nullable=False),
    Column("sex", Text),
    Column("grade", Double),
    Column("absent", Boolean, nullable=False),
    Column("device", Text, nullable=False),  # a device's name or a logger's serial number
    Column("files", Text, nullable=False),  # JSON: the file names that the roster gives
    Index(None, "screening_id"),
)

# Sums by the half minute of the timetabled hours. An upload itself is not kept.
pupil_tallies = Table(
    "pupil_tallies",
    metadata,
    wearer_column(),
    Column("bins", LargeBinary, nullable=False),  # rows of `classroom.tally.BIN`
    Column("frame_id", BigInteger, nullable=False),  # the newest frame that is counted in them
    Column("notes", Text, nullable=False),  # JSON
)
