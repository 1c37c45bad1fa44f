"""A whole column of times at once: Unix time, ISO 8601, or a date and time in local spelling."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stillwatch_bridge.samples import SECOND_NS, Times
from stillwatch_bridge.tables.bulk import Cells, Doubles, cast, distinct, numbers, with_points
from stillwatch_bridge.tables.dates import parse_moment
from stillwatch_bridge.zones import unix_ns

NO_TIME = -1
DAY_NS = 86_400 * SECOND_NS
LATEST_NS = unix_ns(datetime(2200, 1, 1, tzinfo=UTC))
# From 1990 to 2100. Anything smaller counts from the start of a recording, or of a device.
UNIX_S = (6.3e8, 4.1e9)
_SECONDS = re.compile(rb"\d:\d\d:(\d\d)(?:[.,:](\d{1,9}))?(?![\d.,:])")

# The different times with their seconds made zero, which of them each row has, and its seconds.
# A minute is then parsed once, and not for each row.
_Minutes = tuple[list[str], NDArray[np.int32], Doubles]


@dataclass(frozen=True)
class Scale:
    """How a number stands for a time: `(number - zero) * unit_ns`, good to `step_ns`."""

    unit_ns: int
    zero: int = 0
    step_ns: int = 1000


EXCEL_DAYS = Scale(DAY_NS, 25_569, 10_000)
MATLAB_DAYS = Scale(DAY_NS, 719_529, 100_000)


def find_scale(values: Doubles) -> Scale | None:
    """Return the scale on which these numbers are dates, if there is one."""
    middle = float(np.sort(values)[len(values) // 2])
    for unit_ns in (SECOND_NS, 1_000_000, 1000, 1):
        if UNIX_S[0] <= middle * unit_ns / SECOND_NS <= UNIX_S[1]:
            return Scale(unit_ns)
    # As days these rows would be minutes apart at most; as seconds, over 1,000 a second.
    if len(values) > 1 and np.median(np.abs(np.diff(values))) < 8e-4:
        for scale in (EXCEL_DAYS, MATLAB_DAYS):
            if UNIX_S[0] <= (middle - scale.zero) * 86_400 <= UNIX_S[1]:
                return scale
    return None


def scaled_times(cells: Cells, scale: Scale) -> Times:
    """Return times from numbers, or `NO_TIME`.

    Whole numbers are exact. Fractions are taken to the microsecond, which is what a double holds
    of a Unix time, so that `...059999943` is the `.06` that its writer meant.
    """
    whole = cast(cells, pa.int64())
    if whole is not None:
        return _from_whole(whole.to_numpy(), scale)
    values = numbers(cells)
    values = np.where(np.abs(values) < LATEST_NS, values, 0)
    fraction, units = np.modf(values)
    t_ns = _from_whole(units.astype(np.int64), scale)
    exact_ns = t_ns + np.rint(fraction * scale.unit_ns).astype(np.int64)
    rounded_ns = (exact_ns + scale.step_ns // 2) // scale.step_ns * scale.step_ns
    t_ns = np.where(t_ns == NO_TIME, NO_TIME, rounded_ns)
    if scale.unit_ns == 1:
        digits = np.asarray(pc.ascii_is_decimal(cells)) & (t_ns != NO_TIME)
        t_ns[digits] = pc.cast(cells.filter(digits), pa.int64()).to_numpy()
    return t_ns


def _from_whole(values: Times, scale: Scale) -> Times:
    values = values - scale.zero
    lowest, highest = (seconds * SECOND_NS / scale.unit_ns for seconds in UNIX_S)
    return np.where((values >= lowest) & (values <= highest), values * scale.unit_ns, NO_TIME)


def written_times(cells: Cells, order: str) -> tuple[Times, NDArray[np.bool_]]:
    """Return times from text, or `NO_TIME`, and which had an offset and so are Unix times.

    The others are the clock's reading, counted as if it were in UTC.
    """
    for zone in (None, "UTC"):
        if (stamps := cast(cells, pa.timestamp("ns", zone))) is not None:
            t_ns = stamps.cast(pa.int64()).to_numpy()
            # Arrow takes a bare date for midnight; here it is a time that was cut off.
            timed = pc.binary_length(cells).to_numpy() > len("2026-03-14")
            return _plausible(t_ns, timed), np.full(len(cells), zone is not None)
    texts, which, seconds = _split_aligned(cells) or _split_any(cells)
    moments = [parse_moment(text, order) for text in texts]
    minute_ns = np.array([_as_ns(moment) for moment in moments])[which]
    has_offset = np.array([bool(moment and moment.tzinfo) for moment in moments])[which]
    readable = (minute_ns != NO_TIME) & (seconds >= 0) & (seconds < 61)
    seconds_ns = np.rint(np.where(readable, seconds, 0) * SECOND_NS).astype(np.int64)
    return _plausible(minute_ns + seconds_ns, readable), has_offset


def distinct_dates(cells: Cells) -> Iterator[str]:
    """Yield one cell for each different hour, which is enough to see every date."""
    hours = pc.list_element(pc.split_pattern(cells, ":", max_splits=1), 0)
    return (f"{hour}:00" for hour in pc.unique(hours).to_pylist())


def _split_aligned(cells: Cells) -> _Minutes | None:
    """The quick way, for times that all have their digits in the same places."""
    _, offsets, data = cells.buffers()
    edges = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells) + 1]
    first = _SECONDS.search(cells[0].as_py().encode())
    if not first or (np.diff(edges) != len(first.string)).any():
        return None
    by_place = np.frombuffer(data, np.uint8)[edges[0] : edges[-1]].reshape(len(cells), -1).T.copy()
    places = [*range(*first.span(1)), *range(*first.span(2))]
    marks = by_place[[n for n in range(*first.span()) if first.string[n] in b":.,"]]
    digits = by_place[places] - np.uint8(ord("0"))
    if digits.max() > 9 or (marks != marks[:, :1]).any():
        return None
    by_place[places] = ord("0")
    starts_minute = np.r_[True, (by_place[:, 1:] != by_place[:, :-1]).any(axis=0)]
    texts = [text.tobytes().decode(errors="replace") for text in by_place.T[starts_minute]]
    seconds = sum(row * 10.0 ** (1 - n) for n, row in enumerate(digits))
    return texts, np.cumsum(starts_minute, dtype=np.int32) - 1, np.asarray(seconds)


def _split_any(cells: Cells) -> _Minutes:
    parts = pc.split_pattern(cells, ":", max_splits=2)
    has_seconds = np.asarray(pc.equal(pc.list_value_length(parts), 3))
    if not has_seconds.all():
        parts = parts.filter(has_seconds)
    hour, minute, rest = (pc.list_element(parts, index) for index in range(3))
    suffix = pc.ascii_ltrim(rest, "0123456789.,:")
    if pc.max(pc.binary_length(suffix)).as_py():
        rest = pc.replace_substring_regex(rest, r"[^\d.,:].*", "", max_replacements=1)
    seconds = np.zeros(len(cells))
    # GENEActiv writes a colon before the milliseconds.
    seconds[has_seconds] = numbers(with_points(rest, b":"))
    minutes = pc.binary_join_element_wise(hour, ":", minute, ":00", suffix, "")
    if not has_seconds.all():
        minutes = pc.replace_with_mask(cells, pa.array(has_seconds), minutes)
    return *distinct(minutes), seconds


def _as_ns(moment: datetime | None) -> int:
    return unix_ns(moment.replace(tzinfo=moment.tzinfo or UTC)) if moment else NO_TIME


def _plausible(t_ns: Times, readable: NDArray[np.bool_]) -> Times:
    return np.where(readable & (t_ns >= 0) & (t_ns < LATEST_NS), t_ns, NO_TIME)
