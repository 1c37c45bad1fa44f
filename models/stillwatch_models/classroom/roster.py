"""The children of a screening, as a school's spreadsheet lists them."""

import datetime as dt
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, read_rows
from stillwatch_bridge.tables.text import quoted, squash
from stillwatch_models.classroom.timetable import Timetable
from stillwatch_models.study import traits

MAX_CHILDREN = 2000
_MAX_NAME_CHARS = 90
_OPTIONAL = ("file", "class", "sex", "grade", "tz", "consent", "absent", "device")
# A consent may be a note of who signed. It is none if it is empty or holds one of these words.
_REFUSAL = re.compile(
    r"^\W*(n|0|0[.,]0+|false|n/?a|nein|nee|nei|nej|nie|non|n[aã]o)?\W*$"
    r"|\b(no(?!\. ?\d)|not|none|refused?|declined?|denied|withdrawn|withdrew|pending|awaiting"
    r"|waiting|missing|unknown|unsigned|opt(ed)?.out)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Pupil:
    """A row of the roster.

    Attributes:
        consent: what the roster says of it; empty for none, and None if it has no such column.
    """

    name: str
    group: str = ""
    sex: str | None = None
    grade: float | None = None
    consent: str | None = None
    is_absent: bool = False
    device: str = ""
    files: tuple[Path, ...] = ()
    zone: dt.tzinfo | None = None
    line: int = 0


def read_roster(table: Path | bytes, name: str = "The roster") -> list[Pupil]:
    rows = read_rows(table, ("wearer",), _OPTIONAL, name=name)
    name = name if isinstance(table, bytes) else str(table)
    if len(rows) > MAX_CHILDREN:
        raise BadInput(f"{name} has over {MAX_CHILDREN:,} rows. Split it by class.")
    asks_consent = _has_consent_column(table)
    pupils = [_pupil(row, asks_consent, on_disk=not isinstance(table, bytes)) for row in rows]
    _refuse_doubled_names(pupils, name)
    # 2a and 2 A are one class, under the spelling that comes first.
    spellings = {squash(pupil.group): pupil.group for pupil in reversed(pupils)}
    return [replace(pupil, group=spellings[squash(pupil.group)]) for pupil in pupils]


def clashing(
    holders: Iterable[tuple[str, Pupil]], timetable: Timetable
) -> Iterator[Sequence[Pupil]]:
    """Yield the pairs of children who have the same device or file at the same time."""
    by_thing = defaultdict(list)
    for thing, pupil in holders:
        by_thing[thing].append(pupil)
    pairs = (pair for sharing in by_thing.values() for pair in combinations(sharing, 2))
    return (
        (one, other)
        for one, other in pairs
        if one is not other
        and timetable.of_class(one.group).coincides(timetable.of_class(other.group))
    )


def refuse_shared_files(pupils: Sequence[Pupil], timetable: Timetable, name: str) -> None:
    files = ((os.path.normpath(path), pupil) for pupil in pupils for path in pupil.files)
    for one, other in clashing(files, timetable):
        raise BadInput(
            f"{name}: row {other.line} names the same file as row {one.line}, for lessons at the "
            "same time. Give each child their own file, or date each class in the timetable."
        )


def _has_consent_column(table: Path | bytes) -> bool:
    """The rows cannot tell: all of them may end before the column, and then nobody has agreed."""
    try:
        read_rows(table, ("wearer", "consent"))
    except BadInput:
        return False
    return True


def _pupil(row: Row, asks_consent: bool, on_disk: bool) -> Pupil:
    consent = "" if _REFUSAL.search(row["consent"]) else row["consent"]
    row.text("wearer")
    return Pupil(
        name=_name(row, "wearer"),
        group=_name(row, "class"),
        sex=traits.sex(row),
        grade=traits.grade(row),
        consent=consent if asks_consent else None,
        is_absent=bool(row["absent"]) and (squash(row["absent"]) == "absent" or row.flag("absent")),
        device=_name(row, "device"),
        files=_files(row, on_disk),
        zone=row.zone("tz") if row["tz"] else None,
        line=row.line,
    )


def _name(row: Row, column: str) -> str:
    name = " ".join(row[column].split())
    if len(name) > _MAX_NAME_CHARS or any(unicodedata.category(c) == "Cc" for c in name):
        raise row.error(column, f"write plain text of at most {_MAX_NAME_CHARS} characters.")
    return name


def _files(row: Row, on_disk: bool) -> tuple[Path, ...]:
    """A cell names a file, several with `;` between them, or a folder of one child's files."""
    if not row["file"]:
        return ()
    if not on_disk:
        return tuple(Path(part.strip().replace("\\", "/")) for part in row["file"].split(";"))
    parts = [row["file"]] if os.path.exists(row.path("file")) else row["file"].split(";")  # noqa: PTH110
    paths = [replace(row, cells={"file": p.strip()}).path("file") for p in parts if p.strip()]
    listed = (sorted(path.glob("[!.]*")) if os.path.isdir(path) else [path] for path in paths)  # noqa: PTH112
    return tuple(dict.fromkeys(file for files in listed for file in files))


def _refuse_doubled_names(pupils: Sequence[Pupil], name: str) -> None:
    firsts: dict[str, Pupil] = {}
    doubled = [
        f"row {pupil.line} repeats the name {quoted(pupil.name)} of row {first.line}"
        for pupil in pupils
        if (first := firsts.setdefault(pupil.name.casefold(), pupil)) is not pupil
    ]
    if doubled:
        raise BadInput(
            f"{name}: {'; '.join(doubled[:10])}. Tell two children apart with an initial, or list "
            "one child's files in one cell with ; between them."
        )
