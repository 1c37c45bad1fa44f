"""Fitting the restlessness scale to seated adults."""

from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from stillwatch_bridge.samples import Floats
from stillwatch_models.restlessness import RESTLESSNESS_INPUTS

# No recording is labelled for restlessness, so the weights are chosen, not learned. LemurDx (7.6)
# describes hyperactivity as the amount of motion together with its jitteriness. Eating and drinking
# are large and turn the wrist, so those two count least. All are positive: more is never less.
WEIGHTS = {"size": 1.0, "persistence": 1.5, "jitter": 3.0, "turning": 0.5}
STILL_RISK = 0.02
MEDIAN_RISK = 0.25


def fit_risk(reference_rows: Floats) -> Any:
    """Return the logistic curve through a still wrist and the reference's median minute."""
    weights = np.array([WEIGHTS[name] for name in RESTLESSNESS_INPUTS])
    slope = (logit(MEDIAN_RISK) - logit(STILL_RISK)) / np.median(reference_rows @ weights)
    curve = LogisticRegression()
    curve.classes_, curve.n_features_in_ = np.array([0, 1]), len(weights)
    curve.coef_, curve.intercept_ = slope * weights[None], np.array([logit(STILL_RISK)])
    return curve
