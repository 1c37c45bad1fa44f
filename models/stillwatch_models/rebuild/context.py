"""Training the context model: a small network that tells quiet windows from active ones."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from stillwatch_bridge.samples import Floats
from stillwatch_models.gait import gait_features
from stillwatch_models.motion import split_motion, windows
from stillwatch_models.rebuild.devices import RATES_HZ, other_watch, with_gaps
from stillwatch_models.rebuild.movements import (
    arm_held,
    excerpt,
    log_uniform,
    raised,
    scaled,
    shaken,
    sharpened,
    steadied,
    swung,
)
from stillwatch_models.rebuild.recordings import GAIT, HANDS_ONLY, PLAY, SEATED, STAIRS, Bout

_Rng = np.random.Generator

# How many minutes are drawn from a bout, as recorded and changed. This sets each one's weight.
_PLAIN_MINUTES = {
    **dict.fromkeys(GAIT, 8),
    **dict.fromkeys(PLAY, 6),
    **dict.fromkeys(SEATED + HANDS_ONLY, 3),
}
_CHANGED_MINUTES = {
    **dict.fromkeys(GAIT, 36),
    **dict.fromkeys(PLAY, 3),
    **dict.fromkeys(SEATED, 13),
    **dict.fromkeys(HANDS_ONLY, 6),
}
_E4_MINUTES = 12  # of each kind, from an unlabelled recording
# How much faster, and how much larger, each activity may be made.
_RANGES = {
    "A": ((0.7, 1.45), (0.45, 1.8)),  # walking: from a stroll to a small child's trot
    "B": ((0.85, 1.5), (0.55, 2.2)),  # jogging: up to a sprint
    "C": ((0.7, 1.4), (0.55, 1.6)),  # stairs
    "G": ((0.45, 1.3), (0.4, 2.0)),  # brushing teeth: down to the pace of steps
    "R": ((0.7, 1.4), (0.4, 1.5)),  # clapping
    "S": ((0.5, 1.5), (0.5, 1.25)),  # folding clothes: any larger, and it is play
}
_OTHER_RANGES = (0.85, 1.35), (0.85, 1.7)
_NETWORKS = 3


@dataclass(frozen=True)
class Examples:
    """Labelled windows, each with the subject and activity that it was made from."""

    rows: Floats
    quiet: NDArray[np.bool_]
    subjects: NDArray[np.str_]
    activities: NDArray[np.str_]

    def where(self, kept: NDArray[np.bool_]) -> "Examples":
        return Examples(*(column[kept] for column in vars(self).values()))


def make_examples(bouts: Sequence[Bout], rng: _Rng) -> Examples:
    """Draw windows from each bout. None mixes two bouts, so any subject can be held out."""
    rows = [_windows_of(bout, rng) for bout in bouts]
    counts = [len(part) for part in rows]
    activities = np.repeat([bout.activity for bout in bouts], counts)
    subjects = np.repeat([bout.subject for bout in bouts], counts)
    return Examples(
        np.concatenate(rows), ~np.isin(activities, [*GAIT, *PLAY]), subjects, activities
    )


def fit_context(examples: Examples, seed: int) -> Any:
    """Fit a few networks and average them, since each guesses differently far from the data.

    Unlike a forest, a network carries a trend on past the data, and its output has no steps.
    """
    networks = [
        (
            f"network{n}",
            MLPClassifier(
                (64, 32), alpha=0.05, batch_size=512, max_iter=14, random_state=_NETWORKS * seed + n
            ),
        )
        for n in range(_NETWORKS)
    ]
    vote = VotingClassifier(networks, voting="soft", flatten_transform=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # they are stopped early on purpose
        return make_pipeline(StandardScaler(), vote).fit(examples.rows, examples.quiet.astype(int))


def _windows_of(bout: Bout, rng: _Rng) -> Floats:
    minutes = np.stack([_as_received(minute, rng) for minute in _minutes_of(bout, rng)])
    motion = split_motion(minutes)
    kept: Floats = gait_features(motion)[windows(motion.present).mean(axis=-1) > 0.25]
    return kept


def _minutes_of(bout: Bout, rng: _Rng) -> Iterator[Floats]:
    grid = bout.grid()
    for _ in range(_PLAIN_MINUTES.get(bout.activity, _E4_MINUTES)):
        yield excerpt(grid, 1, rng)
    for _ in range(_CHANGED_MINUTES.get(bout.activity, _E4_MINUTES)):
        yield _changed(grid, bout.activity, rng)


def _changed(grid: Floats, activity: str, rng: _Rng) -> Floats:
    speeds, gains = _RANGES.get(activity, _OTHER_RANGES)
    minute = excerpt(grid, log_uniform(*speeds, rng), rng)
    if activity in GAIT:
        minute = _other_gait(minute, activity, rng)
    if activity in GAIT + PLAY + HANDS_ONLY:
        return scaled(minute, log_uniform(*gains, rng))
    return _fidgeting(grid, rng)


def _other_gait(minute: Floats, activity: str, rng: _Rng) -> Floats:
    if activity != STAIRS and rng.random() < 0.2:
        minute = steadied(minute)
    if rng.random() < 0.4:
        minute = sharpened(minute, log_uniform(0.5, 2.5, rng))
    draw = rng.random()
    if draw < 0.3:
        return arm_held(minute, rng)
    if draw < 0.38:  # gesturing on the way
        return swung(minute, rng)
    swing_gain = rng.uniform(1, 3) if draw < 0.6 and activity != STAIRS else 1
    return scaled(minute, swing_gain**-0.5, swing_gain)


def _fidgeting(seated: Floats, rng: _Rng) -> Floats:
    minute = excerpt(seated, 1, rng)
    if rng.random() < 0.25:  # the same movements, by someone far livelier
        minute = scaled(excerpt(seated, rng.uniform(1, 2.5), rng), rng.uniform(1, 2.5))
        if rng.random() < 0.5:
            return minute
    if rng.random() < 0.55:
        minute = swung(minute, rng) if rng.random() < 0.35 else raised(minute, rng)
        if rng.random() < 0.7:
            return minute
    return shaken(minute, log_uniform(0.1, 3, rng), rng)


def _as_received(minute: Floats, rng: _Rng) -> Floats:
    if rng.random() < 0.5:
        minute = other_watch(minute, rng.choice(RATES_HZ[:4]), rng)
    return with_gaps(minute, rng) if rng.random() < 0.12 else minute
