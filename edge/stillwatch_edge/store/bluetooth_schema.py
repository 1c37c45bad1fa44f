"""Which devices are reached by Bluetooth, and how their links stand."""

from sqlalchemy import BigInteger, Column, Integer, Table, Text

from stillwatch_edge.store.schema import device_column, metadata

bluetooth_links = Table(
    "bluetooth_links",
    metadata,
    device_column(),
    Column("address", Text, nullable=False, unique=True),
    Column("kind", Text),  # learnt at the first connection
    Column("state", Text, nullable=False),
    Column("problem", Text),
    Column("changed_s", BigInteger),
    Column("battery_percent", Integer),
    Column("clock", Text),  # JSON: what dates a watch's backlog after the gateway restarts
)
