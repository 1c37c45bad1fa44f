"""The method's own sections of the report. Nothing computed here reaches a classifier."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stillwatch_models.study.audit.search import Audit
from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.measures import dummies
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.daily_counts import inference, plots
from stillwatch_models.study.methods.daily_counts.classifiers import HEADLINE
from stillwatch_models.study.methods.daily_counts.configurations import Configuration
from stillwatch_models.study.methods.daily_counts.features import FEATURES
from stillwatch_models.study.metrics import auc, auc_interval
from stillwatch_models.study.sections import Section, Table
from stillwatch_models.study.variants import Result

_FALSE_DISCOVERY_RATE = 0.05
_AGE_BANDS = 3
_CLASSES = {"case": True, "control": False}

_Row = dict[str, Any]


def side_by_side(
    audit: Audit, configurations: Sequence[Configuration], results: Sequence[Result], seed: int
) -> Section:
    days = {each.name: sum(map(len, each.days.values())) for each in configurations}
    rows = [_configuration_row(result, days[result.name], seed) for result in results]
    text = [
        f"The window {audit.best} balances hours against subjects. It is chosen from the quality "
        "of everyone's recordings, and labels count only in that it must keep three of each class; "
        "the audit command shows why each day was dropped. An AUC that falls as the data gets "
        "cleaner may have come from faults in the recordings, or from the hours that were cut.",
        f"Each row is {HEADLINE}, named in advance.",
    ]
    if results[0].others:
        text[-1] += (
            " The paper reports the best of six classifiers. That is given too, and is optimistic: "
            "the winner is picked on the same subjects that score it."
        )
    guesses = [{"data": each.name} | row for each in results for row in dummies(each.labels)]
    tables = [
        Table("configurations", "The data configurations", rows),
        Table("configuration_baselines", "Guesses that ignore the recordings", guesses),
    ]
    return Section("Data quality and accuracy", text, tables)


def _configuration_row(result: Result, days: int, seed: int) -> _Row:
    low, high = auc_interval(result.labels, result.scores, seed)
    row = {
        "data": result.name,
        "cases": int(result.labels.sum()),
        "controls": int((~result.labels).sum()),
        "days": days,
        "auc": auc(result.labels, result.scores),
        "auc_low": low,
        "auc_high": high,
        "accuracy": float(np.mean(result.called == result.labels)),
    }
    if result.others:
        best = max((result, *result.others), key=lambda each: auc(each.labels, each.scores))
        row["best_of_six"] = HEADLINE if best is result else best.name.rpartition(": ")[2]
        row["optimistic_auc"] = auc(best.labels, best.scores)
    return row


def differences(study: Study, configurations: Sequence[Configuration]) -> Section:
    text = [
        "Each subject counts once, as the mean of their days. A q is a p corrected for the "
        f"{len(FEATURES)} features by Benjamini and Hochberg's rule. Low and high bound a 95% "
        "bootstrap interval of the mean."
    ]
    tables, effects = [], {}
    for number, each in enumerate(configurations, start=1):
        means, labels = _subject_means(each), study.labels(each.days)
        found = inference.compare_groups(means[labels], means[~labels], study.seed)
        text.append(
            f"Features that differ in {each.name}: {_significant(found['brunner_munzel_q'])} by "
            f"Brunner-Munzel, and {_significant(found['mann_whitney_q'])} by Mann-Whitney."
        )
        tables.append(Table(f"differences_{number}", f"Differences: {each.name}", _rows(found)))
        effects[each.name] = found["cohens_d"]
    return Section("Do the groups differ?", text, tables, [plots.effects(effects)])


def subgroups(study: Study, configuration: Configuration) -> Section:
    subjects = [study.subjects[name] for name in configuration.days]
    means, labels = _subject_means(configuration), study.labels(configuration.days)
    traits = {
        "sex": [each.sex for each in subjects],
        "age": _age_bands([each.age for each in subjects]),
    }
    text = []
    columns: dict[str, Values] = {}
    for trait, values in traits.items():
        if len(known := sorted({value for value in values if value})) < 2:
            text.append(f"The cohort gives too little on {trait} for a test.")
            continue
        cells = [
            (labels == side) & np.array([value == each for value in values])
            for side in _CLASSES.values()
            for each in known
        ]
        p, q = inference.kruskal_wallis([means[cell] for cell in cells if cell.any()])
        columns |= {f"{trait}_p": p, f"{trait}_q": q}
        text.append(
            f"Features that differ among the classes split by {trait} ({', '.join(known)}), by "
            f"Kruskal-Wallis: {_significant(q)}."
        )
    title = f"Kruskal-Wallis: {configuration.name}"
    tables = [Table("kruskal_wallis", title, _rows(columns))] if columns else []
    return Section("Features by sex and age", text, tables)


def _age_bands(ages: Sequence[float | None]) -> list[str | None]:
    """Cut the cohort's range of ages into equal parts, as the paper cuts 17 to 69."""
    known = [age for age in ages if age is not None] or [0.0]
    edges = np.linspace(min(known), max(known), _AGE_BANDS + 1)
    bands = [None if age is None else int(np.digitize(age, edges[1:-1])) for age in ages]
    return [None if at is None else f"{edges[at]:.3g} to {edges[at + 1]:.3g}" for at in bands]


def structure(study: Study, configuration: Configuration) -> Section:
    correlations = inference.spearman(_subject_means(configuration))
    days = list(configuration.days.values())
    points, share = inference.scale_to_three(np.concatenate(days))
    is_case = np.repeat(study.labels(configuration.days), list(map(len, days)))
    pairs = [
        {"feature": FEATURES[a], "other_feature": FEATURES[b], "spearman": correlations[a, b]}
        for a, b in zip(*np.nonzero(np.triu(np.abs(correlations) > 0.9, 1)), strict=True)
    ]
    text = [
        f"For {configuration.name}, {len(pairs)} pairs of features correlate beyond 0.9 across "
        "subjects, and so say much the same thing.",
        "Multidimensional scaling places each day in three dimensions, which hold "
        f"{share:.0%} of the variance. Classes that the features separate would form two clouds.",
    ]
    tables = [Table("correlated_features", "Pairs beyond 0.9", pairs)] if pairs else []
    figures = [plots.correlations(correlations), plots.scaling(points, is_case)]
    return Section("How the features relate", text, tables, figures)


def stability(study: Study, configuration: Configuration) -> Section:
    columns = dict(_stability_columns(study, configuration))
    if not columns:
        return Section("From day to day", ["Too few subjects have more than one day."])
    text = (
        "ICC is the share of a feature's variance that lies between subjects. Where it is high, a "
        "subject's days resemble each other, and a split by day would learn to recognise people. "
        "CV is a subject's SD over their mean, and drift their Spearman correlation with the "
        "order of the days; both are averaged over subjects."
    )
    table = Table("stability", f"Stability: {configuration.name}", _rows(columns))
    return Section("From day to day", [text], [table])


def _stability_columns(study: Study, configuration: Configuration) -> Iterator[tuple[str, Values]]:
    labelled = list(zip(configuration.days.values(), study.labels(configuration.days), strict=True))
    for name, side in _CLASSES.items():
        subjects = [days for days, label in labelled if label == side and len(days) > 1]
        if len(subjects) > 1:
            yield f"{name}_icc", inference.intraclass_correlation(subjects)
            yield f"{name}_cv", inference.variation(subjects)
            yield f"{name}_drift", inference.drift(subjects)


def _subject_means(configuration: Configuration) -> Values:
    return np.array([days.mean(axis=0) for days in configuration.days.values()])


def _significant(q: Values) -> str:
    return ", ".join(np.array(FEATURES)[q < _FALSE_DISCOVERY_RATE]) or "none"


def _rows(columns: Mapping[str, Values]) -> list[_Row]:
    return [
        {"feature": feature} | {name: float(values[at]) for name, values in columns.items()}
        for at, feature in enumerate(FEATURES)
    ]
