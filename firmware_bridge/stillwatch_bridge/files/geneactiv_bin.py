"""GENEActiv's .bin: a text header, then pages of 300 samples in hexadecimal.

A sample is 48 bits: x, y and z of 12 bits each, then light and the button.
"""

import binascii
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from stillwatch_bridge.files.blocks import in_range, sample_times
from stillwatch_bridge.files.headers import RATES_HZ, Header
from stillwatch_bridge.files.losses import Loss
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_bridge.source import Source
from stillwatch_bridge.tables.dates import YEARS, parse_offset
from stillwatch_bridge.zones import unix_ns

PAGE_SAMPLES = 300
_SAMPLE_DIGITS = 12
_PAGE_DIGITS = PAGE_SAMPLES * _SAMPLE_DIGITS
_PAGE_MARK = b"Recorded Data"
_PAGE_TIME = re.compile(rb"Page Time:(\d{4}-\d\d?-\d\d? \d\d?:\d\d?):([0-5]?\d)[:.](\d{1,3})")
_DATA_START = re.compile(rb"Measurement Frequency:[^\r\n]*\s+")
_MAX_PAGE_BYTES = 1 << 16
_BATCH_BYTES = 800_000  # the samples of so many pages fit one chunk
# Page times are kept to the half second, and the header rounds the rate (85.7 Hz is 600/7).
_PAGE_SLACK_NS = 0.6 * SECOND_NS


@dataclass(slots=True)
class _Page:
    start_ns: int
    data: bytes


class GeneactivBin(Recording):
    format = "geneactiv-bin"
    range_g = 8.0

    def __init__(self, source: Source, hints: Hints) -> None:
        super().__init__(source, hints)
        text = source.head.partition(_PAGE_MARK)[0].replace(b"\0", b"").decode("latin-1")
        header = Header.of_lines(self.name, text.splitlines())
        self.serial = header.serial("Device Unique Serial Code")
        self._rate_hz = header.number("Measurement Frequency", RATES_HZ)
        self._gains = [header.number(f"{axis} gain", (1e3, 1e6)) for axis in "xyz"]
        self._offsets = [header.number(f"{axis} offset", (-1e6, 1e6)) for axis in "xyz"]
        self._stated_pages = int(header.number("Number of Pages", (0, 1e9), default=0))
        self._use_local_clock(parse_offset(header.get("Time Zone")))

    def _read_samples(self) -> Iterator[Samples]:
        held: list[_Page] = []
        for batch in self._pages():
            pages = held + batch
            # A page's pace depends on when the next one starts.
            held = pages[-1:]
            if len(pages) > 1:
                yield self._decode(pages[:-1], pages[-1].start_ns)
        if held:
            yield self._decode(held, None)

    def _pages(self) -> Iterator[list[_Page]]:
        rest, seen = b"", -1  # what comes before the first mark is the header
        for block in self._source.blocks(_BATCH_BYTES):
            *texts, rest = (rest + block).split(_PAGE_MARK)
            rest = rest[:_MAX_PAGE_BYTES] + rest[_MAX_PAGE_BYTES:][-len(_PAGE_MARK) :]
            yield self._whole_pages(texts[1:] if seen < 0 else texts)
            seen += len(texts)
        if seen >= 0:
            yield self._last_page(rest, seen + 1)

    def _whole_pages(self, texts: list[bytes]) -> list[_Page]:
        pages = [page for text in texts if (page := _parse_page(text))]
        # A page whose mark is damaged hides behind the page before it.
        hidden = sum(len(text) // _PAGE_DIGITS - 1 for text in texts if len(text) > _PAGE_DIGITS)
        self._lose_pages(len(texts) - len(pages) + hidden)
        return pages

    def _last_page(self, text: bytes, number: int) -> list[_Page]:
        page = _parse_page(text, may_be_short=True)
        cut_off = len(text) < _PAGE_DIGITS or (page and len(page.data) < _PAGE_DIGITS // 2)
        if page is None and not cut_off:
            self._lose_pages(1)
        missing = max(self._stated_pages - number, 0) * PAGE_SAMPLES
        if cut_off:
            missing += PAGE_SAMPLES - (len(page.data) * 2 // _SAMPLE_DIGITS if page else 0)
            self._losses.cut_off(f"inside page {number:,}", missing / self._rate_hz)
        elif missing:
            self._losses.cut_off(f"after page {number:,}", missing / self._rate_hz)
        return [page] if page else []

    def _lose_pages(self, count: int) -> None:
        self._losses.add(Loss.BAD_PAGE, count, self._rate_hz / PAGE_SAMPLES)

    def _decode(self, pages: list[_Page], next_start_ns: int | None) -> Samples:
        digits = np.frombuffer(b"".join(page.data for page in pages), ">u2").reshape(-1, 3)
        first, second, third = np.ascontiguousarray(digits.T, dtype=np.uint16)
        axes = (first, first << 12 | second >> 4, second << 8 | third >> 8)
        rows = np.empty((len(digits), 3), np.float32)
        for axis, bits in enumerate(axes):
            values = (bits.view(np.int16) >> 4).astype(np.float32)
            values *= 100
            values -= self._offsets[axis]
            np.divide(values, self._gains[axis], out=rows[:, axis])
        xyz = rows.reshape(len(pages), -1, 3)
        starts_ns = np.array([page.start_ns for page in pages])
        spans_ns = np.diff(starts_ns, append=next_start_ns or starts_ns[-1])
        nominal_ns = PAGE_SAMPLES * SECOND_NS / self._rate_hz
        # A page is squeezed to fit before the next, and never stretched.
        squeezed = (spans_ns < nominal_ns) & (spans_ns > max(nominal_ns - _PAGE_SLACK_NS, 0))
        steps_ns = np.where(squeezed, spans_ns, nominal_ns) / PAGE_SAMPLES
        t_ns = sample_times(starts_ns, steps_ns, xyz.shape[1])
        if not (keep := in_range(xyz, self.range_g, self._rate_hz, self._losses)).all():
            t_ns, xyz = t_ns[keep], xyz[keep]
        return Samples(self._from_logger_clock(t_ns.ravel()), xyz.reshape(-1, 3), self._rate_hz)


def open_binary(source: Source, hints: Hints) -> Recording | None:
    return GeneactivBin(source, hints) if b"Device Identity" in source.head[:32] else None


def _parse_page(text: bytes, may_be_short: bool = False) -> _Page | None:
    time, start = _PAGE_TIME.search(text, 0, 400), _DATA_START.search(text, 0, 600)
    if not time or not start:
        return None
    first = start.end()
    if text[first + _PAGE_DIGITS : first + _PAGE_DIGITS + 1].strip():
        return None
    digits = text[first : first + _PAGE_DIGITS].rstrip(b"\r\n\0")
    if may_be_short:
        digits = digits[: len(digits) // _SAMPLE_DIGITS * _SAMPLE_DIGITS]
    if not digits or not (may_be_short or len(digits) == _PAGE_DIGITS):
        return None
    minute, second, milli = time.groups()
    try:
        start_ns = _minute_ns(minute) + int(second) * SECOND_NS + int(milli) * 1_000_000
        return _Page(start_ns, binascii.unhexlify(digits))
    except ValueError:
        return None


@lru_cache(maxsize=1)  # page after page starts in the same minute
def _minute_ns(text: bytes) -> int:
    year, month, day, hour, minute = map(int, re.findall(rb"\d+", text))
    if not 1970 < year < YEARS.stop:
        raise ValueError(year)
    return unix_ns(datetime(year, month, day, hour, minute, tzinfo=UTC))
