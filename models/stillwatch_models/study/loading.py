"""Reads a cohort from a table or a folder, and refuses one that would give a false result."""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import tzinfo
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, read_rows
from stillwatch_bridge.tables.text import quoted
from stillwatch_bridge.zones import find_zone
from stillwatch_models.study import obf, traits
from stillwatch_models.study.cohort import (
    Cohort,
    CohortFile,
    LeftOut,
    StoredWearer,
    Subject,
    blaming,
)

_OPTIONAL = ("file", "tz", "sex", "age", "grade", "group", "diary", "rating", "device")
# Returns the store's wearer of that name, or raises BadInput.
FindWearer = Callable[[str], StoredWearer]


def load_cohort(
    path: Path,
    *,
    positive: Sequence[str] = (),
    negative: Sequence[str] = (),
    tz: str | None = None,
    date_order: str | None = None,
    find_wearer: FindWearer | None = None,
) -> Cohort:
    """Read a cohort table or an OBF-Psychiatric folder. No recording is parsed yet.

    Args:
        path: the table or folder.
        positive: the labels of cases, if not `adhd`. Each may be a list with commas.
        negative: the labels of controls, if not `control`.
        tz: the zone of rows that name none.
        date_order: dmy, mdy or ymd, for dates that can be read in two ways.
        find_wearer: gives the data of a subject whose row has no file.
    """
    zone = find_zone(tz) if tz else None
    if path.is_dir():
        cohort = obf.read_folder(path, zone)
    else:
        rows = read_rows(path, ("subject", "label"), _OPTIONAL, date_order=date_order)
        listed = [_subject(row, f"{path}, row {row.line}", zone, date_order) for row in rows]
        cohort = _consenting(path.name, [_with_data(s, find_wearer) for s in _merged(listed)])
    _refuse_repeated_recordings([(s, file) for s in cohort.subjects for file in s.files])
    cases, controls = _labels(positive) or cohort.positive, _labels(negative) or cohort.negative
    if both := sorted(set(cases) & set(controls)):
        raise BadInput(
            f"The label {quoted(both[0])} is both positive and negative. "
            "Name different labels with --positive and --negative."
        )
    subjects = tuple(sorted(cohort.subjects, key=lambda subject: subject.name))
    present = {each.label for each in subjects} | {each.label for each in cohort.left_out}
    cautions = cohort.cautions + tuple(
        f"No subject has the label {quoted(label)}. Check its spelling."
        for label in _labels([*positive, *negative])
        if label not in present
    )
    return dataclasses.replace(
        cohort, subjects=subjects, positive=cases, negative=controls, cautions=cautions
    )


def _labels(given: Sequence[str]) -> tuple[str, ...]:
    words = (word.strip().casefold() for each in given for word in each.split(","))
    return tuple(dict.fromkeys(filter(None, words)))


def _subject(row: Row, where: str, zone: tzinfo | None, date_order: str | None) -> Subject:
    zone = row.zone("tz") if row["tz"] else zone
    paths = [_existing(row, "file")] if row["file"] else []
    return Subject(
        row.text("subject"),
        row.text("label").casefold(),
        where,
        tuple(CohortFile(path, where, zone, date_order) for path in paths),
        sex=traits.sex(row),
        age=traits.age(row),
        grade=traits.grade(row),
        group=row["group"] or None,
        device=row["device"] or None,
        diaries=(_existing(row, "diary"),) if traits.is_given(row, "diary") else (),
        rating=traits.number(row, "rating"),
    )


def _existing(row: Row, column: str) -> Path:
    path = row.path(column)
    if not path.is_file():
        cause = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise row.error(column, f"{path} {cause}. Give its path from the table's own folder.")
    return path


def _merged(listed: list[Subject]) -> list[Subject]:
    """Join the rows of each subject. `Ann` and `ann` in two folds would be a leak."""
    by_name: dict[str, Subject] = {}
    for subject in listed:
        key = " ".join(subject.name.casefold().split())
        by_name[key] = _joined(by_name[key], subject) if key in by_name else subject
    return list(by_name.values())


def _joined(first: Subject, later: Subject) -> Subject:
    for trait in ("label", "sex"):
        old, new = getattr(first, trait), getattr(later, trait)
        if old and new and old != new:
            raise BadInput(
                f"{later.where}: subject {quoted(later.name)} has the {trait} {quoted(new)} here, "
                f"and {quoted(old)} in {first.where}. Give each subject one {trait}."
            )
    if not (first.files and later.files):
        raise BadInput(
            f"{later.where}: subject {quoted(later.name)} is also in {first.where}, and one of "
            "the rows has no file. Fill in the file, or delete that row."
        )
    # Age and rating change between visits: the first that is given stands.
    optional = ("sex", "age", "grade", "group", "device", "rating")
    unknown = [trait for trait in optional if getattr(first, trait) is None]
    return dataclasses.replace(
        first,
        files=first.files + later.files,
        diaries=tuple(dict.fromkeys(first.diaries + later.diaries)),
        **{trait: getattr(later, trait) for trait in unknown},
    )


def _with_data(subject: Subject, find_wearer: FindWearer | None) -> Subject:
    if subject.files:
        return subject
    if find_wearer is None:
        raise BadInput(f"{subject.where}: no file is given. Name the recording in a column `file`.")
    with blaming(subject.where):
        return dataclasses.replace(subject, stored=find_wearer(subject.name))


def _consenting(name: str, subjects: list[Subject]) -> Cohort:
    withdrawn = [s for s in subjects if s.stored and not s.stored.has_consent]
    is_simulated = any(s.stored and s.stored.is_simulated for s in subjects)
    return Cohort(
        name,
        tuple(subject for subject in subjects if subject not in withdrawn),
        left_out=tuple(LeftOut(s.name, s.label, "consent is withdrawn") for s in withdrawn),
        cautions=("The cohort holds simulated wearers.",) if is_simulated else (),
    )


def _refuse_repeated_recordings(listed: list[tuple[Subject, CohortFile]]) -> None:
    """Find a file that is listed twice, or copied. Only files of equal size need reading."""
    by_size = defaultdict(list)
    for subject, file in listed:
        by_size[file.path.stat().st_size].append((subject, file))
    for alike in (files for size, files in by_size.items() if size and len(files) > 1):
        seen: dict[bytes, tuple[Subject, CohortFile]] = {}
        for subject, file in alike:
            with file.path.open("rb") as content:
                digest = hashlib.file_digest(content, "sha256").digest()
            owner, original = seen.setdefault(digest, (subject, file))
            if original is not file:
                raise BadInput(
                    f"{file.where}: {file.path.name}, of subject {quoted(subject.name)}, is the "
                    f"same recording as {original.path.name}, of subject {quoted(owner.name)}, in "
                    f"{original.where}. List each recording once, under one subject."
                )
