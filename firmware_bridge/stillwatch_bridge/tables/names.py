"""The usual names of the columns in the tables that users write."""

from collections.abc import Iterable, Mapping, Sequence

from stillwatch_bridge.tables.text import column_key

_PERSON = "wearer, subject, participant, child, student, pupil, patient"
_PEOPLE = ", ".join(f"{word} id, {word}, {word} name" for word in _PERSON.split(", "))
_USUAL = {
    "wearer": f"{_PEOPLE}, id, name",
    "subject": f"{_PEOPLE}, id, name",
    "device": "device id, device name, watch, watch id, logger, logger id, serial, serial number",
    "tz": "time zone, zone, tz name",
    "consent": "consent text, consent note, consent by, consent given, consent given by",
    "group": "class, classroom, group name",
    "class": "classroom, class name, class id, group",
    "label": "diagnosis, dx, condition",
    "file": "file name, path, file path, recording, recording file, data file",
    "sex": "gender",
    "age": "age years, age in years",
    "grade": "year, school year, year group",
    "diary": "diary file",
    "rating": "rating score, score",
    "date": "day, datum",
    "time": "start time, start, time of day, slot",
    "start": "start time, starts, from, begin, begins",
    "end": "end time, ends, to, until, finish, stop",
    "kind": "type, period type",
    "day_type": "type of day",
    "medicated": "medication, on medication, meds",
    "place": "location, where",
}


def usual_names(columns: Iterable[str], more: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Return each column's names as `column_key` gives them, best first."""
    spellings = {
        column: [column, *more.get(column, ()), *_USUAL.get(column, "").split(", ")]
        for column in columns
    }
    return {column: [column_key(n) for n in names if n] for column, names in spellings.items()}


def match_columns(header: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Return where each column stands. A column's own name outranks another's synonym."""
    keys = [column_key(cell) for cell in header]
    places = {column: keys.index(own) for column, (own, *_) in names.items() if own in keys}
    for column, spellings in names.items():
        free = (keys.index(key) for key in spellings if key in keys)
        place = next((place for place in free if place not in places.values()), None)
        if column not in places and place is not None:
            places[column] = place
    return places
