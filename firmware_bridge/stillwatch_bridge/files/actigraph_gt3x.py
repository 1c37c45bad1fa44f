"""ActiGraph's .gt3x: a zip of info.txt with log.bin, or with activity.bin in the oldest files."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.files.actigraph_log import Records, read_records, settings_in_log
from stillwatch_bridge.files.blocks import in_range, runs, sample_times
from stillwatch_bridge.files.clocks import TICKS_AT_1970
from stillwatch_bridge.files.headers import RATES_HZ, Header, damaged_header
from stillwatch_bridge.files.losses import Loss
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.samples import SECOND_NS, Floats, Samples, Times, regular_times
from stillwatch_bridge.source import Source
from stillwatch_bridge.tables.dates import parse_offset
from stillwatch_bridge.tables.timestamps import LATEST_NS

ACTIVITY, EVENT, ACTIVITY2, ACTIVITY3 = 0x00, 0x03, 0x1A, 0x1B
FALLS_ASLEEP, WAKES = 0x08, 0x09
# The ±6 g models, by their serial numbers. The others have 256 counts a g and reach ±8 g.
_SIX_G_MODELS = ("NEO", "CLE", "MRA")
_SIX_G_COUNTS_PER_G = 341.0
# Sleep starts a second or two after the last samples; a longer wait hides some other gap.
_SLEEP_LAG_S = 10


class _Gt3x(Recording):
    format = "actigraph-gt3x"

    def __init__(self, name: str, info: Header, data: Source, hints: Hints) -> None:
        super().__init__(data, hints)
        self.name, self._info = name, info
        self.serial = self._info.serial("Serial Number")
        self._rate_hz = self._info.number("Sample Rate", RATES_HZ)
        six_g = (self.serial or "").startswith(_SIX_G_MODELS) or isinstance(self, _OldGt3x)
        usual = _SIX_G_COUNTS_PER_G if six_g else 256.0
        self._counts_per_g = self._info.number("Acceleration Scale", (1, 1e5), default=usual)
        self.range_g = self._info.number("Acceleration Max", (1, 64), default=6.0 if six_g else 8.0)
        self._use_local_clock(parse_offset(self._info.get("TimeZone")))

    def _in_g(self, counts: NDArray[np.int16]) -> Floats:
        return np.divide(counts, self._counts_per_g, dtype=np.float32)


class _OldGt3x(_Gt3x):
    """Firmware up to 2.5, as in NHANES: one unbroken run of packed samples."""

    def _read_samples(self) -> Iterator[Samples]:
        ticks = self._info.get("Start Date")
        is_number = ticks.isdecimal() and len(ticks) <= 20
        start_ns = (int(ticks) - TICKS_AT_1970) * 100 if is_number else -1
        if not 0 < start_ns < LATEST_NS:
            raise damaged_header(self.name, "start date", ticks)
        done = 0
        for block in self._source.blocks(9 << 15):  # two samples fill nine bytes
            xyz = self._in_g(_unpack_12_bits(np.frombuffer(block, np.uint8)[None])[0][:, [1, 0, 2]])
            t_ns = regular_times(start_ns, len(xyz), self._rate_hz, done)
            yield Samples(self._from_logger_clock(t_ns), xyz, self._rate_hz)
            done += len(xyz)


class _LogGt3x(_Gt3x):
    """A record for each second, and none while the logger sleeps for lack of movement."""

    def _read_samples(self) -> Iterator[Samples]:
        self._last_second: int | None = None
        self._asleep = self._damaged = False
        self._slept_until: int | None = None
        held: Samples | None = None
        for records in read_records(self._source):
            for chunk, idle_until_s in self._decode(records):
                if held is not None:
                    yield self._idle_until(held, idle_until_s)
                held = chunk
            if records.cut_off:
                self._losses.cut_off("inside a record", self._seconds_missing_at_end())
        if held is not None:
            yield self._idle_until(held, self._slept_until)

    def _decode(self, records: Records) -> Iterator[tuple[Samples, int | None]]:
        """Yield runs of samples, each with the second at which a sleep before it ended."""
        # A record of one byte marks a USB connection.
        sampled = np.isin(records.types, (ACTIVITY, ACTIVITY2, ACTIVITY3)) & (records.sizes >= 6)
        events = (records.types == EVENT) & (records.sizes == 1)
        chosen = np.flatnonzero(sampled)
        breaks = np.cumsum(events | records.after_damage)
        seen = 0
        for run in runs(records.types[chosen], records.sizes[chosen], breaks[chosen]):
            first, last = int(chosen[run.start]), int(chosen[run.stop - 1])
            self._follow(records, events, seen, first + 1)
            seen = last + 1
            chunk = self._samples(records, chosen[run])
            idle_until_s = self._resume(int(records.seconds[first]))
            self._last_second = int(records.seconds[last])
            if len(chunk):
                yield chunk, idle_until_s
        self._follow(records, events, seen, len(sampled))

    def _follow(self, records: Records, events: NDArray[np.bool_], start: int, stop: int) -> None:
        """Track sleep and damage through the records between two runs of samples."""
        for index in range(start, stop):
            second = int(records.seconds[index])
            self._damaged |= bool(records.after_damage[index])
            if self._asleep:
                self._slept_until = second
            if events[index] and self._last_second is not None:
                event = records.data[records.places[index]]
                since_s = second - (self._slept_until or self._last_second)
                if event == FALLS_ASLEEP and since_s <= _SLEEP_LAG_S:
                    self._asleep = True
                elif event == WAKES:
                    self._asleep = False

    def _resume(self, second: int) -> int | None:
        """Account for the time before samples resume, and return when a sleep in it ended."""
        idle_until_s = self._slept_until and min(self._slept_until, second)
        if idle_until_s and second - idle_until_s <= _SLEEP_LAG_S:
            idle_until_s = second
        if self._damaged:
            resumed_s = idle_until_s or (
                second if self._last_second is None else self._last_second + 1
            )
            self._losses.add(
                Loss.BAD_BLOCK, 1, 1 / (second - resumed_s) if second > resumed_s else 0
            )
        self._asleep = self._damaged = False
        self._slept_until = None
        return idle_until_s

    def _samples(self, records: Records, chosen: Times) -> Samples:
        kind, size = records.types[chosen[0]], int(records.sizes[chosen[0]])
        if kind == ACTIVITY2:
            counts = records.payloads(chosen, size // 6 * 6).view("<i2").reshape(len(chosen), -1, 3)
        else:
            counts = _unpack_12_bits(records.payloads(chosen, size))
            counts = counts[:, :, [1, 0, 2]] if kind == ACTIVITY else counts
        xyz = self._in_g(counts)
        step_ns = SECOND_NS / max(self._rate_hz, xyz.shape[1])
        t_ns = sample_times(records.seconds[chosen] * SECOND_NS, step_ns, xyz.shape[1])
        if not (keep := in_range(xyz, self.range_g, self._rate_hz, self._losses)).all():
            t_ns, xyz = t_ns[keep], xyz[keep]
        return Samples(self._from_logger_clock(t_ns.ravel()), xyz.reshape(-1, 3), self._rate_hz)

    def _idle_until(self, chunk: Samples, second: int | None) -> Samples:
        if second is None:
            return chunk
        (until_ns,) = self._from_logger_clock(np.array([second * SECOND_NS]))
        return replace(chunk, idle_until_ns=int(until_ns))

    def _seconds_missing_at_end(self) -> float | None:
        ticks = self._info.number("Last Sample Time", (TICKS_AT_1970, 1e18), default=0)
        missing_s = round((ticks - TICKS_AT_1970) / 1e7) - (self._last_second or 0) - 1
        return missing_s if missing_s > 0 and self._last_second else None


def open_archive(archive: Source, members: Mapping[str, Source], hints: Hints) -> Recording | None:
    info = members["info.txt"].head.decode("utf-8-sig", "replace") if "info.txt" in members else ""
    lines = info.splitlines()[: -1 if archive.damaged else None]
    if "log.bin" in members and (info or archive.damaged):
        # info.txt comes last, so a cut-off file has lost it; and older ones state no scale.
        header = Header.of_lines(archive.name, lines + settings_in_log(members["log.bin"]))
        if archive.damaged and not (
            header.get("Acceleration Scale") or header.get("Serial Number")
        ):
            return None
        return _LogGt3x(archive.name, header, members["log.bin"], hints)
    if "activity.bin" in members and info:
        header = Header.of_lines(archive.name, lines)
        return _OldGt3x(archive.name, header, members["activity.bin"], hints)
    return None


def _unpack_12_bits(payloads: NDArray[np.uint8]) -> NDArray[np.int16]:
    """Return signed big-endian values of 12 bits, by payload, sample and axis."""
    count, size = payloads.shape
    padded = np.zeros((count, -(-size // 3) * 3), np.uint16)
    padded[:, :size] = payloads
    high, middle, low = padded[:, 0::3], padded[:, 1::3], padded[:, 2::3]
    pairs = np.stack([high << 8 | middle, middle << 12 | low << 4], axis=-1).view(np.int16) >> 4
    samples = size * 2 // 9
    return pairs.reshape(count, -1)[:, : samples * 3].reshape(count, samples, 3)
