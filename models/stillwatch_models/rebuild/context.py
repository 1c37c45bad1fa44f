"""Training the context model: a small network that tells quiet windows from active ones."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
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
    swung,
)
from stillwatch_models.rebuild.recordings import GAIT, HANDS_ONLY, PLAY, SEATED, Bout

_Rng = np.random.Generator

# How many minutes are drawn from a bout, as recorded and changed. This sets each one's weight.
_PLAIN_MINUTES = {
    **dict.fromkeys(GAIT, 8),
    **dict.fromkeys(PLAY, 6),
    **dict.fromkeys(SEATED + HANDS_ONLY, 3),
}
_CHANGED_MINUTES = {
    **dict.fromkeys(GAIT, 30),
    **dict.fromkeys(PLAY, 2),
    **dict.fromkeys(SEATED, 10),
    **dict.fromkeys(HANDS_ONLY, 6),
}
_E4_MINUTES = 12  # of each kind, from an unlabelled recording
# Speed and size beyond the recordings in both directions: from a stroll to a child's sprint.
_RANGES = {
    "A": ((0.7, 1.45), (0.45, 1.8)),
    "B": ((0.85, 1.5), (0.55, 2.2)),
    "C": ((0.7, 1.4), (0.55, 1.6)),
}
_OTHER_RANGES = (0.8, 1.35), (0.65, 1.6)
_EPOCHS = 14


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
    """A network, not a forest: it carries a trend on past the data, and its output has no steps."""
    network = MLPClassifier(
        (96, 32), alpha=0.03, batch_size=512, max_iter=_EPOCHS, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it is stopped early on purpose
        return make_pipeline(StandardScaler(), network).fit(
            examples.rows, examples.quiet.astype(int)
        )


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
        return scaled(_other_arm_swing(minute, rng), log_uniform(*gains, rng))
    if activity in PLAY + HANDS_ONLY:
        return scaled(minute, log_uniform(*gains, rng))
    if rng.random() < 0.25:  # the same movements, by someone far livelier
        minute = scaled(excerpt(grid, rng.uniform(1, 2.5), rng), rng.uniform(1, 2.5))
        if rng.random() < 0.5:
            return minute
    if rng.random() < 0.4:
        minute = swung(minute, rng) if rng.random() < 0.6 else raised(minute, rng)
        if rng.random() < 0.7:
            return minute
    return shaken(minute, log_uniform(0.08, 2.5, rng), rng)


def _other_arm_swing(minute: Floats, rng: _Rng) -> Floats:
    draw = rng.random()
    if draw < 0.3:
        return arm_held(minute, rng)
    swing_gain = rng.uniform(1, 3) if draw < 0.55 else 1
    return scaled(minute, swing_gain**-0.5, swing_gain)


def _as_received(minute: Floats, rng: _Rng) -> Floats:
    if rng.random() < 0.5:
        minute = other_watch(minute, rng.choice(RATES_HZ[:4]), rng)
    return with_gaps(minute, rng) if rng.random() < 0.12 else minute
