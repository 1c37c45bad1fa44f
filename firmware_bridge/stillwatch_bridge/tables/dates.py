"""Dates in their local spellings. The order of day and month is found or asked for, not guessed."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables.text import quoted, squash
from stillwatch_bridge.tables.values import parse_clock, plain

ORDERS = ("dmy", "mdy", "ymd")
YEARS = range(1900, 2200)
# How each month starts in English, German, Dutch, French, Spanish, Italian, Portuguese and Nordic.
_MONTHS = (
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "mrt", "maa", "mrz"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mei", "mag", "maj"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "dic", "des"),
)
_WORD = r"[^\W\d_]{3,12}"
_PART = rf"(\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?"
_BETWEEN = r"(?: de |[-/.,年月] ?| )"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?:(\d{{4}})(\d\d)(\d\d)(?![\d.,])|{_PART}{_BETWEEN}{_PART}{_BETWEEN}(\d{{1,4}})(?![\d:]))"
    r"[.日]?(?:t|,? at |[,_]? *)"
)
_OFFSET = re.compile(r" ?(?:z|utc|gmt|(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?(?::00)?)$")
# Go and Java name the zone after the offset, which says all that is needed.
_ZONE_AFTER_OFFSET = re.compile(r"([+-]\d\d:?\d\d)(?: [a-z]{3,5}|\[[\w/+-]+\])$")


def check_order(order: str | None) -> str | None:
    if order is not None and order.lower() not in ORDERS:
        raise BadInput(f"--date-order must be dmy, mdy or ymd, not {quoted(order)}.")
    return order and order.lower()


def order_of_pattern(pattern: str) -> str | None:
    """Return the order that a pattern such as `M/d/yyyy` declares."""
    order = "".join(dict.fromkeys(re.findall("[dmy]", pattern.lower())))
    return order if order in ORDERS else None


class DateOrder:
    """Works out a file's order of day, month and year from the dates that it holds."""

    def __init__(self, file_name: str, declared: str | None = None) -> None:
        self._file_name = file_name
        self._possible = [declared] if declared else list(ORDERS)
        self._doubts: dict[str, dict[str, date]] = {}

    @property
    def in_doubt(self) -> bool:
        return self._doubtful() is not None

    @property
    def only_possible(self) -> str | None:
        return self._possible[0] if len(self._possible) == 1 else None

    def learn(self, cells: Iterable[str]) -> None:
        """Rule out each order in which one of these cannot be a date."""
        for cell in cells:
            spelling, readings, _ = _split(cell)
            if left := [order for order in self._possible if order in readings]:
                self._possible = left
                if len(left) > 1:
                    self._doubts[spelling] = readings

    def settle(self) -> str:
        """Return the order, or ask for it if the dates seen can be read in two ways."""
        if (spelling := self._doubtful()) is not None:
            options = [
                f"--date-order {order} for {day.day} {day:%B %Y}"
                for order, day in self._doubts[spelling].items()
                if order in self._possible
            ]
            raise BadInput(
                f"{self._file_name} has the ambiguous date {quoted(spelling)}, and does not say "
                f"in which order day and month come. Give {' or '.join(options)}, or write the "
                "dates as YYYY-MM-DD."
            )
        return self._possible[0]

    def _doubtful(self) -> str | None:
        for spelling, readings in self._doubts.items():
            if len({readings.get(order) for order in self._possible}) > 1:
                return spelling
        return None


def is_date(cell: str) -> bool:
    """Tell whether a cell starts with a date, in any order."""
    return bool(_split(cell)[1])


def parse_date(cell: str, order: str) -> date | None:
    """Return the date that a cell starts with, or None."""
    return _split(cell)[1].get(order)


def parse_moment(cell: str, order: str) -> datetime | None:
    """Return a date with its time, and its offset if it has one, or None."""
    _, readings, rest = _split(cell)
    rest = _ZONE_AFTER_OFFSET.sub(r"\1", rest)
    offset = _OFFSET.search(rest)
    clock = parse_clock(rest[: offset.start()] if offset else rest)
    if order not in readings or clock is None:
        return None
    zone = parse_offset(offset[0]) if offset else None
    if offset and zone is None:
        return None
    next_day = timedelta(days=clock == time() and rest.startswith("24"))
    return datetime.combine(readings[order], clock, zone) + next_day


def parse_offset(text: str) -> timezone | None:
    """Return the zone of `Z`, `+02:00`, `GMT -04` or `02:00:00`, or None."""
    text = text.strip().lower()
    match = _OFFSET.fullmatch(f"+{text}" if text[:1].isdigit() else text)
    if not match:
        return None
    if not match[1]:
        return UTC
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    if offset > timedelta(hours=14):
        return None
    return timezone(-offset if match[1] == "-" else offset)


@lru_cache(maxsize=1024)
def _split(cell: str) -> tuple[str, dict[str, date], str]:
    """Return a cell's date as it is spelled, its reading in each order, and what follows it."""
    text = " ".join(plain(cell[:80]).lower().replace("., ", " ").split())
    match = _DATE.match(text)
    if not match:
        return "", {}, text
    parts = [part for part in match.groups() if part]
    spelling = text[: match.end(match.lastindex or 0)]
    first, second, _ = parts
    fixed: str | None
    if len(first) == 4 and first.isdigit():
        fixed = "ymd"
    elif not first.isdigit():
        fixed = "mdy"
    else:
        fixed = None if second.isdigit() else "dmy"
    readings = {order: _read(parts, fixed or order) for order in ORDERS}
    return spelling, {order: day for order, day in readings.items() if day}, text[match.end() :]


def _read(parts: list[str], order: str) -> date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        # POSIX's pivot for two-digit years
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        found = date(century + int(year), _month_number(month), int(day))
    except ValueError:
        return None
    return found if found.year in YEARS else None


def _month_number(month: str) -> int:
    if month.isascii() and month.isdigit():
        return int(month)
    named = (n for n, starts in enumerate(_MONTHS, 1) if squash(month).startswith(starts))
    return next(named, None) or int(month)
