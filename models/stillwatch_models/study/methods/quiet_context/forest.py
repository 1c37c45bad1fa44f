"""A random forest of scikit-learn's trees, for the thousands of small fits of a nested search.

`RandomForestClassifier` clones and checks each tree, which on a cohort's few hundred days costs
far more than growing it. On labels of 0 and 1, a regression tree makes Gini's splits.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from stillwatch_models.study.variants import Scores


@dataclass
class LightForest:
    """Takes and gives what `RandomForestClassifier` does, for two classes and finite inputs."""

    n_estimators: int
    max_depth: int | None = None
    random_state: int = 0
    _trees: list[Any] = field(default_factory=list, repr=False)

    def fit(self, rows: NDArray[Any], y: NDArray[Any], sample_weight: Scores | None = None) -> Self:
        rows, y = np.asarray(rows, np.float32), y.astype(np.float64)
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        random = np.random.RandomState(self.random_state)
        draws = random.choice(len(y), (self.n_estimators, len(y)), p=weights / weights.sum())
        grower = DecisionTreeRegressor(
            max_depth=self.max_depth, max_features="sqrt", random_state=random
        )
        with config_context(skip_parameter_validation=True, assume_finite=True):
            self._trees = [grower.fit(rows[d], y[d], check_input=False).tree_ for d in draws]
        return self

    @property
    def feature_importances_(self) -> Scores:
        return np.asarray(np.mean([tree.compute_feature_importances() for tree in self._trees], 0))

    def predict_proba(self, rows: NDArray[Any]) -> Scores:
        rows = np.ascontiguousarray(rows, np.float32)
        positive = np.mean([tree.predict(rows).ravel() for tree in self._trees], axis=0).clip(0, 1)
        return np.column_stack((1 - positive, positive))
