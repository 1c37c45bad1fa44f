"""The records in a .gt3x file's log.bin, as ActiGraph's GT3X-File-Format describes them.

A record is a separator, a type, a time in seconds, a size, the payload and a checksum.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Times
from stillwatch_bridge.source import Source

_SEPARATOR = 0x1E
_PARAMETERS = 0x15
_SAMPLE_RATE, _ACCEL_SCALE = (1, 10), (0, 55)  # address space and identifier
_HEADER_BYTES = 8
_LONGEST_RECORD = _HEADER_BYTES + 0xFFFF + 1
_HIGHEST_TYPE = 63
_BATCH_BYTES = 1 << 19


@dataclass(frozen=True)
class Records:
    """The sound records of one stretch of the log.

    Attributes:
        places: where each payload starts in `data`.
        after_damage: whether bytes that make no record come just before each.
        cut_off: whether the log ends, after these, in the middle of a record.
    """

    data: NDArray[np.uint8]
    places: Times
    types: NDArray[np.uint8]
    seconds: Times
    sizes: Times
    after_damage: NDArray[np.bool_]
    cut_off: bool

    def payloads(self, chosen: Times, size: int) -> NDArray[np.uint8]:
        return np.lib.stride_tricks.sliding_window_view(self.data, size)[self.places[chosen]]


def read_records(source: Source) -> Iterator[Records]:
    rest, damaged = b"", False
    for block in source.blocks(_BATCH_BYTES):
        if len(rest := rest + block) > 2 * _LONGEST_RECORD:
            records, used, damaged = _parse(rest, len(rest) - _LONGEST_RECORD - 1, damaged)
            rest = rest[used:]
            yield records
    yield _parse(rest, len(rest), damaged)[0]


def settings_in_log(source: Source) -> list[str]:
    """Return the rate and scale in the log's PARAMETERS record, as info.txt would have them."""
    records = next(read_records(source))
    source.progress = 0.0
    found = np.flatnonzero((records.types == _PARAMETERS) & (records.sizes >= 8))[:1]
    if not len(found):
        return []
    payload = records.payloads(found, int(records.sizes[found[0]]) // 8 * 8).tobytes()
    values = {(space, key): value for space, key, value in struct.iter_unpack("<HHi", payload)}
    lines = [f"Sample Rate: {values[_SAMPLE_RATE]}"] if _SAMPLE_RATE in values else []
    if (scale := values.get(_ACCEL_SCALE)) is not None:
        # A signed exponent of 8 bits above a fraction of 24.
        lines.append(f"Acceleration Scale: {(scale & 0x7FFFFF) * 2.0 ** ((scale >> 24) - 23):f}")
    return lines


def _parse(block: bytes, limit: int, damaged: bool) -> tuple[Records, int, bool]:
    """Return the records that start before `limit`, the bytes used, and any damage at the end."""
    data = np.frombuffer(block, np.uint8)
    starts, ends = _candidates(data, limit)
    chain = _chain(block, starts, ends)
    starts, ends = starts[chain], ends[chain]
    # Zeros between records are padding; anything else there is what is left of a record.
    edges = np.r_[0, ends]
    gap_ends = np.r_[starts, max(limit, edges[-1])]
    after_damage = np.zeros(len(edges), dtype=bool)
    for gap in np.flatnonzero(gap_ends > edges):
        after_damage[gap] = data[edges[gap] : gap_ends[gap]].any()
    after_damage[0] |= damaged
    seconds = sum(data[starts + 2 + byte].astype(np.int64) << 8 * byte for byte in range(4))
    records = Records(
        data=data,
        places=starts + _HEADER_BYTES,
        types=data[starts + 1],
        seconds=np.asarray(seconds),
        sizes=ends - starts - _HEADER_BYTES - 1,
        after_damage=after_damage[:-1],
        cut_off=limit == len(block) and bool(after_damage[-1]),
    )
    return records, int(gap_ends[-1]), bool(after_damage[-1])


def _candidates(data: NDArray[np.uint8], limit: int) -> tuple[Times, Times]:
    """Return the start and end of everything that has a record's separator and checksum."""
    starts = np.flatnonzero(data[: max(min(limit, len(data) - _HEADER_BYTES), 0)] == _SEPARATOR)
    sizes = data[starts + 6] | data[starts + 7].astype(np.int64) << 8
    ends = starts + _HEADER_BYTES + sizes + 1
    fits = (ends <= len(data)) & (data[starts + 1] <= _HIGHEST_TYPE)
    starts, ends = starts[fits], ends[fits]
    running = np.concatenate([np.zeros(1, np.uint8), np.bitwise_xor.accumulate(data)])
    sound = running[starts] ^ running[ends] == 0xFF
    return starts[sound], ends[sound]


def _chain(block: bytes, starts: Times, ends: Times) -> list[int]:
    """Follow the records from one to the next, and find the thread again after damage."""
    following = np.searchsorted(starts, ends)
    # One checksum in 256 holds by chance, so a record out of step needs a sound one right behind.
    leads_on = np.r_[starts, -1][following] == ends
    first_bytes, last_bytes, nexts = starts.tolist(), ends.tolist(), following.tolist()
    chain, index, position = [], 0, 0
    while index < len(first_bytes):
        start, end = first_bytes[index], last_bytes[index]
        if (
            start == position
            or leads_on[index]
            or end == len(block)
            or block.count(0, position, start) == start - position
        ):
            chain.append(index)
            index, position = nexts[index], end
        else:
            index += 1
    return chain
