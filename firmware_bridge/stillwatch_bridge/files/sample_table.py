"""A table with a time and three axes on each row: `time,x,y,z` and its many relatives."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import axes, pace
from stillwatch_bridge.files.losses import Losses
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.time_column import named_time_places, refuse_whole_minutes
from stillwatch_bridge.files.timed_table import TimedTable
from stillwatch_bridge.samples import Floats, Samples, Times
from stillwatch_bridge.tables.bulk import Body, Doubles
from stillwatch_bridge.tables.dates import is_date
from stillwatch_bridge.tables.text import Line, Text, split_line
from stillwatch_bridge.tables.timestamps import UNIX_S
from stillwatch_bridge.tables.values import parse_clock, parse_number

# Studies record at 1 Hz (Amado-Caballero et al. 2023), and clocks stray a little.
_SLOWEST_RATE_HZ = 0.95
_PROBE_ROWS = 5000
_MAX_PROBE_ROWS = 500_000
_RATE_CHANGE = 1.2
_RATE_ROWS = 500
# A slower stretch keeps the rate around it, or scoring would refuse the whole file for it.
_FULL_RATE_HZ = 8.0
# Larger than any unit makes a reading, and small enough for float32.
_ABSURD = 1e30
_NUMBER = re.compile(r"\b\d+")


@dataclass(frozen=True)
class _Signal:
    places: tuple[int, ...]
    one_g: float
    rate_hz: float
    bunched: bool


class SampleTable(TimedTable):
    """A logger's export is a subclass that knows its layout, and that its unit is g."""

    format = "table"

    def _find_signal(self, choices: Sequence[tuple[int, ...]], one_g: float | None = None) -> None:
        """Settle the columns, the unit and the rate from the first rows that hold a signal."""
        self._refuse_split_decimals()
        rate_hz, bunched = self._find_pace(choices[0])
        for find, places in product((self._find_one_g, self._find_one_g_in_motion), choices):
            if found := one_g or find(places, rate_hz):
                self._signal = _Signal(places, found, rate_hz, bunched)
                self._losses = Losses()
                self._source.progress = 0.0
                if bunched:
                    self.note("Rows share their times in bunches, and were spaced evenly.")
                return
        raise self._no_gravity(choices[0], rate_hz)

    def _read_samples(self) -> Iterator[Samples]:
        signal, rate_hz = self._signal, self._signal.rate_hz
        blocks = self._totals(signal.places)
        for t_ns, xyz in pace.spread(blocks, rate_hz) if signal.bunched else _by_stretch(blocks):
            if len(t_ns) >= _RATE_ROWS and not signal.bunched:
                now_hz = pace.find_rate(t_ns) or rate_hz
                if not 1 / _RATE_CHANGE < now_hz / rate_hz < _RATE_CHANGE:
                    self._losses.remark("The sampling rate changes within the file.")
                    rate_hz = now_hz if now_hz >= _FULL_RATE_HZ else rate_hz
            yield Samples(t_ns, in_g(xyz, signal.one_g), rate_hz)

    def _totals(self, places: Sequence[int]) -> Iterator[tuple[Times, Doubles]]:
        return ((t_ns, axes.total(values)) for t_ns, values in self._rows(places))

    def _find_pace(self, places: Sequence[int]) -> tuple[float, bool]:
        t_ns, xyz = next(self._totals(places), (np.zeros(0, np.int64), np.zeros((0, 3))))
        refuse_whole_minutes(self.name, t_ns)
        steps_ns = np.diff(t_ns)
        if np.count_nonzero(steps_ns < 0) > 4 * np.count_nonzero(steps_ns > 0) + 2:
            raise BadInput(f"{self.name} runs backward in time. Sort it with the oldest row first.")
        bunched = pace.is_bunched(t_ns, xyz)
        rate_hz = pace.find_rate(t_ns, bunched) if bunched else _opening_rate(t_ns)
        if rate_hz is None:
            raise BadInput(
                f"{self.name} has fewer than two different times, so it has no sampling rate. "
                "Export the whole recording, with fractions of a second in its times."
            )
        if rate_hz < _SLOWEST_RATE_HZ:
            raise BadInput(
                f"{self.name} has a row every {1 / rate_hz:.3g} s, so it holds summaries and not "
                "raw samples. Export the raw signal, at 10 Hz or more."
            )
        return rate_hz, bunched

    def _measured(self, places: Sequence[int]) -> Iterator[Doubles]:
        """Yield the rows without zeros and blanks, which say nothing about the unit."""
        for _, xyz in self._totals(places):
            largest = np.abs(xyz).max(axis=1)
            if len(measured := xyz[(largest > 0) & (largest < _ABSURD)]):
                yield measured

    def _sizes(self, places: Sequence[int], rate_hz: float) -> Iterator[Doubles]:
        """Yield the steady sizes seen so far."""
        sizes, rows = np.zeros(0), 0
        for measured in self._measured(places):
            sizes = np.concatenate([sizes, axes.steady_sizes(measured, rate_hz)])
            rows += len(measured)
            if rows >= _PROBE_ROWS:
                yield sizes
            if rows > _MAX_PROBE_ROWS:
                return
        if not rows:
            raise BadInput(
                f"{self.name} holds no samples: every row has zeros, a blank or text for x, y or "
                "z, so there is no gravity in it. Export the recording again."
            )
        yield sizes

    def _find_one_g(self, places: Sequence[int], rate_hz: float) -> float | None:
        return next(filter(None, map(axes.find_one_g, self._sizes(places, rate_hz))), None)

    def _find_one_g_in_motion(self, places: Sequence[int], rate_hz: float) -> float | None:
        header = self._body.header
        # Of six columns, the first three are rightly named as being without gravity.
        names = [header[place] for place in places[-3:] if place < len(header)]
        one_g = axes.find_one_g_in_motion(next(self._measured(places)), rate_hz, names)
        if one_g:
            self.note(
                f"The wrist never rests, so the unit is less sure: 1 g was taken to be {one_g:g}. "
                "Check that the signal includes gravity."
            )
        return one_g

    def _no_gravity(self, places: Sequence[int], rate_hz: float) -> BadInput:
        size = float(np.median(next(self._sizes(places, rate_hz))))
        if size > axes.ONE_G_IN_UNITS[0]:
            return BadInput(
                f"{self.name} has gravity at about {size:.3g}, which is not 1 g, 9.8 m/s² or "
                "1000 mg. Convert x, y and z to one of these units."
            )
        return BadInput(
            f"{self.name} has no gravity in its signal, as when a filter or an app has removed it. "
            "Posture needs it: export the raw or total acceleration, not the linear one."
        )

    def _refuse_split_decimals(self) -> None:
        named, rows = len(self._body.header), self._body.first_rows()
        split = [row for row in rows if any(row[named + 1 :]) and "." not in "".join(row[-3:])]
        if self._body.delimiter == "," and named and len(split) > len(rows) / 2:
            raise BadInput(
                f"{self.name} seems to use commas both between columns and inside numbers. "
                "Export it with semicolons between columns, or with decimal points."
            )


def _opening_rate(t_ns: Times) -> float | None:
    rates_hz = (pace.find_rate(t_ns[rows]) or 0 for rows in pace.stretches(t_ns))
    return next((rate for rate in rates_hz if rate >= _FULL_RATE_HZ), pace.find_rate(t_ns))


def _by_stretch(blocks: Iterator[tuple[Times, Doubles]]) -> Iterator[tuple[Times, Doubles]]:
    return ((t_ns[rows], xyz[rows]) for t_ns, xyz in blocks for rows in pace.stretches(t_ns))


def in_g(xyz: Doubles, one_g: float) -> Floats:
    with np.errstate(over="ignore"):
        return (xyz / one_g).astype(np.float32)


class PlainTable(SampleTable):
    def __init__(self, body: Body, hints: Hints) -> None:
        super().__init__(body.text.source, hints)
        if body.header:
            self._find_times(body, named_time_places(body.header) or _places_like_times(body))
            self._find_signal(axes.axis_choices(body.header))
        else:
            first = _time_width(body.first_rows()[0])
            self._find_times(body, [tuple(range(first))])
            self._find_signal([(first, first + 1, first + 2)])
            if any(line.strip() for line in body.text.lines[: body.first_line]):
                self.note(
                    "No line names the columns x, y and z, so the three after the time were "
                    "taken in that order."
                )


def open_with_header(text: Text, hints: Hints) -> Recording | None:
    body = find_axes_header(text)
    return PlainTable(body, hints) if body else None


def open_without_header(text: Text, hints: Hints) -> Recording | None:
    body = find_bare_rows(text)
    return PlainTable(body, hints) if body else None


def find_axes_header(text: Text) -> Body | None:
    """Return the rows below the line that names x, y and z, and if possible a time."""
    headers = (line for line in text.splits() if len(line.cells) >= 3 and _may_name_axes(line))
    found = [line for line in headers if axes.axis_choices(line.cells)][:20]
    if not found:
        return None
    timed = [line for line in found if named_time_places(line.cells)] or found
    # A title may speak of x, y and z too, but the header is nearer to the rows.
    below = enumerate(text.lines[timed[0].index + 1 :], timed[0].index + 1)
    first_row = next((n for n, line in below if len(_NUMBER.findall(line)) > 3), len(text.lines))
    above = (line for line in timed if line.index < first_row)
    return body_below(text, max(above, key=lambda line: line.index))


def _may_name_axes(line: Line) -> bool:
    names = "".join(line.cells).lower()
    # Spaces divide columns only where nothing else does, or a title could pass for a header.
    spaced_prose = line.delimiter == " " and re.search("[,;]", names)
    return all(letter in names for letter in "xyz") and not spaced_prose


def body_below(text: Text, header: Line) -> Body:
    """Return the rows below a header, past any row of units."""
    body = Body(text, header.delimiter, header.index + 1, header.cells)
    below = body.first_rows(20)
    if below and all(parse_number(cell) is None and not is_date(cell) for cell in below[0]):
        lines = enumerate(text.lines[body.first_line :], body.first_line)
        units = next(n for n, line in lines if any(split_line(line, header.delimiter)))
        return replace(body, first_line=units + 1)
    # R numbers its rows, and gives that column no place in the header.
    numbered = [row[0] for row in below if len(row) == len(header.cells) + 1 and row[-1]]
    if len(below) > 2 and numbered == [str(n + 1) for n in range(len(below))]:
        return replace(body, header=["row", *header.cells])
    return body


def find_bare_rows(text: Text) -> Body | None:
    """Return the rows of a table that has a time and then numbers, and no header that we know."""
    for line in text.splits():
        if _is_sample_row(line.cells):
            body = Body(text, line.delimiter, line.index)
            rows = body.first_rows(50)
            if sum(map(_is_sample_row, rows)) > max(len(rows) / 2, 1):
                return body
    return None


def _places_like_times(body: Body) -> list[tuple[int, ...]]:
    cells = [cell for row in body.first_rows()[:1] for cell in enumerate(row)]
    return [(n,) for n, cell in cells if is_date(cell) or (parse_number(cell) or 0) > UNIX_S[0]]


def _time_width(row: Sequence[str]) -> int:
    return 2 if len(row) > 4 and ":" in row[1] and parse_clock(row[1]) else 1


def _is_sample_row(row: Sequence[str]) -> bool:
    first = _time_width(row)
    values = row[first : first + 3]
    if len(values) < 3 or any(parse_number(cell) is None for cell in values):
        return False
    # Times that are of no use count too, so that the refusal can say what is wrong with them.
    return is_date(row[0]) or parse_number(row[0].replace(":", "")) is not None
