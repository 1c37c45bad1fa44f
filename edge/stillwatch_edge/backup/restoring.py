"""Restores a backup without destroying anything, and even under a running gateway.

The backup is unpacked and checked out of sight. One rename then makes it pending, which asks a
running gateway to drain and wait. From there on each step can be repeated, so after a crash the
next `serve` finishes the work.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from sqlalchemy import func, select, text

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.backup.archive import DATABASE, Manifest, read_manifest, verify
from stillwatch_edge.backup.carrying import carry_over
from stillwatch_edge.backup.drafts import draft_folder, require_space, sync
from stillwatch_edge.backup.lineage import note_restore
from stillwatch_edge.backup.making import integrity_problem
from stillwatch_edge.folder import DataFolder, open_private, take_lock
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.uplink.status import uplink_status
from stillwatch_models.study.private_files import make_private_folder, write_private

_ASIDE_NOTE = ".aside"  # in the pending folder, once the moving has begun
_HANDOVER_WAIT_S = 90
# Children enrolled after the backup had numbers that it does not know, and links still hold them.
_SKIPPED_NUMBERS = 10_000


@dataclass(frozen=True)
class Restored:
    """`aside` holds what the data folder held before, if it held anything."""

    created_s: int
    children: int
    aside: Path | None = None
    notes: tuple[str, ...] = ()


def check_backup(path: Path) -> Manifest:
    manifest = read_manifest(path)
    verify(path, manifest)
    return manifest


def restore_backup(folder: DataFolder, path: Path, *, replace: bool = False) -> Restored:
    manifest = read_manifest(path)
    _check_target(folder, replace)
    with _restore_lock(folder, wait_s=0):
        if folder.pending_restore.exists() and not folder.is_served:
            _take_over(folder)
        require_space(folder.root, 1.1 * manifest.size)
        with draft_folder(folder.root) as draft:
            _unpack(path, manifest, DataFolder(draft / "data"))
            (draft / "data").rename(folder.pending_restore)
        aside, notes = _take_over(folder)
    with Store.open(folder) as store, store.read() as connection:
        children = connection.scalar(select(func.count()).select_from(schema.wearers)) or 0
    return Restored(manifest.created_s, children, aside, tuple(notes))


def finish_pending_restore(folder: DataFolder) -> list[str]:
    """Wait for a restore that is under way, or finish one that was cut short."""
    if folder.pending_restore.exists():
        with _restore_lock(folder, wait_s=float("inf")):
            if folder.pending_restore.exists() and not folder.is_served:
                return _take_over(folder)[1]
    return []


def _check_target(folder: DataFolder, replace: bool) -> None:
    if _holds_data(folder) and not replace:
        raise BadInput(
            f"{folder.root} already holds a gateway's data. Add --replace to set that aside and "
            "restore in its place, or name an empty folder with --data."
        )
    if folder.root.exists() and folder.root.stat().st_uid != os.geteuid():
        raise BadInput(
            f"{folder.root} belongs to another account, which could not read what this one "
            "restores. Run the command as that account."
        )
    folder.create()


def _holds_data(folder: DataFolder) -> bool:
    return folder.database.is_file() and folder.database.stat().st_size > 0


@contextmanager
def _restore_lock(folder: DataFolder, wait_s: float) -> Iterator[None]:
    with open_private(folder.root / "restore.lock", "a") as lock:
        if not take_lock(lock, wait_s):
            raise BadInput(f"Another restore into {folder.root} is under way. Wait for it.")
        yield


def _unpack(path: Path, manifest: Manifest, staged: DataFolder) -> None:
    verify(path, manifest, unpack_into=staged.root)
    try:
        with closing(sqlite3.connect(staged.database)) as database:
            database.execute("SELECT version_num FROM alembic_version").fetchall()
            if problem := integrity_problem(database):
                raise sqlite3.DatabaseError(problem)
    except sqlite3.DatabaseError as error:
        raise BadInput(f"The database in {path} is unusable: {error}. Use another.") from None
    try:
        store = Store.open(staged)  # migrates it
    except StillwatchError as error:
        raise BadInput(str(error).replace(str(staged.database), str(path))) from None
    with store, store.write() as connection:
        note_restore(connection, manifest.created_s, int(time.time()))
    sync(*staged.root.rglob("*"), staged.root)


def _take_over(folder: DataFolder) -> tuple[Path | None, list[str]]:
    """Wait for the gateway to let go of the folder, and put the pending files in place."""
    pending, notes = folder.pending_restore, []
    with open_private(folder.root / "serve.lock", "a") as lock:
        try:
            if not take_lock(lock, _HANDOVER_WAIT_S):
                raise StillwatchError(
                    f"The gateway on {folder.root} did not pause, so nothing was restored. "
                    "Stop it, and try again."
                )
            if not (pending / _ASIDE_NOTE).exists() and any(pending.iterdir()):
                notes = _reconcile(folder, DataFolder(pending))
                write_private(pending / _ASIDE_NOTE, _new_aside(folder).name.encode())
        except BaseException:
            if not (pending / _ASIDE_NOTE).exists():
                with draft_folder(folder.root) as discarded:
                    pending.rename(discarded / "data")
            raise
        return _move_in(folder), notes


def _reconcile(folder: DataFolder, staged: DataFolder) -> list[str]:
    is_own = _holds_data(folder) and folder.known_key() == staged.key()
    with Store.open(staged) as store:
        notes = carry_over(store, folder.database) if is_own else None
        with store.write() as connection:
            skip = "UPDATE sqlite_sequence SET seq = seq + :count WHERE name = 'wearers'"
            connection.execute(text(skip), {"count": _SKIPPED_NUMBERS})
            has_hub = uplink_status(connection) is not None
    sync(staged.database)
    if notes is not None:
        return notes
    notes = [
        "Nothing here tells what happened after the backup. Repeat any erasure, withdrawal of "
        "consent, handing on of a device or removal of an account since then."
    ]
    if has_hub:
        notes.append(
            "This gateway forwards to a hub. If the original still runs, run "
            "`stillwatch uplink leave` here first."
        )
    return notes


def _new_aside(folder: DataFolder) -> Path:
    paths = (folder.root / f"before-restore-{number}" for number in count(1))
    return next(path for path in paths if not path.exists())


def _move_in(folder: DataFolder) -> Path | None:
    pending, aside = folder.pending_restore, None
    if (note := pending / _ASIDE_NOTE).exists():
        aside = folder.root / note.read_text()
        # The database goes in last. Until it has, whatever bears its name here is the old one.
        if (pending / DATABASE).exists():
            # The broker's lock stays, so that one which a crash left behind is found and stopped.
            queued = [path for path in folder.broker.glob("*") if path.suffix != ".lock"]
            if not _holds_data(folder):
                folder.database.unlink(missing_ok=True)
            for path in [*queued, *sorted(folder.root.glob(f"{DATABASE}*"), reverse=True)]:
                _set_aside(path, aside / path.relative_to(folder.root))
        for path in sorted(pending.glob("[!.]*"), key=lambda path: path.name == DATABASE):
            _set_aside(folder.root / path.name, aside / path.name)
            path.rename(folder.root / path.name)
        sync(aside if aside.exists() else pending, folder.root)
    shutil.rmtree(pending)
    sync(folder.root)
    return aside if aside and aside.exists() else None


def _set_aside(path: Path, target: Path) -> None:
    if os.path.lexists(path):
        make_private_folder(target.parent)
        while os.path.lexists(target):  # made anew between a crash and now
            target = target.with_name(f"{target.name}.later")
        path.rename(target)
