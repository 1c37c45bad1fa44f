"""Numbers and clock times, as people spell them."""

import math
import re
import unicodedata
from datetime import time

_LONGEST_NUMBER = 100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPING = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?:[:.]| ?h ?)(?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?(?:m\.?)?|(?P<word>h|uhr))?",
    re.ASCII,
)


def plain(text: str) -> str:
    """Return text with typographic digits, spaces and minus signs made ordinary."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = text.replace("\N{EN DASH}", "-")
    return text.strip()


def parse_number(text: str) -> float | None:
    """Return a finite number, with a decimal point or comma, or None."""
    if len(text) > _LONGEST_NUMBER:
        return None
    text = _GROUPING.sub("", plain(text))
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    for mark, other in (",.", ".,"):
        if text.count(mark) > 1 or -1 < text.find(mark) < text.find(other):
            if not re.fullmatch(rf"[+-]?\d{{1,3}}(\{mark}\d{{3}})+(\{other}\d*)?", text):
                return None
            text = text.replace(mark, "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def parse_clock(text: str) -> time | None:
    """Return a time of day such as `9:00`, `9.00 AM`, `9h30` or `2 pm`, or None.

    `24:00` gives midnight.
    """
    text = plain(text).lower()
    if re.fullmatch(r"\d{4}(\d\d(\.\d+)?)?", text):
        text = f"{text[:2]}:{text[2:4]}:{text[4:] or 0}"
    match = _CLOCK.fullmatch({"noon": "12:00", "midnight": "0:00"}.get(text, text))
    if not match or not (match["minute"] or match["half"] or match["word"]):
        return None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    elif match["half"] == "a":
        return None
    if (hour, minute, second, microsecond) == (24, 0, 0, 0):
        hour = 0
    return (
        time(hour, minute, second, microsecond) if hour < 24 and max(minute, second) < 60 else None
    )
