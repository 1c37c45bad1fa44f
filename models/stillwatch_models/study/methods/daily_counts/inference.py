"""Tests and descriptions of features. Every array has a column for each feature."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from stillwatch_models.study.counts.clock import Values

_RESAMPLES = 1000


@contextmanager
def _quietly() -> Iterator[None]:
    """A feature may be the same for everyone. Its statistics are then NaN, without a warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def compare_groups(cases: Values, controls: Values, seed: int) -> dict[str, Values]:
    """Compare two groups that have a row for each subject. A `q` is a `p` after correction."""
    rng = np.random.default_rng(seed)
    with _quietly():
        mann_whitney = _or_one(stats.mannwhitneyu(cases, controls).pvalue)
        brunner_munzel = stats.brunnermunzel(cases, controls).pvalue
        # Brunner-Munzel is undefined for groups that do not overlap.
        brunner_munzel = np.where(np.isnan(brunner_munzel), mann_whitney, brunner_munzel)
        return {
            **_mean_with_interval("case", cases, rng),
            **_mean_with_interval("control", controls, rng),
            "cohens_d": cohens_d(cases, controls),
            "brunner_munzel_p": brunner_munzel,
            "brunner_munzel_q": stats.false_discovery_control(brunner_munzel),
            "mann_whitney_p": mann_whitney,
            "mann_whitney_q": stats.false_discovery_control(mann_whitney),
            "case_shapiro_p": np.asarray(stats.shapiro(cases, axis=0).pvalue),
            "control_shapiro_p": np.asarray(stats.shapiro(controls, axis=0).pvalue),
            "levene_p": np.asarray(stats.levene(cases, controls, axis=0).pvalue),
        }


def cohens_d(cases: Values, controls: Values) -> Values:
    squares = len(cases) * cases.var(axis=0) + len(controls) * controls.var(axis=0)
    pooled_sd = np.sqrt(squares / (len(cases) + len(controls) - 2))
    return np.asarray((cases.mean(axis=0) - controls.mean(axis=0)) / pooled_sd)


def _mean_with_interval(name: str, rows: Values, rng: np.random.Generator) -> dict[str, Values]:
    draws = rng.multinomial(len(rows), np.full(len(rows), 1 / len(rows)), _RESAMPLES)
    low, high = np.percentile(draws @ rows / len(rows), (2.5, 97.5), axis=0)
    return {f"{name}_mean": rows.mean(axis=0), f"{name}_low": low, f"{name}_high": high}


def kruskal_wallis(groups: Sequence[Values]) -> tuple[Values, Values]:
    """Return each feature's p for a difference among the groups, and its corrected value."""
    varies = np.ptp(np.concatenate(groups), axis=0) > 0
    p = np.ones(len(varies))
    with _quietly():
        p[varies] = _or_one(stats.kruskal(*(rows[:, varies] for rows in groups), axis=0).pvalue)
    return p, stats.false_discovery_control(p)


def spearman(rows: Values) -> Values:
    """Return the rank correlation of each column with each other."""
    with _quietly():
        return np.asarray(np.corrcoef(stats.rankdata(rows, axis=0), rowvar=False))


def intraclass_correlation(subjects: Sequence[Values]) -> Values:
    """ICC(1) of Shrout and Fleiss 1979: the share of a day's variance that is the subject's own."""
    sizes = np.array([len(days) for days in subjects])
    means = np.array([days.mean(axis=0) for days in subjects])
    total, count = sizes.sum(), len(sizes)
    with _quietly():
        between = sizes @ (means - sizes @ means / total) ** 2 / (count - 1)
        within = sum(len(days) * days.var(axis=0) for days in subjects) / (total - count)
        typical_size = (total - sizes @ sizes / total) / (count - 1)
        return np.asarray((between - within) / (between + (typical_size - 1) * within))


def variation(subjects: Sequence[Values]) -> Values:
    """Return the mean over subjects of the coefficient of variation from day to day."""
    with _quietly():
        each = np.array([days.std(axis=0, ddof=1) / np.abs(days.mean(axis=0)) for days in subjects])
        return np.asarray(np.nanmean(np.where(np.isfinite(each), each, np.nan), axis=0))


def drift(subjects: Sequence[Values]) -> Values:
    """Return the mean over subjects of the rank correlation with the order of the days."""
    each = [spearman(np.column_stack((np.arange(len(days)), days)))[0, 1:] for days in subjects]
    with _quietly():
        return np.asarray(np.nanmean(each, axis=0))


def scale_to_three(rows: Values) -> tuple[Values, float]:
    """Classical multidimensional scaling, with each feature on a range of 0 to 1.

    Return three coordinates for each row, and the share of the variance that they hold.
    """
    spans = np.ptp(rows, axis=0)
    centred = (rows - rows.mean(axis=0)) / np.where(spans > 0, spans, 1)
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    variance = np.sum(sizes**2)
    share = np.sum(sizes[:3] ** 2) / variance if variance else 1.0
    return directions[:, :3] * sizes[:3], float(share)


def _or_one(p: ArrayLike) -> Values:
    return np.nan_to_num(np.asarray(p, np.float64), nan=1.0)
