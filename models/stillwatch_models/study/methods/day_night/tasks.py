"""The paper's tasks of two, three and four classes, each over repeated splits into halves."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stillwatch_models.study.counts.clock import Values
from stillwatch_models.study.evaluation import MIN_IN_CLASS
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.day_night.classifiers import Scaling, fit_panel
from stillwatch_models.study.methods.day_night.reading import FeatureTable
from stillwatch_models.study.methods.day_night.search import (
    Classes,
    Effort,
    Found,
    halves,
    search,
)
from stillwatch_models.study.variants import Indices

SPLITS = 100
_PAPER_CLASSES = 4


@dataclass(frozen=True, eq=False)
class Task:
    """Subjects in classes.

    Attributes:
        labels: the name of each class. The first `controls` of them are the negative ones.
    """

    labels: list[str]
    controls: int
    table: Values
    classes: Classes

    def search_all(self, effort: Effort, seed: int) -> Found:
        """Search as the paper does, with every subject in view."""
        scaled = Scaling.of(self.table)(self.table)
        return search(scaled, self.classes, Effort(SPLITS, effort.largest), seed)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a classifier did in a task.

    Attributes:
        confusion: `(splits, true class, called class)`, as shares of the true class.
    """

    task: Task
    classifier: str
    optimistic: bool
    confusion: Values

    def by_split(self) -> dict[str, Values]:
        """Classes weigh the same. Sensitivity and specificity are means over the disorders."""
        recall = np.diagonal(self.confusion, axis1=1, axis2=2)
        false_alarms = (self.confusion.sum(axis=1) - recall) / (len(self.task.labels) - 1)
        return {
            "accuracy": recall.mean(axis=1),
            "sensitivity": recall[:, self.task.controls :].mean(axis=1),
            "specificity": 1 - false_alarms[:, self.task.controls :].mean(axis=1),
        }


def binary_task(study: Study, features: FeatureTable) -> Task:
    labels = [" or ".join(side) for side in (study.cohort.negative, study.cohort.positive)]
    table = np.array([features.rows[name] for name in study.subjects])
    return Task(labels, 1, table, study.labels(study.subjects).astype(np.intp))


def wider_tasks(study: Study, features: FeatureTable) -> Iterator[Task]:
    """Part the compared labels, then add the others, largest first: up to four, and then all."""
    everyone = {**study.subjects, **study.others}
    label_of = {name: everyone[name].label for name in features.rows}
    sizes = Counter(label_of.values())
    large = [label for label, size in sizes.most_common() if size >= MIN_IN_CLASS]
    negative, positive = (
        [label for label in side if label in large]
        for side in (study.cohort.negative, study.cohort.positive)
    )
    ordered = list(dict.fromkeys(negative + positive + large))
    if not (negative and positive):
        return
    for count in range(max(3, len(negative + positive)), len(ordered) + 1):
        if count <= _PAPER_CLASSES or count == len(ordered):
            labels = ordered[:count]
            names = [name for name, label in label_of.items() if label in labels]
            classes = np.array([labels.index(label_of[name]) for name in names])
            yield Task(labels, len(negative), np.array([features.rows[n] for n in names]), classes)


def run_task(
    task: Task, classifiers: Sequence[str], choice: Effort | list[int], study: Study
) -> list[Outcome]:
    """Columns that were chosen beforehand have seen the test subjects, which is optimistic."""
    # Splits of their own: a search of all subjects has fitted those of the study's seed.
    tests = list(enumerate(halves(task.classes, SPLITS, study.seed + 1), start=study.seed))
    confuse = partial(_confusions, task, classifiers, choice)
    found = np.array(study.workers.map(f"{len(task.labels)} classes", confuse, tests))
    return [
        Outcome(task, name, isinstance(choice, list), found[:, place])
        for place, name in enumerate(classifiers)
    ]


def _confusions(
    task: Task, classifiers: Sequence[str], choice: Effort | list[int], split: tuple[int, Indices]
) -> Values:
    seed, test = split
    rows, classes = np.delete(task.table, test, axis=0), np.delete(task.classes, test)
    panel = fit_panel(classifiers, choice, list(rows), classes, seed)
    truth = np.eye(len(task.labels))[task.classes[test]]
    truth /= truth.sum(axis=0)
    return np.array([truth.T @ _calls(s) for s in panel.class_scores(task.table[test]).values()])


def _calls(scores: Values) -> Values:
    """Classes that tie share the call, or the first would win every tie."""
    is_top = np.isclose(scores, scores.max(axis=1, keepdims=True))
    return np.asarray(is_top / is_top.sum(axis=1, keepdims=True))
