"""A file's bytes, whether they lie on disk as they are or inside gzip or zip."""

import gzip
import io
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import IO

from stillwatch_bridge.errors import BadInput

HEAD_BYTES = 1 << 18
# Real recordings pack 3 to 50 times; deflate itself stops near 1,000.
MAX_PACKING = 200
ALWAYS_UNPACKED_BYTES = 256 << 20
MAX_UNPACKED_BYTES = 64 << 30
MAX_MEMBERS = 1000
_STEP_BYTES = 1 << 16
_DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, OSError)

Opener = Callable[[], AbstractContextManager[tuple[IO[bytes], Callable[[], float]]]]


class Source:
    """Bytes that can be read from their start any number of times.

    Attributes:
        name: what messages call the file.
        progress: the share that the latest reading has covered.
        damaged: whether a reading ended early, or failed its archive's checksum.
    """

    def __init__(self, name: str, opener: Opener, limit_bytes: int, path: Path | None) -> None:
        self.name = name
        self.progress = 0.0
        self.damaged = False
        self._opener = opener
        self._limit_bytes = limit_bytes
        self._path = path
        self._copy: IO[bytes] | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Source":
        try:
            if path.is_dir():
                raise BadInput(f"{path} is a folder. Name a file inside it.")
            size = path.stat().st_size
            if not path.is_file():
                raise BadInput(f"{path} is not an ordinary file. Save its content to one first.")
            path.open("rb").close()
        except FileNotFoundError:
            raise BadInput(f"{path} does not exist. Check the name and the folder.") from None
        except OSError as error:
            raise BadInput(f"{path} cannot be read: {error.strerror}.") from None
        return cls(str(path), partial(_open_file, path, size), _limit_for(size), path)

    @classmethod
    def of_bytes(cls, data: bytes, name: str) -> "Source":
        return cls(name, partial(_open_bytes, data), _limit_for(len(data)), None)

    def blocks(self, size: int) -> Iterator[bytes]:
        """Yield the content in blocks of `size` bytes; the last may be shorter."""
        total = 0
        with self._opener() as (stream, share):
            while True:
                block = self._fill(stream, size)
                total += len(block)
                if self._path is None:
                    self._check_size(total)
                self.progress = min(share(), 1.0)
                if block:
                    yield block
                if len(block) < size:
                    return

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a format is recognised."""
        head = next(self.blocks(HEAD_BYTES), b"")
        self.progress = 0.0
        return head

    def on_disk(self) -> Path:
        """Return the content as a file: a private, temporary one if it had to be unpacked."""
        if self._path is not None:
            return self._path
        if self._copy is None:
            self._copy = tempfile.NamedTemporaryFile(prefix="stillwatch-")  # noqa: SIM115
            self._copy.writelines(self.blocks(1 << 20))
            self._copy.flush()
        return Path(self._copy.name)

    @property
    def is_gzip(self) -> bool:
        return self.head.startswith(b"\x1f\x8b")

    @property
    def is_zip(self) -> bool:
        return self.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def gunzipped(self) -> "Source":
        inner = Source(self.name, partial(_open_gzip, self), self._limit_bytes, None)
        # gzip states no trustworthy size, so look ahead for as long as it unpacks like a bomb.
        packed_bytes = self.on_disk().stat().st_size
        for number, _ in enumerate(inner.blocks(1 << 22), start=1):
            if number << 22 < MAX_PACKING * inner.progress * packed_bytes:
                break
        return inner

    def members(self, limit_bytes: int = MAX_UNPACKED_BYTES) -> dict[str, "Source"]:
        """Return a zip archive's files by their names in it."""
        try:
            with zipfile.ZipFile(self.on_disk()) as archive:
                entries = [entry for entry in archive.infolist() if _is_content(entry)]
        except (*_DAMAGE, NotImplementedError, ValueError):
            raise BadInput(
                f"{self.name} is a zip archive that is cut off or damaged. "
                "Copy or download it again."
            ) from None
        if len(entries) > MAX_MEMBERS:
            raise BadInput(f"{self.name} holds over {MAX_MEMBERS:,} files. Unpack it first.")
        self._limit_bytes = min(self._limit_bytes, limit_bytes)
        self._check_size(sum(entry.file_size for entry in entries))
        return {
            entry.filename: Source(
                f"{self.name} ({entry.filename})",
                partial(_open_member, self, entry),
                self._limit_bytes,
                None,
            )
            for entry in entries
        }

    def _fill(self, stream: IO[bytes], size: int) -> bytes:
        """Read in small steps, so that damage costs only what lies beyond it."""
        parts = []
        read = getattr(stream, "read1", stream.read)
        try:
            while size and (part := read(min(size, _STEP_BYTES))):
                parts.append(part)
                size -= len(part)
        except _DAMAGE:
            self.damaged = True
        return b"".join(parts)

    def _check_size(self, size: int) -> None:
        if size > self._limit_bytes:
            raise BadInput(
                f"{self.name} unpacks to more than {self._limit_bytes >> 20:,} MB, the limit for "
                "an archive of its size and kind. Unpack it first, or save a workbook as CSV."
            )


def _limit_for(packed_bytes: int) -> int:
    return min(max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * packed_bytes), MAX_UNPACKED_BYTES)


def _is_content(entry: zipfile.ZipInfo) -> bool:
    last = entry.filename.rpartition("/")[2]
    return bool(last) and not last.startswith(".") and not entry.filename.startswith("__MACOSX")


_Opened = Iterator[tuple[IO[bytes], Callable[[], float]]]


@contextmanager
def _open_file(path: Path, size: int) -> _Opened:
    with path.open("rb") as file:
        yield file, lambda: file.tell() / max(size, 1)


@contextmanager
def _open_bytes(data: bytes) -> _Opened:
    stream = io.BytesIO(data)
    yield stream, lambda: stream.tell() / max(len(data), 1)


@contextmanager
def _open_gzip(packed: Source) -> _Opened:
    path = packed.on_disk()
    with _open_file(path, path.stat().st_size) as (file, share), gzip.open(file) as stream:
        yield stream, share  # type: ignore[misc]


@contextmanager
def _open_member(packed: Source, entry: zipfile.ZipInfo) -> _Opened:
    with zipfile.ZipFile(packed.on_disk()) as archive:
        try:
            # Python unpacks the other methods without a bound on memory.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError
            stream = archive.open(entry)
        except (*_DAMAGE, RuntimeError, ValueError):
            raise BadInput(
                f"{packed.name} holds {entry.filename}, which is damaged, has a password or is "
                "packed in an unusual way. Unpack it first."
            ) from None
        with stream:
            yield stream, lambda: stream.tell() / max(entry.file_size, 1)
