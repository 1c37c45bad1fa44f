"""Keeps each subject's features between runs. The files name nobody, and expire."""

import dataclasses
import hashlib
import io
import json
import time
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from stillwatch_models.scoring import SHIPPED
from stillwatch_models.study.cohort import Origin, Subject
from stillwatch_models.study.method import Features, Method
from stillwatch_models.study.private_files import write_private

KEPT_DAYS = 30
_FACTS = "__facts__"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class FeatureCache:
    """A folder of features. One that is damaged, or cannot be written, only costs time."""

    folder: Path

    def entry(self, method: Method, subject: Subject) -> Path:
        """Return a file whose name changes with anything that the features depend on."""
        options = [method.chosen.get(o.name) for o in method.options if o.changes_features]
        inputs = (
            (_software(), method.name, method.version, [_identity(each) for each in options]),
            [(_identity(file.path), str(file.zone), file.date_order) for file in subject.files],
            ([_identity(diary) for diary in subject.diaries], subject.wear_days),
            (subject.sex, subject.age, subject.grade, subject.group, subject.device),
        )
        return self.folder / f"{hashlib.sha256(repr(inputs).encode()).hexdigest()}.npz"

    def read(self, entry: Path) -> tuple[Features, Origin] | None:
        try:
            with entry.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            worn_hours, notes, origin = json.loads(arrays.pop(_FACTS).item())
            entry.touch()
            return Features(arrays, worn_hours, notes), Origin(*origin)
        except _DAMAGE:
            return None

    def write(self, entry: Path, features: Features, origin: Origin) -> None:
        facts = [float(features.worn_hours), list(features.notes), dataclasses.astuple(origin)]
        arrays, content = {**features.arrays, _FACTS: np.array(json.dumps(facts))}, io.BytesIO()
        np.savez(content, **arrays)  # type: ignore[arg-type]
        with suppress(OSError):
            write_private(entry, content.getvalue())

    def expire(self) -> None:
        """Delete what no run has used for `KEPT_DAYS`."""
        for entry in self.folder.glob("*"):
            with suppress(OSError):
                if time.time() - entry.stat().st_mtime > KEPT_DAYS * 86400:
                    entry.unlink()


def _identity(value: object) -> object:
    if not isinstance(value, Path):
        return value
    status = value.stat()
    return str(value.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _software() -> tuple[str, str]:
    cards = b"".join(path.read_bytes() for path in sorted(SHIPPED.glob("*.json")))
    return version("stillwatch"), hashlib.sha256(cards).hexdigest()
