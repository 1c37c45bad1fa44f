"""A file's bytes, whether they lie on disk as they are or come out of an archive."""

import io
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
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
MAX_FILES = 1000
_STEP_BYTES = 1 << 16
DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, OSError)

Opener = Callable[[], AbstractContextManager[tuple[IO[bytes], Callable[[], float]]]]
Opened = Iterator[tuple[IO[bytes], Callable[[], float]]]


class TooLarge(BadInput):
    """An archive unpacks past a limit."""


class Limits:
    """How much one file on disk may unpack to, however its archives are nested."""

    def __init__(self, packed_bytes: int) -> None:
        self.most_bytes = max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * packed_bytes)
        self.most_bytes = min(self.most_bytes, MAX_UNPACKED_BYTES)
        self._files = self.listed_bytes = 0

    def check(self, name: str, size: int) -> None:
        if size > self.most_bytes:
            raise TooLarge(
                f"{name} unpacks to more than {self.most_bytes >> 20:,} MB, the limit for an "
                "archive of its size. If it is a real recording, unpack it first."
            )

    def add(self, name: str, size: int) -> None:
        self.listed_bytes += size
        self.check(name, self.listed_bytes)

    def count(self, name: str, sizes: Sequence[int]) -> None:
        """Add the files that an archive lists to those of the archives around it."""
        self._files += len(sizes)
        self.add(name, sum(sizes))
        if self._files > MAX_FILES:
            raise TooLarge(
                f"{name} holds more than {MAX_FILES:,} files, the limit. Unpack it first."
            )


class Source:
    """Bytes that can be read from their start any number of times.

    Attributes:
        name: what messages call the file.
        progress: the share that the latest reading has covered.
        damaged: whether a reading ended early, or failed its archive's checksum.
        garbled: whether a table's rows had bytes among them that are not text.
        ends_in_row: whether a table stopped inside its last number.
    """

    def __init__(
        self,
        name: str,
        opener: Opener,
        limits: Limits,
        path: Path | None = None,
        crc: int | None = None,
    ) -> None:
        self.name = name
        self.progress = 0.0
        self.damaged = self.garbled = self.ends_in_row = False
        self._opener = opener
        self.limits = limits
        self._path = path
        self._crc = crc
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
        return cls(str(path), partial(open_file, path, size), Limits(size), path)

    @classmethod
    def of_bytes(cls, data: bytes, name: str) -> "Source":
        return cls(name, partial(_open_bytes, data), Limits(len(data)))

    @classmethod
    def of_blocks(cls, blocks: Iterable[bytes], name: str) -> "Source":
        """Keep content that was made from another file's in a private, temporary file."""
        copy = _temporary_copy(blocks)
        path, size = Path(copy.name), copy.tell()
        source = cls(name, partial(open_file, path, size), Limits(size), path)
        source._copy = copy
        return source

    def blocks(self, size: int) -> Iterator[bytes]:
        """Yield the content in blocks of `size` bytes; the last may be shorter."""
        total = crc = 0
        with self._opener() as (stream, share):
            while True:
                block = self._fill(stream, size)
                total += len(block)
                if self._path is None:
                    self.limits.check(self.name, total)
                self.progress = min(share(), 1.0)
                if self._crc is not None:
                    crc = zlib.crc32(block, crc)
                    self.damaged |= len(block) < size and crc != self._crc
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
            self._copy = _temporary_copy(self.blocks(1 << 20))
        return Path(self._copy.name)

    def _fill(self, stream: IO[bytes], size: int) -> bytes:
        """Read in small steps, so that damage costs only what lies beyond it."""
        parts = []
        read = getattr(stream, "read1", stream.read)
        try:
            while size and (part := read(min(size, _STEP_BYTES))):
                parts.append(part)
                size -= len(part)
        except DAMAGE:
            self.damaged = True
        return b"".join(parts)


def _temporary_copy(blocks: Iterable[bytes]) -> IO[bytes]:
    """Return a file that only this user can read, and that goes when its last reference does."""
    copy = tempfile.NamedTemporaryFile(prefix="stillwatch-")  # noqa: SIM115
    copy.writelines(blocks)
    copy.flush()
    return copy


@contextmanager
def open_file(path: Path, size: int) -> Opened:
    with path.open("rb") as file:
        yield file, lambda: file.tell() / max(size, 1)


@contextmanager
def _open_bytes(data: bytes) -> Opened:
    stream = io.BytesIO(data)
    yield stream, lambda: stream.tell() / max(len(data), 1)
