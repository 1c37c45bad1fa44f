"""The method's own parts of the report."""

from collections import Counter
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from scipy.stats import sem

from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.evaluation import MIN_IN_CLASS
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.day_night.classifiers import HEADLINE, Scaling
from stillwatch_models.study.methods.day_night.features import PAPER_NUMBERS
from stillwatch_models.study.methods.day_night.reading import MAX_DAYS, FeatureTable
from stillwatch_models.study.methods.day_night.search import Found, correlations
from stillwatch_models.study.methods.day_night.tasks import SPLITS, Outcome, Task
from stillwatch_models.study.plots import Figure, as_text, axis, figure
from stillwatch_models.study.sections import Section, Table
from stillwatch_models.study.variants import Result

_CLUSTERS = 6


def feature_clusters(correlation: Values) -> list[str]:
    """Return each feature's cluster, A to F. Opposed features stay apart, as in the paper."""
    tree = linkage(squareform(np.clip(1 - correlation, 0, 2), checks=False), "weighted")
    return [ascii_uppercase[each] for each in cut_tree(tree, [_CLUSTERS]).ravel()]


def selection(features: FeatureTable, task: Task, found: Found, headline: Result) -> Section:
    correlation = correlations(Scaling.of(task.table)(task.table))
    clusters = feature_clusters(correlation)
    chosen = Counter(column for fold in headline.folds for column in fold.model.columns)
    rows = [
        {"feature": name, "number": PAPER_NUMBERS[name], "cluster": clusters[column]}
        | {"share_of_splits": chosen[column] / len(headline.folds)}
        | {"shortlisted_on_all": column in found.shortlist}
        | {"missing": int(np.isnan(task.table[:, column]).sum())}
        for column, name in sorted(enumerate(features.names), key=lambda each: -chosen[each[0]])
    ]
    best = [
        {"size": len(columns), "optimistic_accuracy": accuracy}
        | {"features": ", ".join(features.names[column] for column in columns)}
        for columns, accuracy in found.by_size
    ]
    text = [
        features.source,
        "Each split searches its own training subjects. A feature that few splits choose is "
        "unlikely to be chosen in another cohort. The numbers are the paper's.",
    ]
    tables = [
        Table("feature_choice", "How often each feature was chosen", rows),
        Table("best_subsets", "Naive Bayes's best subsets on all subjects (optimistic)", best),
    ]
    plot = _correlation_plot(features.names, correlation, clusters)
    return Section("Features", text, tables, [plot], json={"features": features.names})


def classes(outcomes: Sequence[Outcome]) -> Section:
    text = [
        f"Each of {SPLITS} splits trains on half of every class and tests on the rest, as in the "
        "paper. Classes weigh the same. Optimistic rows use features that were chosen on all "
        "subjects, as the paper's were.",
        "The standard errors (se) say how well the splits were averaged. They do not say how "
        "another cohort would differ, which is far more.",
        "Further classes come from the cohort's labels, such as subtypes of ADHD or another "
        f"disorder. A label needs {MIN_IN_CLASS} usable subjects.",
    ]
    shown = [each for each in outcomes if each.classifier == HEADLINE and not each.optimistic]
    confusion = [
        {"classes": len(each.task.labels), "label": label, "called": called, "share": share}
        for each in shown
        for label, shares in zip(each.task.labels, each.confusion.mean(axis=0), strict=True)
        for called, share in zip(each.task.labels, shares, strict=True)
    ]
    tables = [
        Table("class_tasks", "Results by task", [_measures(each) for each in outcomes]),
        Table("class_confusion", f"Calls of {HEADLINE}, with the search nested", confusion),
    ]
    return Section("Two or more classes", text, tables, [_confusion_plot(each) for each in shown])


def subjects(study: Study, features: FeatureTable) -> Section:
    everyone = {**study.subjects, **study.others}
    rows = [
        {"subject": name, "label": everyone[name].label}
        | {part: int(study.features[name].arrays[part]) for part in ("days", "nights")}
        | dict(zip(features.names, row.tolist(), strict=True))
        for name, row in features.rows.items()
    ]
    text = (
        "A day is the 14 hours after waking, and a night the 4 hours before it. Each subject's "
        f"first {MAX_DAYS} usable days count. A missing feature gets the training subjects' mean."
    )
    return Section("Days and nights", [text], [Table("subject_features", "Features", rows)])


def _measures(outcome: Outcome) -> dict[str, Any]:
    task = outcome.task
    row = {
        "classes": len(task.labels),
        "subjects": len(task.classes),
        "classifier": outcome.classifier,
        "optimistic": outcome.optimistic,
        "chance": 1 / len(task.labels),
    }
    for name, values in outcome.by_split().items():
        row |= {name: float(values.mean()), f"{name}_se": float(sem(values))}
    return row


def _correlation_plot(names: Sequence[str], correlation: Values, clusters: list[str]) -> Figure:
    order = np.argsort(clusters, kind="stable")
    ticks = [f"{clusters[each]}: {names[each]}" for each in order]
    cells = {"type": "heatmap", "x": ticks, "y": ticks, "z": correlation[order][:, order].round(3)}
    return figure(
        "Correlations across subjects, in six clusters",
        [cells | {"zmin": -1, "zmax": 1, "colorscale": "RdBu"}],
        axis("", dtick=1, tickangle=-90),
        axis("", dtick=1, autorange="reversed"),
        height=360 + 15 * len(names),
    )


def _confusion_plot(outcome: Outcome) -> Figure:
    labels = [as_text(label) for label in outcome.task.labels]
    cells = {"type": "heatmap", "x": labels, "y": labels, "z": outcome.confusion.mean(axis=0)}
    style = {"zmin": 0, "zmax": 1, "colorscale": [[0, "#ffffff"], [1, "#0072b2"]]}
    return figure(
        f"{len(labels)} classes: {outcome.classifier}, search nested",
        [cells | style | {"texttemplate": "%{z:.0%}", "showscale": False}],
        axis("Called", type="category"),
        axis("Label", type="category", autorange="reversed"),
        height=340,
    )
