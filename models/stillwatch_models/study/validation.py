"""Cross-validation by subject. This is the one place that hands out training folds."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from stillwatch_bridge.errors import StillwatchError
from stillwatch_models.study.folds import training_fold
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.variants import Fitted, Fold, Indices, Labels, Result, Scores, Variant
from stillwatch_models.study.workers import Workers

_Tested = tuple[Fitted, dict[str, Scores]]


def cross_validate(
    variant: Variant, labels: Labels, seed: int, workers: Workers | None = None
) -> Result:
    """Fit and score each fold. `labels` follow the order of `variant.data`."""
    names, folds = tuple(variant.data), variant.folds(labels, seed)
    # Each fold has a seed of its own, or one unlucky draw would be in every model.
    seeds = np.random.default_rng(seed).integers(2**31, size=len(folds)).tolist()
    tasks = list(zip(folds, seeds, strict=True))
    tested = (workers or Workers()).map(
        variant.name, partial(_test, variant, labels), tasks, parallel=variant.parallel
    )
    seen = np.unique(np.concatenate(folds))
    untested = dict.fromkeys(np.delete(names, seen).tolist(), "in no fold's test set")

    def pooled(name: str, column: str, kept: tuple[Fold, ...], *others: Result) -> Result:
        scores = [scored[column] for _, scored in tested]
        # A threshold is learned for the variant's own scores, not for those listed under it.
        margins = [
            each - (getattr(model, "threshold", 0.5) if kept else 0.5)
            for each, (model, _) in zip(scores, tested, strict=True)
        ]
        within = (auc(labels[fold], each) for fold, each in zip(folds, scores, strict=True))
        return Result(
            name,
            tuple(names[index] for index in seen),
            labels[seen],
            _means(folds, scores, seen),
            _means(folds, margins, seen) >= 0,
            variant.optimistic,
            {**variant.left_out, **untested},
            kept,
            others,
            tuple(each for each in within if np.isfinite(each)),
        )

    own, *shared = tested[0][1]
    kept = tuple(
        Fold(model, tuple(names[index] for index in fold))
        for (model, _), fold in zip(tested, folds, strict=True)
    )
    others = [pooled(f"{variant.name}: {column}", column, ()) for column in shared]
    return pooled(variant.name, own, kept, *others)


def _test(variant: Variant, labels: Labels, task: tuple[Indices, int]) -> _Tested:
    test, seed = task
    data, train = list(variant.data.values()), training_fold(labels, test, seed)
    model = variant.fit([data[index] for index in train], labels[train], seed)
    predicted = model.predict([data[index] for index in test])
    columns = predicted if isinstance(predicted, Mapping) else {"": predicted}
    scores = {name: np.asarray(column, np.float64) for name, column in columns.items()}
    if not all(s.shape == test.shape and ((s >= 0) & (s <= 1)).all() for s in scores.values()):
        raise StillwatchError(f"{variant.name} did not give each subject a score from 0 to 1.")
    return model, scores


def _means(folds: Sequence[Indices], values: Sequence[Scores], seen: Indices) -> Scores:
    subjects = np.concatenate(folds)
    sums = np.bincount(subjects, np.concatenate(values))
    return np.asarray(sums[seen] / np.bincount(subjects)[seen])
