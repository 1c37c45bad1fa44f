"""Measures of a result. One that the data cannot give is NaN, never a made-up zero."""

import math

import numpy as np

from stillwatch_models.study.folds import balanced_weights
from stillwatch_models.study.variants import Labels, Scores

BOOTSTRAPS = 2000
_Z_95 = 1.959964
_CALIBRATION_BINS = 5


def auc(labels: Labels, scores: Scores) -> float:
    """Return the chance that a case outscores a control. A tie counts half."""
    return float(_wins(labels, scores).mean()) if labels.any() and not labels.all() else math.nan


def auc_interval(labels: Labels, scores: Scores, seed: int) -> tuple[float, float]:
    """Return a 95% interval, from resampling the subjects of each class.

    When every case outscores every control, each resample does too, and the bootstrap would claim
    certainty from a handful of people. The interval is then Wilson's, for the smaller class.
    """
    if math.isnan(area := auc(labels, scores)):
        return math.nan, math.nan
    wins, rng = _wins(labels, scores), np.random.default_rng(seed)
    if area in (0, 1):
        return share_interval(area, min(wins.shape))
    cases, controls = (rng.multinomial(n, np.full(n, 1 / n), BOOTSTRAPS) / n for n in wins.shape)
    low, high = np.quantile(((cases @ wins) * controls).sum(axis=1), [0.025, 0.975]).clip(0, 1)
    return min(float(low), area), max(float(high), area)


def share_interval(share: float, count: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a share of `count` subjects."""
    pull = _Z_95**2 / count
    centre, half = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (centre - half) / (1 + pull), (centre + half) / (1 + pull)
    return min(max(low, 0), share), max(min(high, 1), share)


def decisions(labels: Labels, called: Labels) -> dict[str, float]:
    """Return the measures of yes-or-no calls."""
    hits, false_alarms = int((called & labels).sum()), int((called & ~labels).sum())
    misses, rejections = int(labels.sum()) - hits, int((~labels).sum()) - false_alarms
    return from_counts(hits, false_alarms, misses, rejections)


def from_counts(tp: float, fp: float, fn: float, tn: float) -> dict[str, float]:
    """Return the measures of a confusion matrix."""
    sensitivity, specificity = _ratio(tp, tp + fn), _ratio(tn, tn + fp)
    margins = (tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)
    return {
        "balanced_accuracy": (sensitivity + specificity) / 2,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "accuracy": _ratio(tp + tn, tp + fp + fn + tn),
        "precision": _ratio(tp, tp + fp),
        "f1": _ratio(2 * tp, 2 * tp + fp + fn),
        # Calls that are all the same correlate with nothing: 0 is the limit, and the convention.
        "mcc": (tp * tn - fp * fn) / math.sqrt(margins) if margins else 0.0,
    }


def at_prevalence(sensitivity: float, specificity: float, prevalence: float) -> dict[str, float]:
    """Return PPV and NPV by Bayes' rule, and the likelihood ratios, which may be infinite."""
    hits, misses = sensitivity * prevalence, (1 - sensitivity) * prevalence
    rejections, false_alarms = specificity * (1 - prevalence), (1 - specificity) * (1 - prevalence)
    return {
        "ppv": _ratio(hits, hits + false_alarms),
        "npv": _ratio(rejections, rejections + misses),
        "lr_positive": _ratio(sensitivity, 1 - specificity),
        "lr_negative": _ratio(1 - sensitivity, specificity),
    }


def brier(labels: Labels, scores: Scores) -> float:
    """Return the mean squared error with the classes weighed equally. A constant 0.5 gets 0.25."""
    return float(np.average((scores - labels) ** 2, weights=balanced_weights(labels)))


def calibration(labels: Labels, scores: Scores) -> list[dict[str, float]]:
    """Return each fifth of the scale's mean score and share of cases, classes weighed equally."""
    weights = balanced_weights(labels)
    bins = np.minimum(scores * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    return [
        {
            "from": index / _CALIBRATION_BINS,
            "to": (index + 1) / _CALIBRATION_BINS,
            "subjects": int(inside.sum()),
            "mean_score": float(np.average(scores[inside], weights=weights[inside])),
            "share_positive": float(np.average(labels[inside], weights=weights[inside])),
        }
        for index in range(_CALIBRATION_BINS)
        if (inside := bins == index).any()
    ]


def roc(labels: Labels, scores: Scores) -> tuple[Scores, Scores]:
    """Return the false and the true positive rate at each threshold, from the highest down."""
    above = scores >= np.append(np.inf, np.unique(scores)[::-1])[:, None]
    return above[:, ~labels].mean(axis=1), above[:, labels].mean(axis=1)


def _wins(labels: Labels, scores: Scores) -> Scores:
    # Rounding keeps the last bit of a sum from breaking what is really a tie.
    rounded = np.round(np.asarray(scores, np.float64), 12)
    return np.asarray((np.sign(rounded[labels][:, None] - rounded[~labels]) + 1) / 2)


def _ratio(part: float, whole: float) -> float:
    if whole:
        return part / whole
    return math.inf if part > 0 else math.nan
