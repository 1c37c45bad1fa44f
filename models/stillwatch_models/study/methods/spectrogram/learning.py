"""Fits a network to some subjects' windows, and an SVM to the shares that it gives the others."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from sklearn.svm import SVC

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.images import COLUMNS
from stillwatch_models.spectrogram.model import Svm
from stillwatch_models.spectrogram.occlusion import MASKS, evenly
from stillwatch_models.study.folds import balanced_weights, random_splits
from stillwatch_models.study.methods.spectrogram.network import Network, best_device, repeatable
from stillwatch_models.study.variants import Labels, Scores

HELD_BACK_SHARE = 0.3
_BATCH_WINDOWS = 32
_LEARNING_RATE = 1e-3
_WEIGHT_DECAY = 0.05
_LEAST_GAIN = 0.005  # in held-back loss; an epoch that gains less counts against the patience
_CHECKED_WINDOWS = 256
_GAIN_SD_LOG10 = 0.15  # of the power: about 19% in amplitude
_LEAST_SD = 0.1
_SVM_PENALTY = 10


@dataclass(frozen=True)
class Effort:
    """An epoch is a fixed number of windows, so the time to train does not grow with the cohort."""

    batches_per_epoch: int
    max_epochs: int
    patience: int


QUICK, FULL = Effort(12, 7, 2), Effort(16, 20, 3)


@dataclass(frozen=True)
class Classifier:
    """A network with the SVM behind it. `epochs` is how long the network that was kept trained."""

    network: Network
    svm: Svm
    epochs: int

    def predict(self, windows: Sequence[Floats]) -> dict[str, Scores]:
        shares = positive_shares(self.network, windows)
        return {"SVM": self.svm.score(shares), "share of positive windows, without SVM": shares}


def fit_classifier(
    windows: Sequence[Floats], labels: Labels, seed: int, *, effort: Effort, attends: bool = False
) -> Classifier:
    """Hold some subjects back from the network. They stop its training, and teach the SVM."""
    (held,) = random_splits(1, HELD_BACK_SHARE)(labels, seed)
    fitted = np.delete(np.arange(len(labels)), held)
    checking = Group([windows[index] for index in held], labels[held])
    fitting = Group([windows[index] for index in fitted.tolist()], labels[fitted])
    network, epochs = fit_network(fitting, checking, seed, effort, attends=attends)
    svm = fit_svm(positive_shares(network, checking.windows), checking.labels)
    return Classifier(network, svm, epochs)


def positive_shares(network: Network, windows: Sequence[Floats]) -> Scores:
    return np.array([np.mean(network.log_odds(own) > 0) for own in windows])


def fit_svm(shares: Scores, labels: Labels) -> Svm:
    svm = SVC(kernel="linear", C=_SVM_PENALTY, class_weight="balanced")
    svm.fit(shares[:, None], labels)
    return Svm(float(svm.coef_[0, 0]), float(svm.intercept_[0]))


@dataclass(frozen=True)
class Group:
    """Some subjects: the windows and the label of each."""

    windows: Sequence[Floats]
    labels: Labels

    def thinned(self, total: int) -> "Group":
        each = max(1, total // len(self.labels))
        return Group([own[evenly(len(own), each)] for own in self.windows], self.labels)

    def pooled(self) -> tuple[Floats, Labels, Scores]:
        """Return all windows, with their labels and weights that even out classes and subjects."""
        counts = [len(own) for own in self.windows]
        weights = balanced_weights(self.labels, counts)
        return np.concatenate(self.windows), np.repeat(self.labels, counts), weights


def fit_network(
    fitting: Group, checking: Group, seed: int, effort: Effort, *, attends: bool = False
) -> tuple[Network, int]:
    """Return the network of the epoch with the least loss on `checking`, and that epoch."""
    pool, rng = fitting.pooled(), np.random.default_rng(seed)
    checked = checking.thinned(_CHECKED_WINDOWS).pooled()
    network = _untrained(pool[0], pool[2], seed, attends)
    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY)
    best, best_epoch, least_loss = network, 0, np.inf
    for epoch in range(1, effort.max_epochs + 1):
        _train(network, optimiser, _batches(*pool, effort.batches_per_epoch, rng))
        if (loss := _loss(network, *checked)) < least_loss - _LEAST_GAIN:
            best, best_epoch, least_loss = copy.deepcopy(network), epoch, loss
        if epoch - best_epoch >= effort.patience or least_loss < _LEAST_GAIN:
            break
    best.zero_grad()
    return best, best_epoch


def _untrained(images: Floats, weights: Scores, seed: int, attends: bool) -> Network:
    mean = np.average(images.mean(axis=2), axis=0, weights=weights)
    centred = images - mean[:, None].astype(np.float32)
    levels = centred.mean(axis=1, keepdims=True)
    shape_sd, level_sd = (max(float(part.std()), _LEAST_SD) for part in (centred - levels, levels))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = Network(mean, (shape_sd, level_sd), attends=attends)
    return network.to(best_device(), memory_format=torch.channels_last)  # type: ignore[call-overload,no-any-return]


def _train(
    network: Network, optimiser: torch.optim.Optimizer, batches: Iterator[tuple[Floats, Labels]]
) -> None:
    network.train()
    with repeatable():
        for images, labels in batches:
            logits = network(network.as_batch(images))
            wanted = torch.tensor(labels, dtype=torch.int64, device=logits.device)
            optimiser.zero_grad()
            torch.autograd.backward(torch.nn.functional.cross_entropy(logits, wanted))
            optimiser.step()


def _batches(
    images: Floats, labels: Labels, weights: Scores, count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Labels]]:
    for drawn in rng.choice(len(images), (count, _BATCH_WINDOWS), p=weights / weights.sum()):
        yield _varied(images[drawn], rng), labels[drawn]


def _varied(images: Floats, rng: np.random.Generator) -> Floats:
    """Shift each image in time, change its gain, and hide a patch of it.

    The first two make a subject harder to learn by heart. The third accustoms the network to the
    masks, so that a map shows what was hidden rather than the mask's own edges.
    """
    count = len(images)
    columns = (np.arange(COLUMNS) + rng.integers(COLUMNS, size=(count, 1, 1))) % COLUMNS
    varied = np.take_along_axis(images, columns, 2) + rng.normal(0, _GAIN_SD_LOG10, (count, 1, 1))
    varied[MASKS[rng.integers(len(MASKS), size=count)]] = np.nan
    return np.asarray(varied, np.float32)


def _loss(network: Network, images: Floats, labels: Labels, weights: Scores) -> float:
    against = network.log_odds(images) * np.where(labels, -1, 1)
    return float(np.average(np.logaddexp(0, against), weights=weights))
