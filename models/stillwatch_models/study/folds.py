"""Splits by subject, and weights that keep a split's class balance out of the scores."""

from collections.abc import Sequence

import numpy as np

from stillwatch_models.study.variants import Folds, Indices, Labels, Scores


def leave_one_out(labels: Labels, seed: int) -> list[Indices]:
    return list(np.arange(len(labels))[:, None])


def stratified(count: int, repeats: int = 1) -> Folds:
    """Return `count` folds with the classes spread evenly, or as many as the smaller has people."""

    def split(labels: Labels, seed: int) -> list[Indices]:
        rng = np.random.default_rng(seed)
        folds = max(2, min(count, int(labels.sum()), int((~labels).sum())))
        orders = (np.concatenate(_shuffled_classes(labels, rng)) for _ in range(repeats))
        return [np.sort(order[fold::folds]) for order in orders for fold in range(folds)]

    return split


def random_splits(count: int, test_share: float) -> Folds:
    """Return `count` stratified splits. Those least tested go first, so that all are tested."""

    def split(labels: Labels, seed: int) -> list[Indices]:
        rng = np.random.default_rng(seed)
        tested, folds = np.zeros(len(labels)), []
        for _ in range(count):
            queues = [
                c[np.argsort(tested[c], kind="stable")] for c in _shuffled_classes(labels, rng)
            ]
            test = np.concatenate([q[: max(1, round(len(q) * test_share))] for q in queues])
            tested[test] += 1
            folds.append(np.sort(test))
        return folds

    return split


def training_fold(labels: Labels, test: Indices, seed: int) -> Indices:
    """Return the subjects to train on: all the others, but for one more when one is left out.

    With a single subject held out, a random one of the other class sits out too, so that every
    fold trains on the same number of each. Weights do not do this for trees, which give the class
    with more subjects more ground: on noise, with 12 subjects, a weighted forest's AUC is near 0.4.
    """
    unused = test
    if len(test) == 1:
        other_class = np.flatnonzero(labels != labels[test[0]])
        unused = np.append(test, np.random.default_rng(seed).choice(other_class))
    return np.delete(np.arange(len(labels)), unused)


def balanced_weights(labels: Labels, rows: Sequence[int] | None = None) -> Scores:
    """Return weights of mean 1 under which the classes weigh the same, as do a class's subjects.

    Holding a case out leaves fewer cases to train on, so an unweighted model scores every case a
    little low, and the pooled AUC of a useless model falls well under 0.5.

    Args:
        labels: one for each subject.
        rows: how many rows, such as days, each subject has. There is a weight for each row.
    """
    counts = np.ones(len(labels), np.intp) if rows is None else np.asarray(rows)
    cases, controls = (max(1, int(np.count_nonzero(counts[side]))) for side in (labels, ~labels))
    weights = np.repeat(1 / np.where(labels, cases, controls) / np.maximum(counts, 1), counts)
    return np.asarray(weights / weights.mean())


def _shuffled_classes(labels: Labels, rng: np.random.Generator) -> list[Indices]:
    return [rng.permutation(np.flatnonzero(side)) for side in (labels, ~labels)]
