"""Which files have been imported."""

from sqlalchemy import BigInteger, Column, Table, Text

from stillwatch_edge.store.schema import metadata, wearer_column

imports = Table(
    "imports",
    metadata,
    wearer_column(),
    Column("sha256", Text, primary_key=True),
    Column("first_ns", BigInteger, nullable=False),
    Column("imported_s", BigInteger, nullable=False),
)
