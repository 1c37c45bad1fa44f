"""An Excel workbook, turned into the text that its sheets would save as."""

import csv
import io
import warnings
from collections.abc import Iterator, Mapping
from datetime import datetime, time, timedelta

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.source import Source, TooLarge

# A sheet is held in memory, and takes about a second for each 5 MB of its XML.
MAX_WORKBOOK_BYTES = 64 << 20
MAX_COLUMNS = 256
MAX_SHEETS = 20
_EXCEL_ROWS = 1 << 20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(members: Mapping[str, Source]) -> bool:
    return "xl/workbook.xml" in members


def refuse_other_spreadsheets(source: Source) -> None:
    if source.head.startswith(_OLD_EXCEL) or b"opendocument.spreadsheet" in source.head[:100]:
        raise BadInput(
            f"{source.name} is an .xls or .ods spreadsheet, or has a password. "
            "Save it as .xlsx or CSV."
        )


def sheets(source: Source) -> list[Source]:
    """Return each visible sheet as CSV, with its rows on the lines of the same number."""
    if source.limits.listed_bytes > MAX_WORKBOOK_BYTES:
        raise TooLarge(
            f"{source.name} unpacks to more than {MAX_WORKBOOK_BYTES >> 20} MB, the limit for a "
            "workbook. Save it as CSV."
        )
    try:
        texts = list(_sheet_texts(source))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise BadInput(
            f"{source.name} is a workbook that cannot be read. Save it again, as .xlsx or CSV."
        ) from error
    return [Source.of_bytes(text.encode(), source.name) for text in texts or [""]]


def _sheet_texts(source: Source) -> Iterator[str]:
    import openpyxl

    with source.on_disk().open("rb") as file, warnings.catch_warnings(action="ignore"):
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in workbook.worksheets[:MAX_SHEETS]:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs state them wrongly
            text = io.StringIO()
            rows = sheet.iter_rows(max_row=_EXCEL_ROWS, values_only=True)
            csv.writer(text).writerows(map(_cell_text, row[:MAX_COLUMNS]) for row in rows)
            if text.getvalue().strip():
                yield text.getvalue()


def _cell_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
