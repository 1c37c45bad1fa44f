import io
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.diary import Activity, DiaryDay, find_activity, read_diary, slot_starts

CHICAGO = ZoneInfo("America/Chicago")


def read(*rows, header="date,time,activity"):
    return read_diary("\n".join([header, *rows]).encode(), CHICAGO)


def clocks(diary):
    return [f"{start:%H:%M}" for start in diary.slots]


@pytest.mark.parametrize(
    ("activity", "spellings"),
    [
        (Activity.SLEEPING, "sleeping|Sleep|nap"),
        (
            Activity.QUIET,
            "Sitting / Quiet|sitting_quiet|quiet|SITTING|sitting or quiet|Quiet/Sitting",
        ),
        (Activity.HOUSEHOLD, "everyday/household|Household|everyday activities|everyday-household"),
        (Activity.EXERCISE, "exercise|Exercising|physical activity"),
        (Activity.SCHOOL, "at school|at_school|School"),
        (Activity.NOT_WEARING, "not wearing|not_worn|non-wear|Not wearing the watch|watch off"),
        (Activity.OTHER, "other|Other activity"),
    ],
)
def test_the_seven_activities_in_their_usual_spellings(activity, spellings):
    assert {find_activity(spelling) for spelling in spellings.split("|")} == {activity}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("16:00", ["16:00"]),
        ("4:45 PM", ["16:30"]),
        ("2026-03-02 16:30", ["16:30"]),
        ("16:00-16:30", ["16:00"]),
        ("16:00 - 16:29", ["16:00"]),
        ("16:05 to 16:10", ["16:00"]),
        ("1:00-2:00 pm", ["13:00", "13:30"]),
        ("11:30-12:30 pm", ["11:30", "12:00"]),
        ("12:00-12:30 am", ["00:00"]),
        ("23:30-24:00", ["23:30"]),
        ("23:30-00:30", ["23:30", "00:00"]),
    ],
)
def test_a_row_labels_its_half_hour_or_its_stretch(written, expected):
    assert clocks(read(f"2026-03-02,{written},sleep")) == expected


def test_an_end_column_gives_a_stretch_and_blank_rows_give_nothing():
    rows = "2026-03-02,9:00,10:00,school", "2026-03-02,10:00,,", "2026-03-02,10:30,,N/A"
    assert clocks(read(*rows, header="Day,Start,End,Activity")) == ["09:00", "09:30"]


def test_a_template_of_48_rows_fits_the_days_when_clocks_change():
    for day, count in (("2026-03-08", 46), ("2026-11-01", 50)):
        diary = read(*(f"{day},{n // 2}:{n % 2 * 30:02},sleep" for n in range(48)))
        assert list(diary.slots) == slot_starts(date.fromisoformat(day), CHICAGO)
        assert len(diary.slots) == count


def test_a_second_row_labels_the_repeated_half_hour():
    diary = read("2026-11-01,01:00,sleep", "2026-11-01,01:00,other")
    said = {start.isoformat()[11:]: slot.activity for start, slot in diary.slots.items()}
    assert said == {"01:00:00-05:00": Activity.SLEEPING, "01:00:00-06:00": Activity.OTHER}


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "Australia/Lord_Howe", "America/Santiago"])
def test_slots_follow_the_local_clock_with_no_gap_through_a_year(zone):
    days = (date(2026, 1, 1) + timedelta(days=n) for n in range(365))
    starts = [start for day in days for start in slot_starts(day, ZoneInfo(zone))]
    assert {start.minute for start in starts} == {0, 30}
    assert starts == [starts[0] + timedelta(minutes=30 * n) for n in range(365 * 48)]


def test_medication_is_the_days_unless_the_rows_differ():
    rows = ("2026-03-02,8:00,quiet,Virtual,yes", "2026-03-02,8:30,quiet,,")
    rows += ("2026-03-03,8:00,quiet,holiday,no", "2026-03-03,8:30,quiet,Holiday,TRUE")
    diary = read(*rows, header="date,time,activity,day_type,medicated")
    assert list(diary.days.values()) == [
        DiaryDay(date(2026, 3, 2), "virtual school", True),
        DiaryDay(date(2026, 3, 3), "holiday", True),
    ]
    assert [slot.medicated for slot in diary.slots.values()] == [None, None, False, True]


def test_a_workbook_with_real_dates_and_times():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "Activity"])
    book.active.append([date(2026, 3, 2), time(16, 30), "Sitting/Quiet"])
    book.save(content)
    [start] = read_diary(content.getvalue(), CHICAGO).slots
    assert start == datetime(2026, 3, 2, 16, 30, tzinfo=CHICAGO)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2026-03-02,9:00,juggling,,", "column activity: 'juggling' is unknown. Use one of: sleep"),
        ("2026-03-02,8:15,exercise,,", "column time: the half hour from 08:00 is already sleeping"),
        ("2026-03-02,25:00,sleep,,", "column time: '25:00' is not a time of day"),
        ("2026-02-30,9:00,sleep,,", "column date: '2026-02-30' is not a date"),
        ("2026-03-02,9:00,sleep,virtual,", "column day_type: this day is already 'no school'"),
        ("2026-03-02,9:00,sleep,,perhaps", "column medicated: 'perhaps' is not yes or no"),
        (f"2026-03-03,9:00,sleep,{'x' * 81},", "column day_type: That is too long"),
    ],
)
def test_a_fault_is_named_by_row_and_column(row, problem):
    with pytest.raises(BadInput, match=f"The diary, row 3, {problem}"):
        read(
            "2026-03-02,8:00,sleep,no school,", row, header="date,time,activity,day_type,medicated"
        )


def test_a_table_past_the_limits_is_refused():
    with pytest.raises(BadInput, match="too many rows"):
        read(*["2026-03-02,00:00-23:30,sleep"] * 5)
    with pytest.raises(BadInput, match="more than 3660 days"):
        read(*(f"{date(2000, 1, 1) + timedelta(days=n)},8:00,sleep" for n in range(3661)))
