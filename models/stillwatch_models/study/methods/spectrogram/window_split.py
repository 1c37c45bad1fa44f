"""The optimistic protocol: windows are split at random, so the network has met every subject."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.spectrogram.learning import (
    HELD_BACK_SHARE,
    Effort,
    Group,
    fit_network,
    fit_svm,
)
from stillwatch_models.study.methods.spectrogram.plan import Planned
from stillwatch_models.study.variants import Indices, Labels, Result

SUFFIX = ", windows split at random"
_WHY = (
    "each subject has windows in both the training and the test set, so the network can score by "
    "recognising the person, and the SVM was fitted on the subjects that it scores"
)


def split_by_window(planned: Planned, study: Study, effort: Effort, folds: int) -> Result:
    """Test each window once, with a network that saw the same subject's other windows."""
    name, windows = planned.name + SUFFIX, list(planned.windows.values())
    labels, rng = study.labels(planned.windows), np.random.default_rng([study.seed, 2])
    counts = [len(own) for own in windows]
    fold_of = rng.permutation(sum(counts)) % folds
    tasks = [
        (np.flatnonzero(fold_of == fold), int(rng.integers(2**31))) for fold in np.unique(fold_of)
    ]
    tested = study.workers.map(name, partial(_test, windows, labels, effort), tasks)
    positive = np.zeros(len(fold_of))
    for (test, _), called in zip(tasks, tested, strict=True):
        positive[test] = called
    shares = np.bincount(np.repeat(np.arange(len(counts)), counts), positive) / counts
    scores = fit_svm(shares, labels).score(shares)
    return Result(name, (*planned.windows,), labels, scores, scores >= 0.5, _WHY, planned.left_out)


def _test(
    windows: Sequence[Floats], labels: Labels, effort: Effort, task: tuple[Indices, int]
) -> Labels:
    test, seed = task
    images = np.concatenate(windows)
    owners = np.repeat(np.arange(len(windows)), [len(own) for own in windows])

    def group(chosen: Indices) -> Group:
        present = np.unique(owners[chosen])
        return Group([images[chosen[owners[chosen] == each]] for each in present], labels[present])

    rest = np.random.default_rng(seed).permutation(np.delete(np.arange(len(images)), test))
    held, fitted = np.split(rest, [max(1, round(HELD_BACK_SHARE * len(rest)))])
    network, _ = fit_network(group(fitted), group(held), seed, effort)
    return np.asarray(network.log_odds(images[test]) > 0)
