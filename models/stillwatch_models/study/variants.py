"""One way to score subjects, and what came of testing it on subjects that it had not seen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.bool_]
Scores = NDArray[np.float64]
Indices = NDArray[np.intp]
# From the labels and a seed to the subjects held out in each fold. The rest are trained on.
Folds = Callable[[Labels, int], list[Indices]]


class Fitted(Protocol):
    """What was learned from a training fold.

    It may have an attribute `threshold`, also learned there: a score from it up is positive.
    Without one the threshold is 0.5.
    """

    def predict(self, data: Sequence[Any], /) -> Scores | Mapping[str, Scores]:
        """Return a score from 0 to 1 for each subject, each scored without regard to the others.

        Classifiers that share a fit return their scores by name. The first is the variant's own,
        and the others are listed under it.
        """


@dataclass(frozen=True)
class Variant:
    """A row of the comparison.

    Attributes:
        data: by subject's name, whatever `fit` and `predict` need of that subject alone.
        fit: takes the training subjects' data, their labels and a seed.
        optimistic: empty for an honest protocol. Otherwise it says what saw the test subjects.
        left_out: why each subject who is not in `data` is not, by name.
        parallel: false if `fit` uses all the cores by itself.
    """

    name: str
    data: Mapping[str, Any]
    fit: Callable[[Sequence[Any], Labels, int], Fitted]
    folds: Folds
    optimistic: str = ""
    left_out: Mapping[str, str] = field(default_factory=dict)
    parallel: bool = True


@dataclass(frozen=True)
class Fold:
    """A fitted model, with the names of the subjects that it was tested on."""

    model: Any
    tested: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Result:
    """A score for each subject: the mean over the folds that held the subject out.

    Attributes:
        called: whether the subject was called positive.
        others: the results of classifiers that shared the fit.
        fold_aucs: the AUC within each fold that tested both classes.
    """

    name: str
    subjects: tuple[str, ...]
    labels: Labels
    scores: Scores
    called: Labels
    optimistic: str = ""
    left_out: Mapping[str, str] = field(default_factory=dict)
    folds: tuple[Fold, ...] = ()
    others: tuple["Result", ...] = ()
    fold_aucs: tuple[float, ...] = ()


@dataclass(frozen=True)
class Permutation:
    """The permutation test: `variant` is run once with the true labels, and with shuffled ones.

    Attributes:
        variant: the headline itself, or a cheaper stand-in that is fitted wholly in its folds.
        count: how many shuffles. With 0, nothing is refitted: the labels are shuffled against
            the held-out scores, and the report says that this is the weaker test.
        refits: says in words what is fitted again for each shuffle.
    """

    variant: Variant
    count: int
    refits: str = "everything, as in the headline result"
