"""A subject's sex, age and rating, as people write them in a table."""

import re

from stillwatch_bridge.tables import Row
from stillwatch_bridge.tables.text import quoted
from stillwatch_bridge.tables.values import parse_number, plain

_MAX_AGE = 120
_UNKNOWN = ("", "na", "n/a", "nan", "null", "none", "unknown", "?", "-", ".")
_SEXES = {
    **dict.fromkeys(("f", "female", "girl", "woman", "w"), "female"),
    **dict.fromkeys(("m", "male", "boy", "man"), "male"),
}


def is_given(row: Row, column: str) -> bool:
    return row[column].casefold() not in _UNKNOWN


def sex(row: Row) -> str | None:
    """Return `female` or `male`, or the word itself: studies disagree on what 1 and 2 mean."""
    word = row["sex"].casefold()
    return _SEXES.get(word, word) if is_given(row, "sex") else None


def age(row: Row) -> float | None:
    """Return an age in years, or the middle of a range."""
    if not is_given(row, "age"):
        return None
    ends = [parse_number(end) for end in re.split(r"-|\bto\b", plain(row["age"]), maxsplit=1)]
    years = [end for end in ends if end is not None and 0 <= end <= _MAX_AGE]
    if len(years) < len(ends):
        raise row.error("age", f"{quoted(row['age'])} is not an age. Write it as 9, 9.5 or 8-10.")
    return sum(years) / len(years)


def grade(row: Row) -> float | None:
    """Return the year at school, from `3`, `3rd` or `Year 3`. Few methods use it, so none fails."""
    found = re.fullmatch(r"\D*(\d\d?)(\.0|\D*)", row["grade"])
    return float(found[1]) if found else None


def number(row: Row, column: str) -> float | None:
    return row.number(column) if is_given(row, column) else None
