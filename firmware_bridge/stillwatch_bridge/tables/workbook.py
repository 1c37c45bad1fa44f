"""An Excel workbook, turned into the text that its sheets would save as."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, time, timedelta

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.source import Source, TooLarge

# A sheet is held in memory, and takes about a second for each 5 MB of its XML.
MAX_WORKBOOK_BYTES = 64 << 20
MAX_COLUMNS = 256
MAX_SHEETS = 20
_EXCEL_ROWS = 1 << 20
_LEAST_ROW_BYTES = 16  # as a row takes in XML
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(members: Mapping[str, Source]) -> bool:
    return "xl/workbook.xml" in members


def refuse_other_spreadsheets(source: Source) -> None:
    if source.head.startswith(_OLD_EXCEL) or b"opendocument.spreadsheet" in source.head[:100]:
        raise BadInput(
            f"{source.name} is an .xls or .ods spreadsheet, or has a password. "
            "Save it as .xlsx or CSV."
        )


def sheets(source: Source, members: Mapping[str, Source]) -> list[Source]:
    """Return each visible sheet as CSV, with its rows on the lines of the same number."""
    if source.limits.listed_bytes > MAX_WORKBOOK_BYTES:
        raise _too_large(source)
    try:
        if source.damaged:  # whole sheets may be missing
            raise zipfile.BadZipFile(source.name)
        texts = list(_sheet_texts(source, members))
    except TooLarge:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise BadInput(
            f"{source.name} is a workbook that cannot be read. Save it again, as .xlsx or CSV."
        ) from error
    return [Source.of_bytes(text.encode(), source.name) for text in texts or [""]]


def _too_large(source: Source) -> TooLarge:
    return TooLarge(
        f"{source.name} unpacks to more than {MAX_WORKBOOK_BYTES >> 20} MB, the limit for a "
        "workbook. Save it as CSV."
    )


def _unpacked(source: Source, members: Mapping[str, Source]) -> io.BytesIO:
    """openpyxl unpacks a file in one go, however much larger it is than its archive says."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            with archive.open(name, "w") as file:
                for block in member.blocks(1 << 20):
                    file.write(block)
                    if content.tell() > MAX_WORKBOOK_BYTES:
                        raise _too_large(source)
            if member.damaged:
                raise zipfile.BadZipFile(name)
    return content


def _sheet_texts(source: Source, members: Mapping[str, Source]) -> Iterator[str]:
    import openpyxl

    # A few bytes can name a long shared text, or a cell beyond a million empty ones.
    size = 0
    with _unpacked(source, members) as file, warnings.catch_warnings(action="ignore"):
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in workbook.worksheets[:MAX_SHEETS]:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs state them wrongly
            writer = csv.writer(text := io.StringIO())
            for row in sheet.iter_rows(max_row=_EXCEL_ROWS, values_only=True):
                cells = [_cell_text(value) for value in row[:MAX_COLUMNS]]
                size += _LEAST_ROW_BYTES + len(row) + sum(map(len, cells))
                if size > MAX_WORKBOOK_BYTES:
                    raise _too_large(source)
                writer.writerow(cells)
            if (content := text.getvalue()).strip():
                yield content


def _cell_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
