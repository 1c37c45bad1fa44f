"""Asks whether something other than movement would have told the classes apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any

import numpy as np

from stillwatch_bridge.zones import local_time
from stillwatch_models.study.method import Study
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.variants import Labels

_SHUFFLES = 999
_SIGNIFICANT = 0.05
# In a large cohort a trifling difference is significant, and explains nothing.
_WORTH_A_WARNING_AUC = 0.6


@dataclass(frozen=True)
class Confound:
    """How well one fact about the subjects predicts their label. None if it could not be tried."""

    name: str
    subjects: int
    auc: float | None = None
    p_value: float | None = None
    predicts_label: bool = False

    @property
    def warning(self) -> str:
        return (
            f"{self.name.capitalize()} alone predicts the label (AUC {self.auc:.2f}, "
            f"p = {self.p_value:.3f}). The model may have learned that and not the condition: "
            "match the classes on it."
        )


def find_confounds(study: Study, names: Sequence[str]) -> list[Confound]:
    subjects = [study.subjects[name] for name in names]
    origins = [study.origins[name] for name in names]
    devices = [s.device or origin.device for s, origin in zip(subjects, origins, strict=True)]
    facts: list[tuple[str, Sequence[Any], Callable[[Labels, Any], float]]] = [
        ("device", devices, _by_category),
        ("device serial number", [origin.serial for origin in origins], _by_category),
        ("recording year", [local_time(o.start_ns, UTC).year for o in origins], _by_category),
        ("wear time", [round(study.features[name].worn_hours, 1) for name in names], _by_size),
        ("age", [subject.age for subject in subjects], _by_size),
        ("sex", [subject.sex for subject in subjects], _by_category),
        ("group", [subject.group for subject in subjects], _by_category),
    ]
    return [_test(*fact, study.labels(names), study.seed) for fact in facts]


def _test(
    name: str,
    facts: Sequence[Any],
    strength: Callable[[Labels, Any], float],
    labels: Labels,
    seed: int,
) -> Confound:
    labels = labels[[fact is not None for fact in facts]]
    if labels.all() or not labels.any():
        return Confound(name, len(labels))
    distinct, ranks = np.unique([fact for fact in facts if fact is not None], return_inverse=True)
    if strength is _by_category and len(distinct) == len(labels):
        return Confound(name, len(labels))  # such as a logger for each subject
    rng, observed = np.random.default_rng([seed, 2]), strength(labels, ranks)
    chance = np.array([strength(rng.permutation(labels), ranks) for _ in range(_SHUFFLES)])
    p_value = (1 + int((chance >= observed - 1e-12).sum())) / (1 + _SHUFFLES)
    # In a tiny cohort not even a perfect split is significant, yet it spoils the study as surely.
    is_split = observed == 1 and (strength is _by_size or len(distinct) == 2)
    predicts = is_split or (p_value < _SIGNIFICANT and observed >= _WORTH_A_WARNING_AUC)
    return Confound(name, len(labels), observed, p_value, predicts)


def _by_size(labels: Labels, ranks: Any) -> float:
    area = auc(labels, ranks)
    return max(area, 1 - area)


def _by_category(labels: Labels, codes: Any) -> float:
    """Score each subject by their category's share of cases. The shuffles get the same benefit."""
    return auc(labels, (np.bincount(codes, labels) / np.bincount(codes))[codes])
