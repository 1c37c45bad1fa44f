"""What lies inside gzip and zip, also when the archive is cut off."""

import gzip
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, cast

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.source import (
    DAMAGE,
    MAX_FILES,
    MAX_PACKING,
    MAX_UNPACKED_BYTES,
    Opened,
    Source,
    TooLarge,
    open_file,
)

_LOCAL_HEADER = struct.Struct("<4s2xHH8xIIHH")
_LOCAL_MARK = b"PK\x03\x04"
_ENCRYPTED, _SIZES_FOLLOW = 0x1, 0x8
# Python unpacks the other methods without a bound on memory.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_LOOK_AHEAD_BYTES = 1 << 25  # a bomb may open with real rows
_BUFFERED_BYTES = 1 << 17  # read by gzip or zipfile, and not yet unpacked


def is_gzip(source: Source) -> bool:
    return source.head.startswith(b"\x1f\x8b")


def is_zip(source: Source) -> bool:
    return source.head.startswith((_LOCAL_MARK, b"PK\x05\x06"))


def gunzipped(packed: Source) -> Source:
    inner = Source(packed.name, partial(_open_gzip, packed), packed.limits)
    _look_ahead(inner, packed.on_disk().stat().st_size)
    return inner


def _look_ahead(inner: Source, packed_bytes: int) -> int:
    """With no trustworthy size, unpack for as long as it looks like a bomb. Return the bytes."""
    size = 0
    for block in inner.blocks(1 << 22):
        size += len(block)
        used_bytes = inner.progress * packed_bytes - _BUFFERED_BYTES
        if _LOOK_AHEAD_BYTES <= size < MAX_PACKING * used_bytes:
            break
    return size


def members(packed: Source) -> dict[str, Source]:
    """Return a zip archive's files by their names in it."""
    path = packed.on_disk()
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (*DAMAGE, NotImplementedError, ValueError):
        packed.damaged = True
        with path.open("rb") as file:
            entries = list(_entries_from_the_front(file))
    packed.limits.count(packed.name, [entry.file_size for entry in entries])
    return {e.filename: _member(packed, e) for e in entries if _is_content(e.filename)}


def _member(packed: Source, entry: zipfile.ZipInfo) -> Source:
    name = f"{packed.name} ({_printable(entry.filename)})"
    opener = partial(_open_member, packed, entry)
    if not entry.file_size:  # empty, or of a size that the archive does not state
        try:
            unlisted = Source(name, opener, packed.limits)
            packed.limits.add(packed.name, _look_ahead(unlisted, entry.compress_size))
        except TooLarge:
            raise
        except BadInput:
            pass  # it matters only if this file is read
    return Source(name, opener, packed.limits, crc=getattr(entry, "CRC", None))


def _entries_from_the_front(file: IO[bytes]) -> Iterator[zipfile.ZipInfo]:
    """A zip's list of files is at its end, but each file also has a header of its own."""
    for _ in range(MAX_FILES):
        offset, header = file.tell(), file.read(_LOCAL_HEADER.size)
        if len(header) < _LOCAL_HEADER.size or not header.startswith(_LOCAL_MARK):
            return
        _, flags, method, packed_size, size, name_size, extra_size = _LOCAL_HEADER.unpack(header)
        entry = zipfile.ZipInfo(file.read(name_size).decode(errors="replace"))
        entry.header_offset, entry.flag_bits, entry.compress_type = offset, flags, method
        unknown = flags & _SIZES_FOLLOW or size == 0xFFFFFFFF
        entry.compress_size, entry.file_size = (
            (MAX_UNPACKED_BYTES, 0) if unknown else (packed_size, size)
        )
        yield entry
        file.seek(extra_size + entry.compress_size, 1)


def _is_content(name: str) -> bool:
    last = name.rpartition("/")[2]
    return bool(last) and not last.startswith(".") and not name.startswith("__MACOSX")


def _printable(name: str) -> str:
    return "".join(filter(str.isprintable, name))[-80:]


@contextmanager
def _open_gzip(packed: Source) -> Opened:
    path = packed.on_disk()
    with open_file(path, path.stat().st_size) as (file, share), gzip.open(file) as stream:
        yield cast(IO[bytes], stream), share


@contextmanager
def _open_member(packed: Source, entry: zipfile.ZipInfo) -> Opened:
    """Read from the file's own header, which works without the archive's list of files."""
    if entry.compress_type not in _METHODS or entry.flag_bits & _ENCRYPTED:
        raise BadInput(
            f"{packed.name} has a password or is packed in an unusual way. Unpack it first."
        )
    with packed.on_disk().open("rb") as file:
        file.seek(min(max(entry.header_offset, 0), MAX_UNPACKED_BYTES))
        header = file.read(_LOCAL_HEADER.size)
        if len(header) < _LOCAL_HEADER.size or not header.startswith(_LOCAL_MARK):
            raise BadInput(f"{packed.name} is a damaged archive. Copy or download it again.")
        start = file.seek(sum(_LOCAL_HEADER.unpack(header)[-2:]), 1)
        # On a wrong checksum zipfile withholds the last piece, so `Source` checks it instead.
        unchecked = zipfile.ZipInfo(entry.filename)
        unchecked.compress_type, unchecked.compress_size = entry.compress_type, entry.compress_size
        unchecked.file_size = entry.file_size or MAX_UNPACKED_BYTES
        with zipfile.ZipExtFile(file, "r", unchecked) as stream:
            yield (
                cast(IO[bytes], stream),
                lambda: (file.tell() - start) / max(entry.compress_size, 1),
            )
