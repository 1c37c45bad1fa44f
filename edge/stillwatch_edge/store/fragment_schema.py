"""What an installed spectrogram network made of each fragment."""

from sqlalchemy import BigInteger, Column, Date, Double, Index, Integer, LargeBinary, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

fragments = Table(
    "fragments",
    metadata,
    wearer_column(),
    Column("start_s", BigInteger, primary_key=True),
    Column("utc_offset", Integer, nullable=False),
    Column("date", Date, nullable=False),
    Column("minutes", Integer, nullable=False),
    Column("score", Double),
    Column("model", Text, nullable=False),
    Column("occlusion", LargeBinary, nullable=False),  # see `occlusion.pack_map`; may be empty
    Index(None, "wearer_id", "date"),
)
