"""Writes a study's files, which hold people's health data, for this account's eyes only."""

import os
import tempfile
from pathlib import Path

from stillwatch_bridge.errors import BadInput


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written, before an hour's work is spent."""
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not existing.is_dir():
        raise BadInput(f"{existing} is a file, where a folder is needed. Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise BadInput(f"{existing} cannot be written to. Choose another path.")


def make_private_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_private_folder(folder.absolute().parent)
        folder.mkdir(mode=0o700, exist_ok=True)


def write_private(path: Path, content: bytes) -> None:
    """Write a file so that a reader finds the old content or the new, never a part."""
    make_private_folder(path.parent)
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(handle)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
