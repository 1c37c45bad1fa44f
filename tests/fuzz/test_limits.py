"""Inputs that cost far more than their size, which chance seldom builds. Each is refused."""

import sqlite3
from contextlib import closing

import pytest

from tests.firmware_bridge.reading import zipped
from tests.firmware_bridge.test_file_tables import CLEAN
from tests.firmware_bridge.test_table_rows import workbook
from tests.fuzz import containers
from tests.fuzz.harness import REFUSED
from tests.fuzz.test_recordings import read_recording
from tests.fuzz.test_users_files import read_class

UNEVEN_ROWS = b"1,2\n1,2,3\n"


def workbook_of(rows):
    files = containers.files_of(workbook([["wearer"]]))
    sheet, end = "xl/worksheets/sheet2.xml", b"</sheetData>"
    files[sheet] = files[sheet].replace(end, rows + end)
    files["xl/sharedStrings.xml"] = (
        b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        b"<si><t>%s</t></si></sst>" % (b"x" * 32_000)
    )
    files["[Content_Types].xml"] = files["[Content_Types].xml"].replace(
        b"</Types>",
        b'<Override PartName="/xl/sharedStrings.xml" ContentType="application/'
        b'vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"/></Types>',
    )
    return zipped(files)


def workbook_that_understates_its_size():
    files = containers.files_of(workbook([["wearer"], ["Ada"]]))
    return containers.zip_bomb(files, "xl/styles.xml", b" ", len(files["xl/styles.xml"]))


def agd_with_a_computed_column():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(
            """
            CREATE TABLE settings AS SELECT 'epochlength' AS settingName, 1 AS settingValue;
            CREATE TABLE data AS
                WITH RECURSIVE n(i) AS (VALUES (0) UNION SELECT i + 1 FROM n LIMIT 99)
                SELECT 636857314800000000 + i * 10000000 AS dataTimestamp FROM n;
            ALTER TABLE data ADD COLUMN axis1 AS (length(hex(zeroblob(300000000))));
            """
        )
        return database.serialize()


SWOLLEN = {
    "millions of rows": (read_class, lambda: b"wearer\n" + b"a\n" * 8_000_000),
    "one long text in every cell": (
        read_class,
        lambda: workbook_of(b'<row><c t="s"><v>0</v></c></row>' * 50_000),
    ),
    "a cell in the last column of every row": (
        read_class,
        lambda: workbook_of(b'<row><c r="XFD1"><v>1</v></c></row>' * 300_000),
    ),
    "gzip that opens with real rows": (
        read_recording,
        lambda: containers.gzip_bomb(CLEAN.encode() * 50, UNEVEN_ROWS),
    ),
    "zip that states no size": (
        read_recording,
        lambda: containers.zip_bomb({"a.csv": CLEAN.encode()}, "a.csv", UNEVEN_ROWS, 0),
    ),
    "workbook that understates its size": (read_class, workbook_that_understates_its_size),
    "long name for a zone": (read_class, lambda: b"wearer,tz\nAda," + b"x" * 9000),
    "database with a computed column": (read_recording, agd_with_a_computed_column),
}


@pytest.mark.parametrize("name", SWOLLEN)
def test_refusals(name, sandbox, tmp_path):
    read, build = SWOLLEN[name]
    assert sandbox.run(read, build(), tmp_path) == REFUSED
