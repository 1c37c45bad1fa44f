"""Work on disk that appears whole or not at all, even after a power cut."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import open_private, take_lock

_PREFIX, _LOCK = ".stillwatch-draft-", "draft.lock"


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Give a private folder for the block. Those of killed runs hold children's data, and go."""
    for lock_file in parent.glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError, ImportError), lock_file.open("r+") as lock:
            if lock.read() and take_lock(lock):
                shutil.rmtree(lock_file.parent)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as draft,
        open_private(Path(draft, _LOCK), "w") as lock,
    ):
        with suppress(OSError, ImportError):  # not every system and disk has locks
            take_lock(lock, wait_s=1)
            print("locked", file=lock, flush=True)
        yield Path(draft)


def sync(*paths: Path) -> None:
    """Wait until these files, or the entries of these folders, are on the disk."""
    for path in paths:
        try:
            handle = os.open(path, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
        except OSError:
            if not path.is_dir():  # some file systems cannot do this for a folder
                raise


def require_space(folder: Path, needed_bytes: float) -> None:
    free_bytes = shutil.disk_usage(folder).free
    if free_bytes < needed_bytes:
        raise BadInput(
            f"{folder} has {free_bytes / 1e6:,.0f} MB free, and this takes up to "
            f"{needed_bytes / 1e6:,.0f} MB. Free some space, or choose another disk."
        )
