"""The six classifiers. Each learns from days, and a subject's days then vote."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from imblearn.over_sampling import SMOTE
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC
from threadpoolctl import ThreadpoolController
from xgboost import XGBClassifier

from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.variants import Labels, Scores

# Named in advance, so that the headline is never the luckiest of six.
HEADLINE = "logistic regression"
_NEIGHBOURS = 5
# Nothing is tuned. Each takes a seed and the number of training rows.
CLASSIFIERS: dict[str, Callable[[int, int], Any]] = {
    HEADLINE: lambda seed, rows: LogisticRegression(max_iter=1000),
    "random forest": lambda seed, rows: RandomForestClassifier(
        min_samples_leaf=3, random_state=seed
    ),
    "support vector machine": lambda seed, rows: SVC(),
    "multilayer perceptron": lambda seed, rows: MLPClassifier(
        (32,), learning_rate_init=0.01, random_state=seed
    ),
    "nearest neighbours": lambda seed, rows: KNeighborsClassifier(min(_NEIGHBOURS, rows - 1)),
    "XGBoost": lambda seed, rows: XGBClassifier(
        max_depth=3, learning_rate=0.1, max_bin=64, n_jobs=1, random_state=seed
    ),
}
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class Voters:
    """Classifiers that were fitted on the same scaled and balanced days."""

    scaler: Any
    classifiers: dict[str, Any]

    def predict(self, subjects: Sequence[Values], /) -> dict[str, Scores]:
        scaled = [self.scaler.transform(days) for days in subjects]
        return {
            name: np.array([vote(_day_scores(classifier, days)) for days in scaled])
            for name, classifier in self.classifiers.items()
        }


def fit_voters(
    names: Sequence[str], subjects: Sequence[Values], labels: Labels, seed: int
) -> Voters:
    """Fit on the days of the training subjects, each of whom is an array `(days, features)`."""
    scaler = MinMaxScaler()
    # Threads only slow down sums that are this small, and folds already run side by side.
    with _THREADS.limit(limits=1), warnings.catch_warnings():
        # The perceptron's number of passes is fixed on purpose.
        warnings.simplefilter("ignore", ConvergenceWarning)
        days = scaler.fit_transform(np.concatenate(subjects))
        rows, classes = _balanced(days, np.repeat(labels, list(map(len, subjects))), seed)
        fitted = {name: CLASSIFIERS[name](seed, len(rows)).fit(rows, classes) for name in names}
    return Voters(scaler, fitted)


def vote(day_scores: Scores) -> float:
    """Return the share of days that vote positive, with their mean score as one further vote.

    That vote can break a tie but never overturn a majority, so 0.5 divides the two outcomes.
    """
    return float((np.sum(day_scores > 0.5) + day_scores.mean()) / (len(day_scores) + 1))


def _balanced(days: Values, labels: Labels, seed: int) -> tuple[Values, Any]:
    fewer = int(min(labels.sum(), (~labels).sum()))
    if fewer < 2:
        return days, labels.astype(int)
    smote = SMOTE(k_neighbors=min(_NEIGHBOURS, fewer - 1), random_state=seed)
    rows, classes = smote.fit_resample(days, labels.astype(int))
    return rows, classes


def _day_scores(classifier: Any, days: Values) -> Scores:
    if isinstance(classifier, SVC):
        return np.asarray(expit(classifier.decision_function(days)))
    return np.asarray(classifier.predict_proba(days)[:, 1], np.float64)
