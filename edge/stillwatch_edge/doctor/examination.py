"""Runs every check. One that cannot run is a finding too, and the others go on."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from alembic.script import ScriptDirectory
from sqlalchemy import Connection, NullPool, create_engine, select
from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.backup.making import integrity_problem
from stillwatch_edge.doctor import machine, stored
from stillwatch_edge.doctor.findings import Case, Finding, Findings, failure, ok, warning
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.logs import alias
from stillwatch_edge.settings import Settings, load_settings
from stillwatch_edge.store import schema

_MACHINE_CHECKS = (machine.clock, machine.ports, machine.broker, machine.certificate)
_STORED_CHECKS = (
    *(stored.disk, stored.clock, stored.models, stored.devices),
    *(stored.bluetooth, stored.uplink, stored.erasure),
)
# While it reads, a serving gateway's write-ahead log cannot be emptied.
_INTEGRITY_LIMIT_S = 30
_MIGRATIONS = Path(schema.__file__).with_name("migrations")
_RESTORE = "Run `stillwatch restore FILE --replace` with the newest backup. It keeps this file."

Report = Iterator[tuple[str, Finding]]


def examine(folder: DataFolder, now_s: int) -> Report:
    """Yield each finding, with the name of its check."""
    if os.path.lexists(folder.root) and not os.access(f"{folder.root}/.", os.R_OK | os.X_OK):
        cause = f"{folder.root} is no folder that this account can open."
        yield "folder", failure(cause, "Use the gateway's account, or correct --data.")
        return
    is_serving = folder.is_served
    settings, finding = checked_settings(folder, **(_flags_in_force(folder) if is_serving else {}))
    yield "settings", finding
    case = Case(folder, settings, is_serving, now_s)
    for check in _MACHINE_CHECKS:
        yield from run_check(check.__name__, partial(check, case))
    if not folder.database.is_file() or not folder.database.stat().st_size:
        remedy = "Name the right folder with --data, or begin with `stillwatch serve`."
        yield "folder", warning(f"{folder.root} holds no gateway's data.", remedy)
        return
    yield from run_check("folder", partial(machine.folder, case))
    yield from _examine_database(case)
    yield from run_check("backup", partial(machine.backup, case))


def find_device(folder: DataFolder, wanted: str) -> tuple[str, str]:
    """Return a device's name and its alias in the log, given either."""
    key = folder.known_key()
    if key is None or not folder.database.is_file():
        raise BadInput(f"No gateway has run on {folder.root}. Name the right folder with --data.")
    try:
        with _reading(folder) as connection:
            names = connection.scalars(select(schema.devices.c.name)).all()
    except DBAPIError as error:
        raise StillwatchError(f"{folder.database} cannot be read: {error.orig}.") from None
    for name in names:
        if wanted.strip() in (name, alias(key, name)):
            return name, alias(key, name)
    raise BadInput(
        f"No enrolled device is {wanted!r}. One that was never enrolled, or has been erased, "
        f"cannot be named; if this is such a name, the log gives it as {alias(key, wanted)}."
    )


def checked_settings(folder: DataFolder, **flags: Any) -> tuple[Settings, Finding]:
    """Return the settings, or the defaults if they are faulty."""
    try:
        return load_settings(folder, **flags), ok("The settings are valid.")
    except (BadInput, OSError) as error:
        remedy = "Stillwatch does not start until this is corrected."
        return Settings.model_construct(**flags), failure(str(error), remedy)


def schema_finding(version: str | None) -> Finding | None:
    """Return None if a database of this version needs no migration."""
    scripts = ScriptDirectory(str(_MIGRATIONS))
    if version == scripts.get_current_head():
        return None
    if version and version not in {script.revision for script in scripts.walk_revisions()}:
        return failure("A newer Stillwatch wrote the database.", "Upgrade to open it.")
    cause = f"The database is an earlier release's (version {version})."
    return warning(cause, "Make a backup. The next start migrates it.")


def _flags_in_force(folder: DataFolder) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(folder.serving_note.read_text()))
    return {}


def run_check(name: str, check: Callable[[], Findings]) -> Report:
    try:
        yield from ((name, finding) for finding in check())
    except ModuleNotFoundError as error:
        remedy = "Install it. A hub needs the extra `hub`, which `./run hub --help` adds."
        yield name, failure(f"This could not be checked without {error.name}.", remedy)
    except (StillwatchError, DBAPIError, OSError, ValueError) as error:
        cause = f"This could not be checked: {getattr(error, 'orig', error)}"
        yield name, failure(cause, "Mend that, and run `stillwatch doctor` again.")


def _examine_database(case: Case) -> Report:
    try:
        with _reading(case.folder) as connection:
            finding, is_current = _database(connection)
            yield "database", finding
            for check in _STORED_CHECKS if is_current else ():
                yield from run_check(check.__name__, partial(check, case, connection))
    except (DBAPIError, sqlite3.Error) as error:
        problem = getattr(error, "orig", error)
        is_damage = not isinstance(problem, sqlite3.OperationalError) or "no such" in str(problem)
        remedy = _RESTORE if is_damage else "Check the disk, and stop what has locked the file."
        yield "database", failure(f"The database cannot be read: {problem}.", remedy)


def _database(connection: Connection) -> tuple[Finding, bool]:
    """Return the database's state, and whether the other checks can read it."""
    version = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    database = connection.connection.driver_connection
    assert isinstance(database, sqlite3.Connection)
    deadline_s, verdict = time.monotonic() + _INTEGRITY_LIMIT_S, "is sound"
    database.set_progress_handler(lambda: time.monotonic() > deadline_s, 10_000)
    try:
        if problem := integrity_problem(database):
            return failure(f"The database is damaged: {problem}.", _RESTORE), False
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
            raise
        verdict = f"is too large to check in {_INTEGRITY_LIMIT_S} s; `backup` reads all of it"
    finally:
        database.set_progress_handler(None, 0)
    if finding := schema_finding(version):
        return finding, False
    return ok(f"The database (version {version}) {verdict}."), True


@contextmanager
def _reading(folder: DataFolder) -> Iterator[Connection]:
    # Even a reader would leave a write-ahead log behind. Without one, nobody has the file open.
    is_open = folder.database.with_name(f"{folder.database.name}-wal").exists()
    uri = f"{folder.database.as_uri()}?{'mode=ro' if is_open else 'immutable=1'}"
    connect = partial(sqlite3.connect, uri, timeout=15, uri=True)
    with create_engine("sqlite://", creator=connect, poolclass=NullPool).connect() as connection:
        yield connection
