"""Each subject's map, from the network that did not see them, and the Gaussians fitted to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.gaussians import Mixture, fit_or_reason
from stillwatch_models.spectrogram.images import Framing
from stillwatch_models.spectrogram.occlusion import (
    confident_windows,
    is_confident,
    mean_map,
    window_map,
)
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.spectrogram.network import Network
from stillwatch_models.study.methods.spectrogram.plan import Planned
from stillwatch_models.study.variants import Result

_Task = tuple[Network, Mapping[str, tuple[Floats, bool]]]


@dataclass(frozen=True, eq=False)
class SubjectMap:
    """`image` and `fit` are None where there is none, and `lack` then says why."""

    subject: str
    is_case: bool
    windows: int
    confident: int
    mapped: int
    image: Floats | None = None
    fit: Mixture | None = None
    lack: str = ""


def map_subjects(
    planned: Planned, result: Result, study: Study, at_most: int, *, attention: bool = False
) -> list[SubjectMap]:
    """Return the occlusion maps of a network's subjects, or those of its attention layer."""
    is_case = dict(zip(result.subjects, result.labels.tolist(), strict=True))
    tasks = [
        (fold.model.network, {name: (planned.windows[name], is_case[name]) for name in fold.tested})
        for fold in result.folds
    ]
    work = partial(_map_fold, planned.framing, at_most, attention)
    folds = study.workers.map(f"Maps: {result.name}", work, tasks)
    return sorted((each for fold in folds for each in fold), key=lambda each: each.subject)


def median_map(maps: list[SubjectMap]) -> Floats | None:
    images = [each.image for each in maps if each.image is not None]
    return np.asarray(np.median(images, axis=0), np.float32) if images else None


def _map_fold(framing: Framing, at_most: int, attention: bool, task: _Task) -> list[SubjectMap]:
    network, subjects = task
    maps = []
    for name, (windows, is_case) in subjects.items():
        scores = network.scores(windows)
        chosen = windows[confident_windows(scores, at_most)]
        image = _mean_map(network, chosen, attention) if len(chosen) else None
        counts = len(windows), int(is_confident(scores).sum()), len(chosen)
        maps.append(SubjectMap(name, is_case, *counts, image, *fit_or_reason(image, framing)))
    return maps


def _mean_map(network: Network, windows: Floats, attention: bool) -> Floats:
    if attention:
        return mean_map(list(network.attention_maps(windows)))
    return mean_map([window_map(network.log_odds, window) for window in windows])
