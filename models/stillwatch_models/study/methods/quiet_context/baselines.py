"""One number in place of the 216: the energy of movement, or its zero crossings (LemurDx, 7.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from stillwatch_models.study.folds import balanced_weights
from stillwatch_models.study.methods.quiet_context.learning import Days
from stillwatch_models.study.variants import Labels, Scores
from stillwatch_models.windows import SLOT_FEATURE_NAMES

# The spectrum's energy is that of the movement: the signal's own is nearly all gravity.
STATISTICS = {"energy": "fft_energy_5s", "zero crossings": "zero_crossings_5s"}


@dataclass(frozen=True, eq=False)
class OneNumber:
    """A logistic regression on the logarithm of a statistic, summed over the axes."""

    statistic: str
    regression: Any

    @classmethod
    def fit(cls, statistic: str, days: Days, labels: Labels, seed: int) -> "OneNumber":
        regression = make_pipeline(StandardScaler(), LogisticRegression())
        weights = {"logisticregression__sample_weight": balanced_weights(labels)}
        return cls(statistic, regression.fit(_values(statistic, days), labels, **weights))

    def predict(self, days: Days, /) -> Scores:
        return np.asarray(self.regression.predict_proba(_values(self.statistic, days))[:, 1])


def _values(statistic: str, days: Days) -> Scores:
    columns = [SLOT_FEATURE_NAMES.index(f"{axis}_{statistic}") for axis in "xyz"]
    return np.array([[np.log(rows[:, columns].sum(axis=1).mean() + 1e-6)] for rows in days], float)
