"""Who is in a study, what is known about them, and where their recordings are."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Recording, open_recording

if TYPE_CHECKING:
    from stillwatch_models.study.slots import Slots


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Put the cohort's row before the message of any BadInput."""
    try:
        yield
    except BadInput as error:
        if str(error).startswith(where):
            raise
        raise BadInput(f"{where}: {error}") from None


@dataclass(frozen=True)
class CohortFile:
    """A recording, and the row that lists it, such as `cohort.csv, row 3`."""

    path: Path
    where: str
    zone: tzinfo | None = None
    date_order: str | None = None

    def open(self) -> Recording:
        with blaming(self.where):
            return open_recording(self.path, tz=self.zone, date_order=self.date_order)


@dataclass(frozen=True)
class Origin:
    """What a subject's first recording was made with, and when. Neither should predict a label."""

    device: str
    serial: str | None
    start_ns: int


class StoredWearer(Protocol):
    """A subject whose data is in a gateway's store."""

    @property
    def has_consent(self) -> bool: ...

    @property
    def is_simulated(self) -> bool: ...

    def origin(self) -> Origin | None:
        """Return None if nothing is stored."""

    def recordings(self) -> list[Recording]:
        """Return the raw samples that the journal still holds, if any."""

    def slots(self) -> "Slots":
        """Return every scored slot, with what the parents said about it."""


@dataclass(frozen=True)
class Subject:
    """One person. What the cohort does not say is None.

    Attributes:
        label: in lower case.
        where: the first row that lists the subject.
        sex: `female`, `male`, or the cohort's own word.
        age: in years; the middle of a range such as 30-39.
        grade: the year at school.
        device: the cohort's own word for the logger, if it has that column.
        wear_days: for how many whole days after the first the logger was worn, where the file
            runs on beyond that.
    """

    name: str
    label: str
    where: str
    files: tuple[CohortFile, ...] = ()
    sex: str | None = None
    age: float | None = None
    grade: float | None = None
    group: str | None = None
    device: str | None = None
    diaries: tuple[Path, ...] = ()
    rating: float | None = None
    wear_days: float | None = None
    stored: StoredWearer | None = None

    def recordings(self) -> Iterator[Recording]:
        """Open each recording in turn, in the cohort's order, which need not be that of time."""
        if self.stored:
            yield from self.stored.recordings()
        for file in self.files:
            yield file.open()


@dataclass(frozen=True)
class LeftOut:
    """A subject who is in no result, and why."""

    subject: str
    label: str
    reason: str


@dataclass(frozen=True)
class Cohort:
    """Subjects of every label, sorted by name, so that the order of the rows cannot matter.

    Attributes:
        credit: whose data it is, for a public cohort.
        cautions: what a reader of any result on it must know.
    """

    name: str
    subjects: tuple[Subject, ...]
    positive: tuple[str, ...] = ("adhd",)
    negative: tuple[str, ...] = ("control",)
    left_out: tuple[LeftOut, ...] = ()
    credit: str | None = None
    licence: str | None = None
    cautions: tuple[str, ...] = ()

    @property
    def compared(self) -> tuple[Subject, ...]:
        """The subjects with a positive or a negative label."""
        return tuple(each for each in self.subjects if each.label in self.positive + self.negative)

    def is_positive(self, subject: Subject) -> bool:
        return subject.label in self.positive
