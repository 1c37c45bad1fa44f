"""Compares the fits of cases and controls (section 3.2.3 of the paper)."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from stillwatch_models.spectrogram.gaussians import Gaussian, Mixture, Values, divergence

PARAMETERS = tuple(each.name for each in fields(Gaussian))
SIGNIFICANT_BELOW = 0.05
MIN_FITS = 3  # Shapiro and Wilk's test takes no fewer

Row = dict[str, Any]


def parameter(fits: Sequence[Mixture], name: str) -> Values:
    """Return one parameter of each dominant Gaussian.

    It is rounded, so that fits which stopped at the same bound tie, and are not ranked by how
    near to it the optimiser came.
    """
    return np.array([float(f"{getattr(fit.dominant, name):.4g}") for fit in fits])


def compare_fits(cases: Sequence[Mixture], controls: Sequence[Mixture]) -> Iterator[Row]:
    """Yield a test for each parameter of the dominant Gaussian, or one row that says why not."""
    sizes = {"cases": len(cases), "controls": len(controls)}
    if min(sizes.values()) < MIN_FITS:
        reason = f"none: too small, as each class needs {MIN_FITS} fitted maps"
        yield {"parameter": "all", **sizes, "test": reason, "p_value": None}
        return
    for name in PARAMETERS:
        first, second = parameter(cases, name), parameter(controls, name)
        test, p_value = compare(first, second)
        medians = {"median_of_cases": np.median(first), "median_of_controls": np.median(second)}
        yield {"parameter": name, **sizes, "test": test, "p_value": p_value, **medians}


def compare(first: Values, second: Values) -> tuple[str, float | None]:
    """Return the test that was used, and its two-sided p-value."""
    if not np.ptp(np.concatenate((first, second))):
        return "none: all values are the same", None
    if _looks_normal(first) and _looks_normal(second):
        return "t-test", float(stats.ttest_ind(first, second, equal_var=False).pvalue)
    return "Mann-Whitney", float(stats.mannwhitneyu(first, second).pvalue)


def with_corrections(rows: Sequence[Row]) -> list[Row]:
    """Add p-values that allow for all these tests: Holm's, and Benjamini and Hochberg's."""
    corrected: list[Row] = [{**row, "p_holm": None, "p_false_discovery": None} for row in rows]
    tested = sorted((r for r in corrected if r["p_value"] is not None), key=lambda r: r["p_value"])
    raw = np.array([row["p_value"] for row in tested])
    holm = np.maximum.accumulate(raw * np.arange(len(raw), 0, -1)).clip(max=1)
    discovery = stats.false_discovery_control(raw) if tested else raw
    for row, *p_values in zip(tested, holm.tolist(), discovery.tolist(), strict=True):
        row["p_holm"], row["p_false_discovery"] = p_values
    return corrected


def divergence_matrix(fits: Sequence[Mixture]) -> Values:
    matrix = np.zeros((len(fits), len(fits)))
    for row, column in combinations(range(len(fits)), 2):
        matrix[row, column] = divergence(fits[row], fits[column])
    return np.asarray(matrix + matrix.T)


def median_divergences(matrix: Values, is_case: Sequence[bool]) -> Row:
    """Return the median over pairs of different subjects, within and between the classes."""
    cases_in_pair = np.add.outer(*[np.array(is_case, int)] * 2)
    pairs = np.triu(np.ones_like(matrix, bool), 1)
    medians = {}
    for name, cases in (("within_cases", 2), ("within_controls", 0), ("between", 1)):
        values = matrix[pairs & (cases_in_pair == cases)]
        medians[name] = float(np.median(values)) if len(values) else None
    return medians


def _looks_normal(values: Values) -> bool:
    return bool(np.ptp(values) and stats.shapiro(values).pvalue >= SIGNIFICANT_BELOW)
