"""The diary table: a parent's label for each half hour (LemurDx, section 5.2).

Its columns are `date,time,activity[,day_type,medicated,place]`. A row may also have an `end`, to
label a longer stretch, and `medicine`, `dose` and `dose_time`.
"""

import datetime as dt
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, parse_clock, read_rows
from stillwatch_bridge.tables.text import quoted, squash
from stillwatch_models.records import SLOT_MINUTES, Context, record_time

SLOT_S = 60 * SLOT_MINUTES
MAX_NAME_CHARACTERS = 80  # of a place, day type, medicine or dose
MAX_DAYS = 3660
_MAX_LABELS_A_DAY = 200
_DAY_MINUTES = 24 * 60
REQUIRED_COLUMNS = ("date", "time", "activity")
OPTIONAL_COLUMNS = ("day_type", "medicated", "place", "medicine", "dose", "dose_time")


class Activity(StrEnum):
    """LemurDx's seven activities."""

    SLEEPING = "sleeping"
    QUIET = "sitting/quiet"
    HOUSEHOLD = "everyday/household"
    EXERCISE = "exercise"
    SCHOOL = "at school"
    NOT_WEARING = "not wearing"
    OTHER = "other"

    @property
    def context(self) -> Context | None:
        """What the label says of the context. School holds lessons and play, so it says nothing."""
        return _CONTEXTS.get(self)


_CONTEXTS = {
    Activity.SLEEPING: Context.SLEEP,
    Activity.QUIET: Context.QUIET,
    Activity.HOUSEHOLD: Context.ACTIVE,
    Activity.EXERCISE: Context.ACTIVE,
    Activity.NOT_WEARING: Context.NOT_WORN,
    Activity.OTHER: Context.ACTIVE,
}
_ACTIVITY_SPELLINGS = {
    Activity.SLEEPING: "sleep, asleep, nap, napping, in bed",
    Activity.QUIET: "sitting, quiet, sit, seated, quiet sitting, quiet time, sitting quietly",
    Activity.HOUSEHOLD: "everyday, household, household everyday, chores, housework",
    Activity.EXERCISE: "exercising, sport, sports, physical, workout",
    Activity.SCHOOL: "school, in school, class, in class",
    Activity.NOT_WEARING: "not worn, non wear, no wear, off, watch off, off wrist, not wear",
    Activity.OTHER: "others, something else",
}
# LemurDx's three day types. Any other day type or place is kept as it is written.
DAY_TYPES = {
    "in-person school": "school, school day, in person",
    "virtual school": "virtual, remote, remote school, online, online school",
    "no school": "non school, non school day, no school day, not school, day off",
}
PLACES = {"home": "at home", "school": "at school", "outdoors": "outside", "travelling": "travel"}
_SYNONYMS = {"activity": ("activity label", "label", "context"), "medicine": ("drug",)}
_RANGE = re.compile(r"\s*(?:[-\N{EN DASH}\N{EM DASH}~]|\bto\b)\s*")
_HALF_OF_DAY = re.compile(r"[ap]\.? ?m?\.?$")
_FILLER = re.compile(r"\b(and|or|activity|activities|the|watch$|device$)\b", re.IGNORECASE)
_NOTHING = ("", "na", "unknown")


@dataclass(frozen=True)
class DiarySlot:
    """What a parent says of a half hour. `medicated` is None where the day's value holds."""

    start: dt.datetime
    activity: Activity | None = None
    place: str | None = None
    medicated: bool | None = None


@dataclass(frozen=True)
class DiaryDay:
    date: dt.date
    day_type: str | None = None
    medicated: bool | None = None


@dataclass(frozen=True)
class Dose:
    at: dt.datetime
    medicine: str
    amount: str = ""  # with its unit, as the parent wrote it


@dataclass
class Diary:
    """Slots by their start, which has a fixed offset like that of a `Slot` record."""

    slots: dict[dt.datetime, DiarySlot] = field(default_factory=dict)
    days: dict[dt.date, DiaryDay] = field(default_factory=dict)
    doses: list[Dose] = field(default_factory=list)


def slot_starts(date: dt.date, zone: dt.tzinfo) -> list[dt.datetime]:
    """Return the half hours of a local day: 48, or 46 or 50 when the clocks change."""
    first_s, end_s = (
        int(dt.datetime.combine(day, dt.time(), zone).timestamp())
        for day in (date, date + dt.timedelta(days=1))
    )
    return [record_time(start_s, zone) for start_s in range(first_s, end_s, SLOT_S)]


def find_activity(text: str) -> Activity | None:
    """Return the activity that the text spells, in any of its usual ways."""
    return _ACTIVITIES.get(squash(text)) or _ACTIVITIES.get(squash(_FILLER.sub("", text)))


def usual_spelling(text: str, known: Mapping[str, str]) -> str:
    """Return a day type or place as `known` has it, or else as it is written."""
    return _by_spelling(known).get(squash(text), text)


def read_diary(
    table: str | os.PathLike[str] | bytes,
    zone: dt.tzinfo,
    *,
    date_order: str | None = None,
    name: str = "The diary",
) -> Diary:
    """Read a diary from a CSV or .xlsx file, or from an upload's content.

    A row labels the half hour that its time lies in. A time that a clock change skips is passed
    over. One that it repeats labels both half hours, unless a second row gives the later one.
    """
    rows = read_rows(
        table,
        REQUIRED_COLUMNS,
        (*OPTIONAL_COLUMNS, "end"),
        synonyms=_SYNONYMS,
        date_order=date_order,
        name=name,
    )
    by_date: dict[dt.date, list[Row]] = {}
    for row in rows:
        by_date.setdefault(row.date("date"), []).append(row)
    if len(by_date) > MAX_DAYS:
        raise rows[-1].error("date", f"there are more than {MAX_DAYS} days. Split the file.")
    diary = Diary()
    for date in sorted(by_date):
        _read_day(diary, date, by_date[date], zone)
    diary.slots = {
        start: slot for start, slot in sorted(diary.slots.items()) if slot != DiarySlot(start)
    }
    return diary


def _read_day(diary: Diary, date: dt.date, rows: list[Row], zone: dt.tzinfo) -> None:
    flags = {_medicated(row) for row in rows} - {None}
    day = DiaryDay(date, _day_type(rows), any(flags) if flags else None)
    if day != DiaryDay(date):
        diary.days[date] = day
    starts: dict[int, list[dt.datetime]] = {}
    for later in (0, 1):
        for start in slot_starts(date + dt.timedelta(days=later), zone):
            number = (later * _DAY_MINUTES + _minutes(start.time())) // SLOT_MINUTES
            starts.setdefault(number, []).append(start)
    seen: Counter[int] = Counter()
    for row in rows:
        medicated = _medicated(row) if len(flags) > 1 else None
        said = _activity(row), _name(row, "place", PLACES), medicated
        for number in _half_hours(row):
            seen[number] += 1
            same = starts.get(number, [])
            for start in same[min(seen[number], len(same)) - 1 :]:
                _add(diary, DiarySlot(start, *said), row, replaces=seen[number] == 2 == len(same))
        if seen.total() > _MAX_LABELS_A_DAY:
            raise row.error("date", f"{date} has too many rows. Keep one for each half hour.")
    doses = dict.fromkeys(filter(None, (_dose(row, date, zone) for row in rows)))
    diary.doses += sorted(doses, key=lambda dose: dose.at)


def _add(diary: Diary, slot: DiarySlot, row: Row, *, replaces: bool) -> None:
    old = slot if replaces else diary.slots.get(slot.start, slot)
    if old.activity and slot.activity and old.activity is not slot.activity:
        raise row.error(
            "time",
            f"the half hour from {slot.start:%H:%M} is already {old.activity}. "
            "Keep one row for it, with the activity that took the most time.",
        )
    medicated = old.medicated if slot.medicated is None else slot.medicated
    diary.slots[slot.start] = DiarySlot(
        slot.start, slot.activity or old.activity, slot.place or old.place, medicated
    )


def _half_hours(row: Row) -> range:
    """Return the half hours of the clock that a row covers, counted from its date's midnight."""
    start, end = _clocks(row)
    first = _minutes(start)
    alone = range(first // SLOT_MINUTES, first // SLOT_MINUTES + 1)
    if end is None:
        return alone
    # A stretch labels the half hours that it fills most of, and may run past midnight.
    last, half = first + (_minutes(end) - first) % _DAY_MINUTES, SLOT_MINUTES // 2
    return range((first + half) // SLOT_MINUTES, (last + half) // SLOT_MINUTES) or alone


def _clocks(row: Row) -> tuple[dt.time, dt.time | None]:
    parts = _RANGE.split(row.text("time").lower()[:80])
    if len(parts) == 2 and (start := parse_clock(parts[0])) and (end := parse_clock(parts[1])):
        if _HALF_OF_DAY.search(parts[1]) and not _HALF_OF_DAY.search(parts[0]):
            # In "1:00-1:30 pm", the start is the later of the two that it could be.
            readings = (start.replace(hour=start.hour % 12 + half) for half in (0, 12))
            start = min(readings, key=lambda each: (_minutes(end) - _minutes(each)) % _DAY_MINUTES)
        return start, end
    return row.clock("time"), row.clock("end") if row["end"] else None


def _minutes(clock: dt.time) -> int:
    return 60 * clock.hour + clock.minute


def _activity(row: Row) -> Activity | None:
    if squash(row["activity"]) in _NOTHING:
        return None
    return find_activity(row["activity"]) or Activity(row.choice("activity", Activity))


def _medicated(row: Row) -> bool | None:
    word = squash(row["medicated"])
    if word in _NOTHING:
        return None
    words = {"medicated": True, "on": True, "unmedicated": False, "off": False, "none": False}
    return words[word] if word in words else row.flag("medicated")


def _day_type(rows: list[Row]) -> str | None:
    found = None
    for row in rows:
        day_type = _name(row, "day_type", DAY_TYPES)
        if found and day_type and day_type.casefold() != found.casefold():
            raise row.error("day_type", f"this day is already {quoted(found)}. Give it one type.")
        found = found or day_type
    return found


def _dose(row: Row, date: dt.date, zone: dt.tzinfo) -> Dose | None:
    medicine, amount = _name(row, "medicine", {}), _name(row, "dose", {})
    if not (medicine or amount):
        return None
    clock = row.clock("dose_time") if row["dose_time"] else _clocks(row)[0]
    return Dose(local_moment(date, clock, zone), medicine or "medication", amount or "")


def local_moment(date: dt.date, clock: dt.time, zone: dt.tzinfo) -> dt.datetime:
    """Return a time of the local clock, with the fixed offset that the zone has then."""
    return record_time(int(dt.datetime.combine(date, clock, zone).timestamp()), zone)


def _name(row: Row, column: str, known: Mapping[str, str]) -> str | None:
    try:
        return usual_spelling(short_name(row[column]), known) or None
    except BadInput as error:
        raise row.error(column, str(error)) from None


def short_name(text: str) -> str:
    """Return a place, day type, medicine or dose on one line, or refuse it as too long."""
    tidy = " ".join(storable(text).split())
    if len(tidy) > MAX_NAME_CHARACTERS:
        raise BadInput(f"That is too long. Use at most {MAX_NAME_CHARACTERS} characters.")
    return tidy


def storable(text: str) -> str:
    """Drop what a database cannot keep: NUL, and halves of a surrogate pair."""
    return text.replace("\0", "").encode(errors="ignore").decode()


def _by_spelling(known: Mapping[str, str]) -> dict[str, str]:
    return {
        squash(spelling): name
        for name, others in known.items()
        for spelling in (name, *others.split(", "))
    }


_ACTIVITIES = {
    spelling: Activity(name)
    for spelling, name in _by_spelling({str(a): s for a, s in _ACTIVITY_SPELLINGS.items()}).items()
}
