"""Axivity's .cwa (AX3 and AX6): a header, then sectors of 512 bytes that each carry a checksum.

The layout is that of Open Movement's firmware (`DataPacket_t`).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.blocks import in_range, runs, sample_times
from stillwatch_bridge.files.losses import Loss
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.samples import SECOND_NS, Floats, Samples, Times
from stillwatch_bridge.source import Source

SECTOR_BYTES = 512
SECTOR = np.dtype(
    [
        ("mark", "S2"),
        ("length", "<u2"),
        ("fraction", "<u2"),  # with its top bit set: 15 bits of a second
        ("session", "<u4"),
        ("sequence", "<u4"),
        ("stamp", "<u4"),
        ("light", "<u2"),  # the top three bits give the scale of unpacked samples
        ("temperature", "<u2"),
        ("events", "u1"),
        ("battery", "u1"),
        ("rate", "u1"),
        ("layout", "u1"),  # axes in the high nibble; bytes an axis, or 0 for packed, in the low
        ("stamp_index", "<i2"),  # the sample at which the stamp was taken
        ("count", "<u2"),
        ("data", "u1", 480),
        ("checksum", "<u2"),
    ]
)
_PACKED = 0x30
_CAPACITY = np.zeros(256, dtype=np.int64)
_CAPACITY[[_PACKED, 0x32, 0x62, 0x92]] = 120, 80, 40, 26
_BATCH_BYTES = 1024 * SECTOR_BYTES
# The sensor's own oscillator may be several per cent off its nominal rate.
_RATE_TOLERANCE = 0.15

Sectors = NDArray[Any]


class AxivityCwa(Recording):
    format = "axivity-cwa"

    def __init__(self, source: Source, hints: Hints) -> None:
        super().__init__(source, hints)
        head = source.head
        if len(head) < SECTOR_BYTES:
            raise BadInput(f"{self.name} is cut off inside its header. Download it again.")
        upper = int.from_bytes(head[11:13], "little")
        self.serial = str(int.from_bytes(head[5:7], "little") | (upper % 0xFFFF) << 16)
        self.range_g = float(16 >> (head[36] >> 6))
        self._use_local_clock()

    def _read_samples(self) -> Iterator[Samples]:
        # A sector's times depend on its neighbours', so each batch keeps the last two before it.
        held, done = np.zeros(0, SECTOR), 0
        for block in self._source.blocks(_BATCH_BYTES):
            sectors = np.concatenate([held, self._sound_sectors(block)])
            yield from self._decode(sectors, done, len(sectors) - 1)
            held = sectors[-2:]
            done = max(len(held) - 1, 0)
        yield from self._decode(held, done, len(held))

    def _sound_sectors(self, block: bytes) -> Sectors:
        sectors = np.frombuffer(block, SECTOR, len(block) // SECTOR_BYTES)
        words = sectors.view("<u2").reshape(-1, SECTOR_BYTES // 2)
        is_data = (sectors["mark"] == b"AX") & (sectors["length"] == SECTOR_BYTES - 4)
        sound = is_data & (words.sum(axis=1, dtype=np.uint16) == 0) & (_stamps_ns(sectors) > 0)
        capacity = _CAPACITY[sectors["layout"]]
        sound &= (capacity > 0) & (sectors["count"] <= capacity) & (sectors["rate"] & 15 > 4)
        # The header takes the first two sectors, and flash that was never written reads as ones.
        damaged = ~sound & ~(words == 0xFFFF).all(axis=1)
        if block.startswith(b"MD"):
            damaged[: (int.from_bytes(block[2:4], "little") + 4) // SECTOR_BYTES] = False
        model = sectors[sound][:1]
        per_second = float(_rates_hz(model)[0] / _CAPACITY[model["layout"][0]]) if len(model) else 0
        self._losses.add(Loss.BAD_BLOCK, np.count_nonzero(damaged), per_second)
        if len(block) % SECTOR_BYTES:
            self._losses.cut_off("inside a block", 1 / per_second if per_second else None)
        return np.asarray(sectors[sound & (sectors["count"] > 0)])

    def _decode(self, sectors: Sectors, first: int, stop: int) -> Iterator[Samples]:
        if stop <= first:
            return
        starts_ns, steps_ns = _sector_times(sectors)
        sectors, starts_ns, steps_ns = (
            sectors[first:stop],
            starts_ns[first:stop],
            steps_ns[first:stop],
        )
        for run in runs(sectors["layout"], sectors["rate"]):
            alike, rate_hz = sectors[run], float(_rates_hz(sectors[run])[0])
            xyz = _accelerations(alike)
            t_ns = sample_times(starts_ns[run], steps_ns[run], xyz.shape[1])
            filled = np.arange(xyz.shape[1]) < alike["count"][:, None]
            xyz[~filled] = 0
            filled &= in_range(xyz, self.range_g, rate_hz, self._losses)[:, None]
            t_ns, xyz = (
                (t_ns.ravel(), xyz.reshape(-1, 3)) if filled.all() else (t_ns[filled], xyz[filled])
            )
            yield Samples(self._from_logger_clock(t_ns), xyz, rate_hz)


def open_binary(source: Source, hints: Hints) -> Recording | None:
    ours = source.head[:4] in (b"MD\xfc\x03", b"MD\xfc\x01", b"MD\xfc\xff")
    return AxivityCwa(source, hints) if ours else None


def _rates_hz(sectors: Sectors) -> NDArray[np.float64]:
    return np.asarray(3200 / 2.0 ** (15 - (sectors["rate"] & 15).astype(np.int64)))


def _stamps_ns(sectors: Sectors) -> Times:
    """Return the clock's reading from the bits YYYYYYMM MMDDDDDh hhhhmmmm mmssssss, or 0."""
    stamp = sectors["stamp"].astype(np.int64)
    year, month, day = stamp >> 26, stamp >> 22 & 15, stamp >> 17 & 31
    hour, minute, second = stamp >> 12 & 31, stamp >> 6 & 63, stamp & 63
    months = ((year + 30) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (hour < 24) & (minute < 60) & (second < 60)
    return np.where(valid, (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND_NS, 0)


def _sector_times(sectors: Sectors) -> tuple[Times, NDArray[np.float64]]:
    """Return each sector's start and step, by the logger's clock and not the nominal rate."""
    rates_hz, counts = _rates_hz(sectors), sectors["count"].astype(np.int64)
    nominal_ns = SECOND_NS / rates_hz
    raw = sectors["fraction"].astype(np.int64)
    fraction = np.where(raw & 0x8000, raw & 0x7FFF, 0)
    # For old readers the firmware moves the index back to the whole second; this undoes it.
    index = sectors["stamp_index"] + (fraction * rates_hz.astype(np.int64) >> 15)
    stamps_ns = _stamps_ns(sectors) + (fraction * SECOND_NS >> 15)
    starts_ns = stamps_ns - np.rint(index * nominal_ns).astype(np.int64)

    to_next_ns = np.diff(starts_ns) / counts[:-1]
    follows = np.diff(sectors["sequence"].astype(np.int64)) == 1
    seamless = follows & (np.abs(to_next_ns / nominal_ns[:-1] - 1) < _RATE_TOLERANCE)
    steps_ns = nominal_ns.copy()
    # A sector before a break goes on at the pace of the one before it.
    steps_ns[1:][seamless] = to_next_ns[seamless]
    steps_ns[:-1][seamless] = to_next_ns[seamless]
    return starts_ns, steps_ns


def _accelerations(sectors: Sectors) -> Floats:
    """Return g by sector, sample and axis, for sectors of one layout."""
    data, layout = np.ascontiguousarray(sectors["data"]), int(sectors["layout"][0])
    if layout == _PACKED:
        # Three signed values of 10 bits, under an exponent of 2 bits.
        words = data.view("<i4")
        scale = (1 << (words >> 30 & 3)).astype(np.float32) / 256
        axes = [(words << shift >> 22).astype(np.float32) * scale for shift in (22, 12, 2)]
        return np.stack(axes, axis=-1)
    channels = layout >> 4
    values = data.view("<i2")[:, : _CAPACITY[layout] * channels].reshape(len(data), -1, channels)
    first = 0 if channels == 3 else 3  # the gyroscope comes first
    per_g = (256 << (sectors["light"] >> 13).astype(np.int32)).astype(np.float32)
    return np.asarray(values[:, :, first : first + 3] / per_g[:, None, None])
