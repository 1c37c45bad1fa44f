"""A backup file: a ZIP of the data folder's files, and a manifest with the digest of each."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from stillwatch_bridge.errors import BadInput
from stillwatch_models.study.private_files import make_private_folder

VERSION = 1
DATABASE = "stillwatch.db"
_MANIFEST = "stillwatch-backup.json"
_MAX_MANIFEST_BYTES = 4_000_000
_CHUNK_BYTES = 1 << 20
# No part starts with a dot, so a name cannot lead out of the folder.
_PATH = r"^[^./\\\x00][^/\\\x00]*(/[^./\\\x00][^/\\\x00]*)*$"
# What `zipfile` lets through for a file that is damaged in one place or another.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


class Entry(BaseModel):
    size: int = Field(ge=0)
    sha256: str


class _Heading(BaseModel):
    """What every version of the format will keep."""

    format: Literal["stillwatch-backup"]
    version: int


class Manifest(_Heading):
    created_s: int = Field(ge=0, lt=2**34)
    gateway: str  # the same in each backup of one gateway
    files: dict[Annotated[str, Field(pattern=_PATH)], Entry]

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.files.values())


def gateway_id(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()[:16]


def write_archive(file: IO[bytes], files: Mapping[str, Path], key: bytes, now_s: int) -> None:
    entries = {}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, path in files.items():
            with path.open("rb") as source, archive.open(name, "w", force_zip64=True) as member:
                entries[name] = _copy(source, member)
        manifest = Manifest(
            format="stillwatch-backup",
            version=VERSION,
            created_s=now_s,
            gateway=gateway_id(key),
            files=entries,
        )
        archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))


def read_manifest(path: Path) -> Manifest:
    with _opened(path) as archive:
        if _MANIFEST not in archive.namelist():
            raise BadInput(f"{path} is no backup. Give a file that `stillwatch backup` wrote.")
        with archive.open(_MANIFEST) as member:
            text = member.read(_MAX_MANIFEST_BYTES)
        if _Heading.model_validate_json(text).version > VERSION:
            raise BadInput(f"A newer Stillwatch wrote {path}. Upgrade to restore it.")
        manifest = Manifest.model_validate_json(text)
        sizes = {name: archive.getinfo(name).file_size for name in {*manifest.files, DATABASE}}
        if sizes != {name: entry.size for name, entry in manifest.files.items()}:
            raise zipfile.BadZipFile
        return manifest


def verify(path: Path, manifest: Manifest, unpack_into: Path | None = None) -> None:
    """Read every file of a backup, and compare it with its digest."""
    with _opened(path) as archive:
        for name, entry in manifest.files.items():
            target = _created(unpack_into / name) if unpack_into else nullcontext()
            with archive.open(name) as member, target as copy:
                if _copy(member, copy) != entry:
                    raise zipfile.BadZipFile


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    if not path.is_file():
        raise BadInput(f"{path} is no file. Name one that `stillwatch backup` wrote.")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                methods = {each.compress_type for each in archive.infolist()}
                is_inside = all(0 <= each.header_offset < 2**50 for each in archive.infolist())
                if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED} or not is_inside:
                    raise zipfile.BadZipFile
                yield archive
        except BadInput:
            raise
        except (*_DAMAGE, ValidationError):
            raise BadInput(
                f"{path} is damaged, cut short, or no backup. Copy it again, or use another."
            ) from None


def _created(path: Path) -> IO[bytes]:
    make_private_folder(path.parent)
    path.touch(mode=0o600)
    return path.open("wb")


def _copy(source: IO[bytes], target: IO[bytes] | None) -> Entry:
    digest, size = hashlib.sha256(), 0
    while chunk := source.read(_CHUNK_BYTES):
        digest.update(chunk)
        size += len(chunk)
        if target:
            target.write(chunk)
    return Entry(size=size, sha256=digest.hexdigest())
