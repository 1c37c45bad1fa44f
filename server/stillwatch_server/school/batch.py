"""A screening from the command line: a roster and a timetable in, a folder of reports out."""

import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_models.classroom.files import UNREADABLE, from_files
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.screening import ABSENT, NO_CONSENT, Recorded
from stillwatch_models.classroom.timetable import Timetable
from stillwatch_models.study.private_files import write_private
from stillwatch_server.school.reports import Report, as_csv, child_file, class_file, table_text
from stillwatch_server.school.streamed import from_store

# NumPy lets go of the interpreter while it decodes and counts. More threads only cost memory.
_MOST_THREADS = 4


def read_children(
    pupils: Sequence[Pupil],
    timetable: Timetable,
    folder: DataFolder,
    zone: dt.tzinfo | None,
    date_order: str | None,
    show: Callable[[float], None],
) -> list[Recorded]:
    """Read each child's files, or else the store. Those without consent are never opened."""
    with ExitStack() as stack:
        needs_store = folder.database.exists() and not all(pupil.files for pupil in pupils)
        store = stack.enter_context(Store.open(folder, create=False)) if needs_store else None

        def read(pupil: Pupil) -> Recorded:
            if pupil.consent == "" or pupil.is_absent:
                excuse = NO_CONSENT if pupil.consent == "" else ABSENT
                return Recorded(pupil, zone or dt.UTC, excuse=excuse)
            if pupil.files:
                return from_files(pupil, zone, date_order)
            return from_store(store, pupil, timetable, zone)

        pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
        stack.callback(pool.shutdown, cancel_futures=True)
        children = []
        for child in pool.map(read, pupils):
            children.append(child)
            show(len(children) / len(pupils))
    unreadable = [child for child in children if child.excuse == UNREADABLE]
    if unreadable and all(child.excuse for child in children):
        first = unreadable[0]
        raise BadInput(f"No recording can be read. Row {first.pupil.line}: {first.notes[0]}")
    return children


def write_reports(report: Report, out: Path) -> None:
    """Replace an earlier run's files, so that none with names lies beside those without."""
    for old in out.glob("children/child-[0-9][0-9][0-9][0-9].html"):
        old.unlink()
    links = {}
    for number, (child, among) in enumerate(report.children(), start=1):
        links[child.pupil.name] = f"children/child-{number:04}.html"
        write_private(out / links[child.pupil.name], child_file(report, child, among).encode())
    write_private(out / "class.html", class_file(report, links).encode())
    write_private(out / "class.csv", as_csv(report).encode())


def write_key(path: Path, pseudonyms: Mapping[str, str]) -> None:
    write_private(path, table_text(("wearer", "pseudonym"), list(pseudonyms.items())).encode())
