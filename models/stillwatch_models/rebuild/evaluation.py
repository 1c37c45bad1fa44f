"""Cross-validation by subject: each minute is scored by models that never saw its wearer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.gait import gait_features
from stillwatch_models.motion import split_motion
from stillwatch_models.rebuild.context import Examples, fit_context
from stillwatch_models.rebuild.recordings import (
    EXAM,
    HANDS_ONLY,
    SEATED,
    STRESS,
    Bout,
    whole_minutes,
)
from stillwatch_models.rebuild.risk import fit_risk
from stillwatch_models.rebuild.trials import RECORDED, trials_of
from stillwatch_models.restlessness import restlessness_features
from stillwatch_models.scoring import pool_windows

FOLDS = 5
# Recorded minutes, scored by a model that saw neither their wearer nor any hands-only activity.
UNSEEN = "unseen"


@dataclass(frozen=True)
class Scores:
    """Held-out minutes, with a row in every column for each."""

    trials: NDArray[np.str_]
    activities: NDArray[np.str_]
    subjects: NDArray[np.str_]
    quiet: NDArray[np.bool_]
    risk: NDArray[np.float64]

    def of(self, trials: str | list[str], activities: Iterable[str] | None = None) -> "Scores":
        kept = np.isin(self.trials, trials)
        if activities is not None:
            kept &= np.isin(self.activities, list(activities))
        return Scores(*(column[kept] for column in vars(self).values()))


def assign_folds(subjects: Iterable[str]) -> dict[str, int]:
    """Deal the subjects out in turn. Their names begin with the data set's, so each is spread."""
    return {subject: index % FOLDS for index, subject in enumerate(sorted(set(subjects)))}


def cross_validate(
    bouts: Sequence[Bout], examples: Examples, seed: int, report: Callable[[str], None]
) -> Scores:
    folds = assign_folds(bout.subject for bout in bouts)
    rng = np.random.default_rng([seed, 1])
    rows: list[tuple[Any, ...]] = []
    for fold in range(FOLDS):
        report(f"Evaluating fold {fold + 1} of {FOLDS}")
        held_out = [subject for subject in folds if folds[subject] == fold]
        training = examples.where(~np.isin(examples.subjects, held_out))
        context = fit_context(training, seed)
        blind = fit_context(training.where(~np.isin(training.activities, [*HANDS_ONLY])), seed)
        risk = fit_risk(reference_rows([b for b in bouts if b.subject not in held_out], context))
        for bout in (b for b in bouts if b.subject in held_out):
            for trial, minutes in trials_of(bout, rng):
                rows += _score(trial, bout, minutes, context, risk)
                if trial == RECORDED and bout.activity in HANDS_ONLY:
                    rows += _score(UNSEEN, bout, minutes, blind, risk)
    return Scores(*(np.array(column) for column in zip(*rows, strict=True)))


def reference_rows(bouts: Sequence[Bout], context: Any) -> Floats:
    """Return the restlessness inputs of the seated adults' quiet minutes."""
    seated = (bout for bout in bouts if bout.activity in [*SEATED, EXAM, STRESS])
    grids = (whole_minutes(bout.grid()) for bout in seated)
    judged = (_judge(minutes, context) for minutes in grids if len(minutes))
    return np.concatenate([rows[quiet] for quiet, rows in judged])


def _judge(minutes: Floats, context: Any) -> tuple[NDArray[np.bool_], Floats]:
    """Return whether each minute is quiet, and its restlessness inputs."""
    motion = split_motion(minutes)
    features = gait_features(motion)
    p_windows = context.predict_proba(features.reshape(-1, features.shape[-1]))[:, 1]
    p_quiet, weights = pool_windows(motion, p_windows.reshape(features.shape[:-1]))
    return p_quiet >= 0.5, restlessness_features(motion, weights)


def _score(
    trial: str, bout: Bout, minutes: Floats, context: Any, risk: Any
) -> list[tuple[Any, ...]]:
    quiet, rows = _judge(minutes, context)
    scores = zip(quiet, risk.predict_proba(rows)[:, 1], strict=True)
    return [(trial, bout.activity, bout.subject, *score) for score in scores]
