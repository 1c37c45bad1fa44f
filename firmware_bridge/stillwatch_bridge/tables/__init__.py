"""The one way of reading tables: as people, spreadsheets and loggers write them."""

from stillwatch_bridge.tables.rows import Row, read_rows
from stillwatch_bridge.tables.values import parse_clock
from stillwatch_bridge.tables.writer import safe_cell, write_csv

__all__ = ["Row", "parse_clock", "read_rows", "safe_cell", "write_csv"]
