"""How the pages, charts and report put things. Templates know this module as `words`."""

import datetime as dt
from collections.abc import Iterable

from stillwatch_server.clinic.filters import Filters
from stillwatch_server.clinic.model_notes import Driver
from stillwatch_server.clinic.summary import PARTS_OF_DAY

KINDS = {
    "quiet": "Sitting or quiet",
    "active": "Active",
    "sleep": "Asleep",
    "not_worn": "Not worn",
    "no_data": "No data",
    "left_out": "Left out by the filters",
    "other_model": "Scored by another model",
}
ANSWERS = {
    "usual": "Answered: usual",
    "unusual": "Answered: unusual",
    "not_sitting": "Answered: wasn't sitting",
    "unanswered": "Not answered",
}
FILTERS = {
    "date": "Date",
    "first": "First day",
    "last": "Last day",
    "a_first": "A: first day",
    "a_last": "A: last day",
    "b_first": "B: first day",
    "b_last": "B: last day",
    "since": "From time",
    "until": "To time",
    "time_of_day": "Time of day",
    "context": "Context",
    "activity": "Diary activity",
    "weekday": "Day",
    "day_type": "Day type",
    "place": "Place",
    "medication": "Medication",
    "dose": "Dose",
    "model": "Model",
}
_VALUES = {
    "context": KINDS,
    "medication": {"yes": "Medicated", "no": "Not medicated"},
    "weekday": {"weekdays": "Monday to Friday", "weekend": "Saturday and Sunday"},
    "time_of_day": {
        name: f"{name.capitalize()}, {since:02} to {until:02}"
        for name, (since, until) in PARTS_OF_DAY.items()
    },
}


def value(facet: str, name: str) -> str:
    """Return a filter's value as a label."""
    if facet in ("model", "dose"):
        return name
    return _VALUES.get(facet, {}).get(name) or name[:1].upper() + name[1:]


def filters_in_force(filters: Filters) -> dict[str, str]:
    query = filters.filters_only().as_query()
    return {name: f"{FILTERS[name]}: {value(name, wanted)}" for name, wanted in query.items()}


def score(number: float | None) -> str:
    return "no score" if number is None else f"{number:.2f}"


def signed(number: float) -> str:
    # An end of an interval that is nearly zero must still show which side it is on.
    digits = 3 if 0 < abs(number) < 0.01 else 2
    return f"{number + 0:+.{digits}f}".replace("-", "\N{MINUS SIGN}")


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    if not hours:
        return f"{rest} min"
    return f"{hours:,} h {rest} min" if rest else f"{hours:,} h"


def short_date(date: dt.date) -> str:
    return f"{date:%a} {date.day} {date:%b}"


def long_date(date: dt.date) -> str:
    return f"{date:%A} {date.day} {date:%B %Y}"


def dates(first: dt.date, last: dt.date) -> str:
    end = f"{last.day} {last:%b %Y}"
    if first == last:
        return end
    year = "" if first.year == last.year else f" {first.year}"
    return f"{first.day} {first:%b}{year} to {end}"


def clock(moment: dt.datetime | dt.time) -> str:
    return f"{moment:%H:%M}"


def raised_by(drivers: Iterable[Driver], most: int = 2) -> str:
    return "; ".join(driver.words for driver in list(drivers)[:most])
