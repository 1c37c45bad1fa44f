import io
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import parse_clock, read_rows, safe_cell, write_csv
from stillwatch_bridge.tables.values import parse_number

ROSTER = "wearer,device,age\nZoë,d1,7.5\nÅsa,d2,9\n"
SEMICOLONS = "wearer;device;age\nZoë;d1;7,5\nÅsa;d2;9\n"


def column(*cells, **options):
    text = "a;b\n" + "".join(f"{cell};-\n" for cell in cells)
    return read_rows(text.encode(), ["a"], name="t.csv", **options)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(ROSTER.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ROSTER.replace("\n", "\r").encode(),
        ROSTER.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ROSTER.replace(",", ", ").encode(),
        ROSTER.replace("ë", "e\u0308").encode(),
        SEMICOLONS.encode(),
        f"sep=;\n{SEMICOLONS};;\n\n  \n".encode(),
        f"Class 3b, spring\n\n```\n{ROSTER}```".encode(),
        "Age (years),Notes,DEVICE ID ,Child\n7.5,x,d1,Zoë\n\n9.0,,d2,Åsa".encode(),
        workbook(
            [["Read me"]], [["Wearer", "Device", "Age"], ["Zoë", "d1", 7.5], ["Åsa", "d2", 9]]
        ),
    ],
    ids=lambda content: str(len(content) if len(content) < 999 else "xlsx"),
)
def test_every_way_of_saving_a_roster_gives_the_same_rows(content):
    rows = read_rows(content, ["wearer", "device"], ["age", "group"])
    found = [(row.text("wearer"), row["device"], row.number("age"), row["group"]) for row in rows]
    assert found == [("Zoë", "d1", 7.5, ""), ("Åsa", "d2", 9, "")]


@pytest.mark.parametrize(
    ("name", "code_page"), [("Łukasz", "cp1250"), ("Мария", "cp1251"), ("Müller", "cp1252")]
)
def test_a_code_page_is_found_by_its_words(name, code_page):
    assert read_rows(f"wearer\n{name}\n".encode(code_page), ["wearer"])[0]["wearer"] == name


def test_an_unclear_encoding_matters_only_in_a_cell_that_is_used():
    (row,) = read_rows("wearer,group\nw1,三年二組\n".encode("cp932"), ["wearer"], ["group"])
    assert row["wearer"] == "w1"
    with pytest.raises(BadInput, match=r"row 2, column group.*UTF-8"):
        row["group"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"wearer,device\n", "no rows"),
        (b"wearer,tz\nw,UTC\n", "no column device"),
        (b"wearer,device,device\nw,a,b\n", "two columns for device"),
        (b"wearer,device\n\nw,d,extra\n", "row 3: there are more cells"),
        (b'wearer,device\nw,"d\nv,e\n', "row 2: a quote is opened"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (bytes(range(256)), "not a table"),
        (b"wearer,device\n" + b"w" * 300_000, "line longer"),
        (b"wearer,device\n" + b"w,d\n" * 5_000_000, "limit of 16 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_cannot_be_used_says_why(content, message):
    with pytest.raises(BadInput, match=f"roster.csv.*{message}"):
        read_rows(content, ["wearer", "device"], name="roster.csv")


@pytest.mark.parametrize("getter", ["number", "integer", "flag", "date", "clock", "zone"])
@pytest.mark.parametrize("cell", ["", "soon"])
def test_a_wrong_cell_is_named_by_file_row_and_column(getter, cell):
    with pytest.raises(BadInput, match=r"t\.csv, row 2, column a: "):
        getattr(column(cell)[0], getter)("a")


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-14", "2026/3/14", "14.03.2026", "3/14/2026", "3/14/26", "14-Mar-26", "20260314"),
        *("Saturday, March 14th, 2026", "14. März 2026", "14 de marzo de 2026", "2026年3月14日"),
        *("46095", "2026-03-14T00:00:00"),
    ],
)
def test_dates_in_local_spellings(cell):
    assert column(cell)[0].date("a") == date(2026, 3, 14)


def test_the_order_of_day_and_month_is_found_or_asked_for():
    with pytest.raises(BadInput, match="dmy for 7 March 2016 or --date-order mdy for 3 July 2016"):
        column("7-3-2016")[0].date("a")
    assert column("7-3-2016", "13-3-2016")[0].date("a") == date(2016, 3, 7)
    assert column("7-3-2016", "2016-03-13", "7-13-2016")[0].date("a") == date(2016, 7, 3)
    assert column("7-3-2016", date_order="mdy")[0].date("a") == date(2016, 7, 3)
    assert column("3-3-2016")[0].date("a") == date(2016, 3, 3)
    with pytest.raises(BadInput, match="row 3"):
        column("13-3-2016", "3-13-2016")[1].date("a")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *(
            (cell, time(9))
            for cell in ("9:00", "9.00 AM", "09:00:00", "9 am", "9h", "0900", "0.375")
        ),
        *((cell, time(21, 30)) for cell in ("9:30 p.m.", "21h30", "21.30 Uhr", "7/3/2016 21:30")),
        *((cell, time(0)) for cell in ("12:00 AM", "24:00")),
        ("12 PM", time(12)),
    ],
)
def test_clock_times(cell, expected):
    assert column(cell)[0].clock("a") == expected


@pytest.mark.parametrize("text", ["9", "25:00", "9:60", "9.5", "13:00 am"])
def test_what_is_no_clock_time(text):
    assert parse_clock(text) is None


def test_a_moment_keeps_its_own_offset():
    rows = column("2026-03-14 9:00", "2026-03-14T08:00:00Z", "14.3.2026 03:00 -05:00")
    moments = {row.moment("a", ZoneInfo("Europe/Oslo")) for row in rows}
    assert moments == {datetime(2026, 3, 14, 8, tzinfo=UTC)}


@pytest.mark.parametrize(
    "text", ["-1234.5", "-1234,5", "-1,234.5", "-1.234,5", "\u22121 234,5", "(1234.5)", "-1.2345E3"]
)
def test_numbers(text):
    assert parse_number(text) == -1234.5


def test_a_workbook_s_dates_times_and_row_numbers():
    content = workbook([["Diary"], [], ["Date", "Time"], [date(2016, 3, 7), time(9, 30)]])
    (row,) = read_rows(content, ["date", "time"])
    assert (row.line, row.date("date"), row.clock("time")) == (4, date(2016, 3, 7), time(9, 30))


def test_paths_are_relative_to_the_table(tmp_path):
    (tmp_path / "cohort.csv").write_text("File name,Kind\nraw\\a.cwa,LESSON\n")
    (row,) = read_rows(tmp_path / "cohort.csv", ["file", "kind"])
    assert row.path("file") == tmp_path / "raw" / "a.cwa"
    assert row.choice("kind", ["lesson", "break"]) == "lesson"


@given(st.text("=+-@'\",;ab \n", min_size=1).filter(lambda text: text == text.strip()))
def test_written_text_is_no_formula_and_reads_back(text):
    stream = io.StringIO(newline="")
    write_csv(stream, ["note", "n"], [[text, -1.5]])
    (row,) = read_rows(stream.getvalue().encode(), ["note", "n"])
    assert (row["note"], row["n"]) == (text, "-1.5")
    assert safe_cell(text)[0] not in "=+-@"
