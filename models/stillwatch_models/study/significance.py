"""The permutation test: how often do meaningless labels give an AUC as high?"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stillwatch_models.study.method import Study
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Labels, Permutation, Result, Variant

_UNFITTED_SHUFFLES = 999
_NOTHING = (
    "nothing: the labels are shuffled against the held-out scores. The folds share training "
    "subjects, which this ignores, so its p-value can be too small"
)


@dataclass(frozen=True)
class Significance:
    """The AUC of `variant` with the true labels, and with each shuffle."""

    variant: str
    refits: str
    auc: float
    shuffled_aucs: list[float]

    @property
    def p_value(self) -> float:
        """The true labels count as one of the shuffles, so this is never 0."""
        as_high = sum(each >= self.auc - 1e-12 for each in self.shuffled_aucs)
        return (1 + as_high) / (1 + len(self.shuffled_aucs))


def permutation_test(
    plan: Permutation, headline: Variant, result: Result, study: Study
) -> Significance:
    rng, variant = np.random.default_rng([study.seed, 1]), plan.variant
    observed = auc(result.labels, result.scores)
    if not plan.count:
        unfitted = (rng.permutation(result.labels) for _ in range(_UNFITTED_SHUFFLES))
        aucs = [auc(labels, result.scores) for labels in unfitted]
        return Significance(result.name, _NOTHING, observed, aucs)
    labels, refit = study.labels(variant.data), partial(_refitted_auc, variant, study.seed)
    # A stand-in is compared with its own AUC, never with that of the headline.
    observed = observed if variant is headline else refit(labels)
    shuffles = [rng.permutation(labels) for _ in range(plan.count)]
    aucs = study.workers.map("Permutation test", refit, shuffles, parallel=variant.parallel)
    return Significance(variant.name, plan.refits, observed, aucs)


def _refitted_auc(variant: Variant, seed: int, labels: Labels) -> float:
    result = cross_validate(variant, labels, seed)
    return auc(result.labels, result.scores)
