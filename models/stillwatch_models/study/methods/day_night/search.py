"""The search of Ochab 2019: all pairs, then twelve features, then all their small subsets.

Naive Bayes adds up one term for each feature. So each term is worked out once, and one product
of matrices scores every subset in every split.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.variants import Indices

# Each subject's class, numbered from 0 with none skipped.
Classes = NDArray[np.intp]

SHORTLIST = 12
# Added to each variance of a scaled feature, since a class may have only a few subjects.
VARIANCE_FLOOR = 0.05
# From here up, two features share about half of their variance.
_MAX_CORRELATION = 0.7
# Bounds the memory that a large cohort takes.
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Effort:
    """How many splits judge each subset, and how many features the largest has."""

    splits: int
    largest: int


@dataclass(frozen=True)
class Found:
    """Columns of the table: the shortlist, and the best subset of each size with its accuracy."""

    shortlist: list[int]
    by_size: list[tuple[list[int], float]]

    @property
    def best(self) -> list[int]:
        """Of subsets that tie, the smallest."""
        return max(self.by_size, key=lambda each: round(each[1], 6))[0]


def search(scaled: Values, classes: Classes, effort: Effort, seed: int) -> Found:
    """Search a table of standardised features, `(subjects, features)`, with no NaN."""
    bayes = SplitBayes(scaled, classes, halves(classes, effort.splits, seed))
    shortlist = _shortlist(bayes, scaled)
    members = subsets(len(shortlist), 1, effort.largest)
    accuracy, sizes = bayes.accuracies(shortlist, members).mean(axis=0), members.sum(axis=0)
    winners = [np.argmax(np.where(sizes == size, accuracy, -1)) for size in np.unique(sizes)]
    by_size = [
        ([shortlist[place] for place in np.flatnonzero(members[:, each])], float(accuracy[each]))
        for each in winners
    ]
    return Found(shortlist, by_size)


def halves(classes: Classes, count: int, seed: int) -> Indices:
    """Return the test subjects of each split: half of each class, as in the paper, rounded down."""
    rng = np.random.default_rng(seed)
    groups = (np.flatnonzero(classes == each) for each in np.unique(classes))
    return np.hstack(
        [rng.permuted(np.tile(g, (count, 1)), axis=1)[:, : len(g) // 2] for g in groups]
    )


@cache
def subsets(features: int, smallest: int, largest: int) -> Floats:
    """Return a column of zeros and ones for each subset, the smallest first."""
    sizes = range(smallest, largest + 1)
    chosen = [each for size in sizes for each in combinations(range(features), size)]
    members = np.zeros((features, len(chosen)), np.float32)
    for column, each in enumerate(chosen):
        members[each, column] = 1
    return members


class SplitBayes:
    """Gaussian naive Bayes with equal priors, fitted in each of the splits that `halves` gives."""

    def __init__(self, scaled: Values, classes: Classes, tests: Indices) -> None:
        count, truth = int(classes.max()) + 1, classes[tests[0]]
        trained = np.ones((len(tests), len(classes)))
        np.put_along_axis(trained, tests, 0, axis=1)
        shares = trained[:, None] * (classes == np.arange(count)[:, None])
        shares /= shares.sum(axis=2, keepdims=True)
        mean = (shares @ scaled)[:, None]
        variance = (shares @ scaled**2)[:, None] - mean**2 + VARIANCE_FLOOR
        # The axes are split, test subject, class and feature.
        terms = -((scaled[tests][:, :, None] - mean) ** 2 / variance + np.log(variance)) / 2
        places = np.arange(len(truth))
        self._leads = np.array(
            [
                terms[:, places, truth] - terms[:, places, (truth + rival) % count]
                for rival in range(1, count)
            ],
            np.float32,
        )
        self._weights = (1 / np.bincount(truth)[truth] / count).astype(np.float32)

    def accuracies(self, columns: list[int], members: Floats) -> Floats:
        """Return the balanced accuracy of each subset of `columns`, as `(splits, subsets)`."""
        leads = self._leads[..., columns]
        block = max(1, _BLOCK_CELLS // (len(self._weights) * members.shape[1]))
        found = []
        for start in range(0, leads.shape[1], block):
            is_right = (leads[:, start : start + block] @ members > 0).all(axis=0)
            found.append(self._weights @ is_right.astype(np.float32))
        return np.concatenate(found)


def correlations(scaled: Values) -> Values:
    """Return Pearson's r between standardised features. A constant one correlates with none."""
    return np.asarray(scaled.T @ scaled / len(scaled))


def _shortlist(bayes: SplitBayes, scaled: Values) -> list[int]:
    """Take features from the best pairs down. One that is like another taken waits till last."""
    varying = np.flatnonzero(np.ptp(scaled, axis=0)).tolist() or [0]
    if len(varying) == 1:
        return varying
    pairs = subsets(len(varying), 2, 2)
    accuracy = bayes.accuracies(varying, pairs)
    order = np.lexsort((-accuracy.mean(axis=0), -np.median(accuracy, axis=0).round(6)))
    ranked = [varying[each] for each in dict.fromkeys(np.nonzero(pairs.T[order])[1].tolist())]
    is_alike = np.abs(correlations(scaled)) > _MAX_CORRELATION
    taken: list[int] = []
    for feature in ranked:
        if not is_alike[feature, taken].any():
            taken.append(feature)
    return list(dict.fromkeys(taken + ranked))[:SHORTLIST]
