"""The five classifiers, fitted on the features that the search chose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from threadpoolctl import ThreadpoolController

from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.methods.day_night.search import (
    VARIANCE_FLOOR,
    Classes,
    Effort,
    search,
)
from stillwatch_models.study.variants import Labels, Scores

# Named in advance, so that the headline is never the luckiest of five.
HEADLINE = "logistic regression"
_NEIGHBOURS = 5
# Nothing is tuned. Each takes a seed and the number of training subjects in each class.
CLASSIFIERS: dict[str, Callable[[int, Classes], Any]] = {
    HEADLINE: lambda seed, sizes: LogisticRegression(class_weight="balanced", max_iter=1000),
    "naive Bayes": lambda seed, sizes: GaussianNB(
        priors=np.full(len(sizes), 1 / len(sizes)), var_smoothing=VARIANCE_FLOOR
    ),
    "nearest neighbours": lambda seed, sizes: KNeighborsClassifier(min(_NEIGHBOURS, *sizes)),
    "support vector machine": lambda seed, sizes: SVC(class_weight="balanced"),
    "random forest": lambda seed, sizes: RandomForestClassifier(
        50, class_weight="balanced", random_state=seed
    ),
}
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class Scaling:
    """Standardises features, and gives a missing one the mean."""

    mean: Values
    sd: Values

    @classmethod
    def of(cls, table: Values) -> Self:
        known = ~np.isnan(table)
        mean = np.nansum(table, axis=0) / np.maximum(known.sum(axis=0), 1)
        sd = np.where(known, table - mean, 0).std(axis=0)
        # A feature that varies by rounding alone is scaled to nothing.
        return cls(mean, np.where(sd > 1e-6 * np.abs(mean), sd, np.inf))

    def __call__(self, table: Values) -> Values:
        return np.asarray(np.nan_to_num((table - self.mean) / self.sd))


@dataclass(frozen=True)
class Panel:
    """Classifiers that were fitted on the same columns of the same subjects."""

    scaling: Scaling
    columns: list[int]
    class_sizes: Classes
    classifiers: dict[str, Any]

    def predict(self, rows: Sequence[Values], /) -> dict[str, Scores]:
        return {name: shares[:, 1] for name, shares in self.class_scores(np.array(rows)).items()}

    def class_scores(self, table: Values) -> dict[str, Values]:
        """Return each classifier's scores as `(subjects, classes)`. A subject's add up to 1."""
        chosen = self.scaling(table)[:, self.columns]
        with _THREADS.limit(limits=1):
            return {name: self._scores(each, chosen) for name, each in self.classifiers.items()}

    def _scores(self, classifier: Any, chosen: Values) -> Values:
        if isinstance(classifier, SVC):
            margins = classifier.decision_function(chosen)
            both = margins if margins.ndim == 2 else np.outer(margins, (0, 1))
            return np.asarray(softmax(both, axis=1))
        shares = classifier.predict_proba(chosen)
        if isinstance(classifier, KNeighborsClassifier):
            shares = shares / self.class_sizes  # it cannot weigh the classes itself
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def fit_panel(
    names: Sequence[str],
    choice: Effort | list[int],
    rows: Sequence[Values],
    labels: Labels | Classes,
    seed: int,
) -> Panel:
    """Fit the named classifiers. `choice` is a search of these subjects, or else the columns."""
    table, classes = np.array(rows), labels.astype(np.intp)
    scaling, sizes = Scaling.of(table), np.bincount(classes)
    scaled = scaling(table)
    # Threads only slow down sums that are this small, and splits already run side by side.
    with _THREADS.limit(limits=1):
        columns = choice if isinstance(choice, list) else search(scaled, classes, choice, seed).best
        chosen = scaled[:, columns]
        fitted = {
            name: _classifier(name, seed, sizes, chosen).fit(chosen, classes) for name in names
        }
    return Panel(scaling, columns, sizes, fitted)


def _classifier(name: str, seed: int, sizes: Classes, chosen: Values) -> Any:
    # Naive Bayes would divide by zero where no chosen feature varies.
    return CLASSIFIERS[name if chosen.any() else HEADLINE](seed, sizes)
