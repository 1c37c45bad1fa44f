"""Writers of synthetic logger files, short or a week long.

Each takes `xyz` in g, as an `(n, 3)` array or an iterable of them (so that a long file needs
little memory), and `start`, the logger's local clock as a naive datetime. Only whole blocks are
written: 120, 80 or 40 samples for .cwa, 300 for .bin and a second for .gt3x.
"""

import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np

START = datetime.fromisoformat("2026-03-02T09:00:00")
_EPOCH = datetime.fromisoformat("1970-01-01")
_YEAR_ONE = datetime.fromisoformat("0001-01-01")
CWA_LAYOUTS = {"packed": (0x30, 120), "unpacked": (0x32, 80), "ax6": (0x62, 40)}
GENEACTIV_GAINS = np.array([25875, 25734, 25538])
GENEACTIV_OFFSETS = np.array([439, -662, -3056])


def wrist(count, seed=0):
    """A gently moving wrist, with gravity."""
    noise = np.random.default_rng(seed).standard_normal((count, 3), dtype=np.float32)
    return np.float32([0.3, -0.5, 0.81]) + 0.05 * noise


def _blocks(xyz, length):
    """Yield the number of the first block, and samples by block."""
    rest, done = np.zeros((0, 3)), 0
    for part in [xyz] if isinstance(xyz, np.ndarray) else xyz:
        rest = np.concatenate([rest, part])
        if count := len(rest) // length:
            yield done, rest[: count * length].reshape(count, length, 3)
            rest, done = rest[count * length :], done + count


def _seconds(moment):
    return int((moment - _EPOCH).total_seconds())


def write_cwa(path, xyz, rate_hz=100, start=START, layout="packed", true_rate_hz=None, serial=4321):
    """Write an Axivity file. `rate_hz` is 100 times a power of 2; the range is 8 g."""
    code, length = CWA_LAYOUTS[layout]
    rate_code = 0x40 | 15 - round(np.log2(3200 / rate_hz))
    header = bytearray(b"\xff" * 1024)
    header[:7] = b"MD\xfc\x03\x00" + struct.pack("<H", serial)
    header[36] = rate_code
    with path.open("wb") as file:
        file.write(header)
        for done, blocks in _blocks(xyz, length):
            numbers = done + np.arange(len(blocks))
            ticks = np.rint(numbers * length / (true_rate_hz or rate_hz) * 32768).astype(np.int64)
            fraction = ticks % 32768
            words = np.zeros((len(blocks), 256), "<u2")
            words[:, :2] = 0x5841, 508
            words[:, 2] = 0x8000 | fraction
            words[:, 5], words[:, 6] = numbers & 0xFFFF, numbers >> 16
            stamps = _cwa_stamps(_seconds(start) + ticks // 32768)
            words[:, 7], words[:, 8] = stamps & 0xFFFF, stamps >> 16
            words[:, 9] = 4 << 13 if layout == "ax6" else 0
            words[:, 12] = rate_code | code << 8
            words[:, 13] = -(fraction * int(rate_hz) >> 15) & 0xFFFF
            words[:, 14] = length
            words[:, 15:255] = _cwa_data(blocks, layout)
            words[:, 255] = -words.sum(axis=1, dtype=np.int64) & 0xFFFF
            file.write(words.tobytes())
    return path


def _cwa_stamps(seconds):
    moments = seconds.astype("M8[s]")
    months = moments.astype("M8[M]")
    day = (moments.astype("M8[D]") - months).astype(np.int64) + 1
    year, month = np.divmod(months.astype(np.int64) - 360, 12)
    clock = seconds // 3600 % 24 << 12 | seconds // 60 % 60 << 6 | seconds % 60
    return year << 26 | month + 1 << 22 | day << 17 | clock


def _cwa_data(blocks, layout):
    counts = np.rint(blocks * (4096 if layout == "ax6" else 256)).astype(np.int64)
    if layout == "packed":
        largest = np.abs(counts).max(axis=2)
        exponent = sum(largest >= limit for limit in (512, 1024, 2048))
        x, y, z = np.moveaxis(counts >> exponent[..., None] & 0x3FF, 2, 0)
        return (x | y << 10 | z << 20 | exponent << 30).astype("<u4", order="C").view("<u2")
    if layout == "ax6":
        counts = np.concatenate([np.full_like(counts, 77), counts], axis=2)
    return counts.reshape(len(counts), -1).astype("<i2").view("<u2")


def write_geneactiv(path, xyz, rate_hz=100, start=START, offset="+01:00", pages=0):
    """Write a GENEActiv .bin file, whose header says that it has `pages` pages."""
    calibration = zip("xyz", GENEACTIV_GAINS, GENEACTIV_OFFSETS, strict=True)
    header = [
        *("Device Identity", "Device Unique Serial Code:012345", "Device Type:GENEActiv", ""),
        *("Device Capabilities", "Accelerometer Range:-8 to 8", "", "Configuration Info"),
        *(f"Measurement Frequency:{rate_hz} Hz", f"Time Zone:GMT {offset}", "", "Calibration Data"),
        *(f"{axis} gain:{gain}\r\n{axis} offset:{zero}" for axis, gain, zero in calibration),
        *("Volts:300", "Lux:800"),
        *[""] * 36,  # a real header has 59 lines
        *("Memory Status", f"Number of Pages:{pages}", "", ""),
    ]
    with path.open("wb") as file:
        file.write("\r\n".join(header).encode())
        for done, blocks in _blocks(xyz, 300):
            counts = np.rint((blocks * GENEACTIV_GAINS + GENEACTIV_OFFSETS) / 100).astype(np.int64)
            x, y, z = np.moveaxis(counts & 0xFFF, 2, 0)
            words = (x << 36 | y << 24 | z << 12).astype(">u8", order="C")
            for number, page in enumerate(words[..., None].view(np.uint8)[..., 2:], start=done):
                time = start + timedelta(seconds=number * 300 / rate_hz)
                file.write(
                    f"Recorded Data\r\nDevice Unique Serial Code:012345\r\n"
                    f"Sequence Number:{number}\r\n"
                    f"Page Time:{time:%Y-%m-%d %H:%M:%S}:{time.microsecond // 1000:03}\r\n"
                    "Unassigned:\r\nTemperature:21.5\r\nBattery voltage:4.1\r\n"
                    f"Device Status:Recording\r\nMeasurement Frequency:{rate_hz}\r\n"
                    f"{page.tobytes().hex().upper()}\r\n".encode()
                )
    return path


def gt3x_records(kind, seconds, payloads):
    """Return log records of one type, from their times and their payloads by row."""
    records = np.zeros((len(payloads), payloads.shape[1] + 9), np.uint8)
    records[:, :2] = 0x1E, kind
    records[:, 2:6] = np.asarray(seconds, "<u4")[:, None].view(np.uint8)
    records[:, 6:8] = tuple(struct.pack("<H", payloads.shape[1]))
    records[:, 8:-1] = payloads
    records[:, -1] = ~np.bitwise_xor.reduce(records, axis=1)
    return records


def _pack_12_bits(counts):
    values = counts[:, :, [1, 0, 2]].reshape(len(counts), -1) & 0xFFF
    nibbles = np.stack([values >> 8, values >> 4 & 15, values & 15], -1).reshape(len(counts), -1)
    nibbles = np.pad(nibbles, ((0, 0), (0, nibbles.shape[1] % 2)))
    return (nibbles[:, 0::2] << 4 | nibbles[:, 1::2]).astype(np.uint8)


def gt3x_log(xyz, rate_hz=100, start=START, bits=16, sleeps=()):
    """Yield log.bin in pieces. `sleeps` are `(from, until)` seconds, whose samples are left out."""
    for done, blocks in _blocks(xyz, rate_hz):
        counts = np.rint(blocks * 256).astype("<i2")
        elapsed = done + np.arange(len(blocks))
        payloads = counts.reshape(len(counts), -1).view(np.uint8)
        payloads = payloads if bits == 16 else _pack_12_bits(counts)
        records = gt3x_records(0x1A if bits == 16 else 0, _seconds(start) + elapsed, payloads)
        for second, record in zip(elapsed, records, strict=True) if sleeps else ():
            for event in (8 + span.index(second) for span in sleeps if second in span):
                yield gt3x_records(3, [_seconds(start) + second], np.uint8([[event]])).tobytes()
            if not any(begin <= second < end for begin, end in sleeps):
                yield record.tobytes()
        if not sleeps:
            yield records.tobytes()


def zip_gt3x(path, log, rate_hz=100, start=START, offset="-05:00:00", old=False):
    """Write a .gt3x file around the pieces of a log.bin, or of the oldest files' activity.bin."""
    ticks = (start - _YEAR_ONE) // timedelta(microseconds=1) * 10
    serial = "NEO1C15110103" if old else "MOS2E12345678"
    info = f"Serial Number: {serial}\r\nSample Rate: {rate_hz}\r\nStart Date: {ticks}\r\n"
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("activity.bin" if old else "log.bin", "w") as member:
            member.writelines(log)
        archive.writestr("info.txt", info + ("" if old else f"TimeZone: {offset}\r\n"))
    return path


def write_gt3x(path, xyz, rate_hz=100, start=START, bits=16, sleeps=(), offset="-05:00:00"):
    """Write an ActiGraph file with samples of 12 or 16 bits."""
    return zip_gt3x(path, gt3x_log(xyz, rate_hz, start, bits, sleeps), rate_hz, start, offset)
