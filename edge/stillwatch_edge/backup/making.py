"""Backs a gateway up, while it serves or not. The database is only read, and never migrated."""

import datetime as dt
import re
import sqlite3
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from sqlalchemy.dialects import sqlite

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.backup.archive import (
    DATABASE,
    read_manifest,
    verify,
    write_archive,
)
from stillwatch_edge.backup.drafts import draft_folder, require_space, sync
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.retention import is_spent
from stillwatch_edge.settings import load_settings
from stillwatch_edge.store import schema
from stillwatch_models.study.private_files import check_writable, make_private_folder

# Not the broker's queue, which devices send again, nor caches.
KEPT = ("settings.toml", "gateway.key", "models", "tls")
_DATED_NAME = re.compile(r"stillwatch-\d{8}T\d{6}Z\.zip")
_BUSY_TIMEOUT_S = 60


def make_backup(
    folder: DataFolder, destination: Path, *, is_folder: bool = False, raw: bool = True
) -> Path:
    """Write a verified backup to a new file, or into a folder under a dated name."""
    if not folder.database.is_file():
        raise BadInput(f"{folder.root} holds no gateway's data. Name the right folder with --data.")
    now_s = int(time.time())
    path = _dated_path(destination, now_s) if is_folder else destination
    _refuse_existing(path)
    check_writable(path.parent)
    make_private_folder(path.parent)
    key = folder.key()
    with draft_folder(path.parent) as draft:
        _snapshot(folder.database, draft / DATABASE, raw=raw)
        # After the snapshot: a model is copied in before the database names it.
        files = {DATABASE: draft / DATABASE} | _other_files(folder)
        packed = draft / "backup.zip"
        packed.touch(mode=0o600)
        with packed.open("wb") as file:
            write_archive(file, files, key, now_s)
        sync(packed)
        verify(packed, read_manifest(packed))
        _refuse_existing(path)
        packed.rename(path)
    sync(path.parent)
    with suppress(OSError):  # a backup may be the rescue from a full or read-only disk
        folder.last_backup.touch(mode=0o600)
    return path


def prune_backups(newest: Path, keep: int) -> list[Path]:
    """Delete all but the newest dated backups of this gateway that lie beside `newest`."""
    gateway, older = read_manifest(newest).gateway, []
    for path in sorted(newest.parent.iterdir(), reverse=True):
        with suppress(BadInput, OSError):
            is_dated = _DATED_NAME.fullmatch(path.name) and path != newest
            if is_dated and read_manifest(path).gateway == gateway:
                older.append(path)
    for path in older[keep - 1 :]:
        path.unlink()
    return older[keep - 1 :]


def integrity_problem(database: sqlite3.Connection) -> str | None:
    [[verdict]] = database.execute("PRAGMA main.quick_check(1)")
    return None if verdict == "ok" else str(verdict).splitlines()[-1]


def _dated_path(parent: Path, now_s: int) -> Path:
    moments = (dt.datetime.fromtimestamp(at_s, dt.UTC) for at_s in count(now_s))
    paths = (parent / f"stillwatch-{moment:%Y%m%dT%H%M%SZ}.zip" for moment in moments)
    return next(path for path in paths if not path.exists())


def _refuse_existing(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise BadInput(f"{path} is already there. Name a new file, or a folder.")


def _snapshot(source: Path, target: Path, *, raw: bool) -> None:
    """Copy one moment's rows. Unlike a copy of the pages, this holds nothing that was deleted."""
    target.touch(mode=0o600)
    try:
        with closing(sqlite3.connect(target, _BUSY_TIMEOUT_S, isolation_level=None)) as copy:
            copy.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            copy.execute("ATTACH ? AS source", [str(source)])
            copy.execute("BEGIN")
            if raw:
                [[pages]], [[unused]], [[page_bytes]] = (
                    copy.execute(f"PRAGMA source.{name}").fetchall()
                    for name in ("page_count", "freelist_count", "page_size")
                )
                require_space(target.parent.parent, 2 * (pages - unused) * page_bytes)
            _copy_rows(copy, raw=raw)
            copy.execute("COMMIT")
            if problem := integrity_problem(copy):
                raise sqlite3.DatabaseError(problem)
    except sqlite3.Error as error:
        raise StillwatchError(
            f"{source} cannot be copied to {target.parent.parent}: {error}. No backup was "
            "written. Check the free space there, and run `stillwatch doctor`."
        ) from None


def _copy_rows(copy: sqlite3.Connection, *, raw: bool) -> None:
    parts = copy.execute("SELECT type, name, sql FROM source.sqlite_master WHERE sql NOTNULL")
    statements = [part for part in parts.fetchall() if not part[1].startswith("sqlite_")]
    tables = [name for kind, name, _ in statements if kind == "table"]
    if schema.frames.name not in tables:
        raise sqlite3.DatabaseError("it has none of Stillwatch's tables")
    for kind, _, sql in statements:
        if kind in ("table", "index"):
            copy.execute(sql)
    # The frames come last, since the test of which are spent reads the copies of other tables.
    for name in sorted(tables, key=lambda name: name == schema.frames.name):
        which = "" if raw or name != schema.frames.name else f"WHERE {_still_needed()}"
        copy.execute(f'INSERT INTO main."{name}" SELECT * FROM source."{name}" {which}')
    copy.execute("DELETE FROM main.sqlite_sequence")
    copy.execute("INSERT INTO main.sqlite_sequence SELECT * FROM source.sqlite_sequence")
    for kind, _, sql in statements:
        if kind not in ("table", "index"):  # a trigger must not fire for the copying
            copy.execute(sql)


def _still_needed() -> str:
    query = schema.frames.select().where(~is_spent())
    sql = str(query.compile(dialect=sqlite.dialect(), compile_kwargs={"literal_binds": True}))
    return sql.partition("WHERE ")[2]


def _other_files(folder: DataFolder) -> dict[str, Path]:
    tops = [folder.root / name for name in KEPT]
    with suppress(BadInput):  # a slip in the settings must not stop the nightly backup
        settings = load_settings(folder)
        tops += [folder.root / each for each in (settings.tls_cert, settings.tls_key) if each]
    found = [path for top in tops for path in (top, *sorted(top.rglob("*"))) if path.is_file()]
    inside = {path: path.relative_to(folder.root) for path in found if folder.root in path.parents}
    return {
        name.as_posix(): path
        for path, name in inside.items()
        if not any(part.startswith(".") for part in name.parts)
    }
