"""The paper's four classifiers, and the settings that are searched (LemurDx, 7.3 and Table 1)."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import SGDClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.methods.quiet_context.forest import LightForest
from stillwatch_models.study.variants import Labels, Scores

Settings = Mapping[str, int]


@dataclass(frozen=True)
class Classifier:
    """A kind of classifier.

    Attributes:
        grid: the settings that are tried. The first is used while features are selected.
        final: replaces settings for the last fit. More trees never harm a forest, so it is
            searched with few, which is what makes a search inside every fold affordable.
    """

    name: str
    make: Callable[..., Any]
    grid: Sequence[Settings]
    final: Settings = field(default_factory=dict)

    def fit(self, settings: Settings, rows: Floats, y: Labels, weights: Scores, seed: int) -> Any:
        model = self.make(random_state=seed, **settings)
        step = f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else ""
        with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is the setting
            return model.fit(rows, y.astype(np.int64), **{f"{step}sample_weight": weights})


def importances(model: Any) -> Scores:
    found = model[-1].coef_[0] if isinstance(model, Pipeline) else model.feature_importances_
    return np.abs(np.nan_to_num(np.asarray(found, np.float64)))


def _sgd(**settings: int) -> Any:
    # With the default penalty of 1e-4, a few dozen days drive every score to 0 or 1.
    return make_pipeline(StandardScaler(), SGDClassifier("log_loss", alpha=0.1, **settings))


def _boosting(**settings: int) -> Any:
    return GradientBoostingClassifier(max_features="sqrt", **settings)


FOREST = Classifier(
    "random forest",
    LightForest,
    [{"max_depth": depth, "n_estimators": 60} for depth in (5, 2, 4, 8)],
    {"n_estimators": 400},
)
QUICK_FOREST = Classifier(
    FOREST.name, FOREST.make, [{"max_depth": 5, "n_estimators": 30}], {"n_estimators": 100}
)
CLASSIFIERS = {
    "forest": FOREST,
    "sgd": Classifier("SGD", _sgd, [{"max_iter": passes} for passes in (4, 2, 10, 100)]),
    "tree": Classifier(
        "decision tree", DecisionTreeClassifier, [{"max_depth": depth} for depth in (5, 2, 3, 4, 6)]
    ),
    "boosting": Classifier(
        "gradient boosting",
        _boosting,
        [{"max_depth": d, "n_estimators": n} for d, n in ((4, 40), (2, 40), (2, 120))],
    ),
}
