"""What a method gives the harness, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from stillwatch_models.study.cohort import Cohort, Origin, Subject
from stillwatch_models.study.sections import Section
from stillwatch_models.study.variants import Labels, Permutation, Result, Variant
from stillwatch_models.study.workers import Workers


class Unusable(Exception):
    """Leaves a subject out. The message is the reason, such as `no day with an hour of wear`."""


@dataclass(frozen=True)
class Option:
    """A method's own setting, given as `--option NAME=VALUE`.

    Attributes:
        parse: turns the text into the value, or raises ValueError. `Path` is for a file.
        changes_features: whether `extract` reads it, so that the cache must tell its values apart.
    """

    name: str
    help: str
    parse: Callable[[str], Any] = str
    default: Any = None
    changes_features: bool = False


@dataclass(frozen=True, eq=False)
class Features:
    """What a method keeps of one subject's recordings.

    Attributes:
        arrays: of numbers, booleans or text; never of objects.
        worn_hours: how much usable recording there was. It is checked as a confound.
        notes: what was assumed or lost in reading, such as `Recording.warnings`.
    """

    arrays: Mapping[str, NDArray[Any]]
    worn_hours: float
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Study:
    """A cohort whose features have been extracted.

    Attributes:
        subjects: by name, those with a positive or negative label and with features.
        others: the same for other labels, if the method has `uses_other_labels`.
        features: by name, for both.
        origins: likewise.
        warnings: a method adds to these.
    """

    cohort: Cohort
    subjects: Mapping[str, Subject]
    others: Mapping[str, Subject]
    features: Mapping[str, Features]
    origins: Mapping[str, Origin]
    seed: int
    workers: Workers
    prevalence: float
    warnings: list[str] = field(default_factory=list)

    def labels(self, names: Iterable[str]) -> Labels:
        return np.array([self.cohort.is_positive(self.subjects[name]) for name in names], bool)


@dataclass(frozen=True)
class Export:
    """An ONNX graph that was fitted on the whole cohort.

    Attributes:
        card: the fields of `cards.Card` that only the method knows: `role`, `span`, `summary`,
            `inputs`, and any of `name`, `input_shape`, `output`, `training`, `limits`,
            `reference` and `typical_inputs`. The harness adds the evaluation and the cohort.
        files: further text files for the model's folder, by name.
    """

    graph: bytes
    card: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Method(ABC):
    """A way from recordings to scores. The package `methods/NAME` names its subclass `METHOD`.

    Attributes:
        name: as in `--method`.
        paper: the citation that reports and cards give.
        version: raise it whenever `extract` changes, so that cached features are not used.
        quick: one model with a small search, under the same protocol.
        chosen: the value of each of `options`, by name.
    """

    name: ClassVar[str]
    paper: ClassVar[str]
    version: ClassVar[int] = 1
    needs_raw: ClassVar[bool] = False
    uses_other_labels: ClassVar[bool] = False
    options: ClassVar[Sequence[Option]] = ()

    quick: bool = False
    chosen: Mapping[str, Any] = field(default_factory=dict)

    @abstractmethod
    def extract(self, subject: Subject) -> Features:
        """Read one subject's recordings, or raise `Unusable`.

        This may run in another process, and its result is cached. It sees no label, and must not
        depend on `quick`.
        """

    @abstractmethod
    def variants(self, study: Study) -> Iterable[Variant | Result]:
        """Yield what is compared. The first is the headline, and must be an honest `Variant`.

        A `Result` is for a protocol that the harness will not run, such as one that splits a
        subject's windows. It must be marked `optimistic`.
        """

    def permutation(self, study: Study, headline: Variant) -> Permutation:
        """Say what the permutation test refits, and how often."""
        return Permutation(headline, 19 if self.quick else 199)

    def sections(self, study: Study, results: Sequence[Result]) -> Iterable[Section]:
        """Yield the method's own parts of the report. `results` follow the order of `variants`."""
        return ()

    @abstractmethod
    def export(self, study: Study, headline: Variant, result: Result) -> Iterable[Export]:
        """Fit the headline on all its subjects, and yield the graphs for `train` to write."""
