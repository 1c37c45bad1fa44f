"""The minutes that the models are measured on, each set under a name."""

from collections.abc import Iterator

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.rebuild.devices import RATES_HZ, other_watch, with_gaps
from stillwatch_models.rebuild.movements import (
    excerpt,
    log_uniform,
    raised,
    scaled,
    shaken,
    swung,
)
from stillwatch_models.rebuild.recordings import GAIT, SEATED, SITTING, Bout, whole_minutes

RECORDED = "recorded"
# Speed and size, both outside what training draws from.
_BEYOND = {"slower": (0.6, 0.4), "faster": (1.6, 2.5)}
_FIDGETS_PER_BOUT = 8


def trials_of(bout: Bout, rng: np.random.Generator) -> Iterator[tuple[str, Floats]]:
    """Yield the name of a trial and its minutes, `(n, 3, 3000)`."""
    grid = bout.grid()
    minutes = whole_minutes(grid)
    if not len(minutes):
        return
    yield RECORDED, minutes
    middle = minutes[len(minutes) // 2]
    yield "middle", middle[None]
    for rate_hz in RATES_HZ:
        yield f"{rate_hz} Hz", other_watch(middle, rate_hz, rng)[None]
    yield "gaps", with_gaps(middle, rng)[None]
    if bout.activity in GAIT:
        for name, (speed, gain) in _BEYOND.items():
            yield name, scaled(excerpt(grid, speed, rng), gain)[None]
    if bout.activity in SEATED:
        yield "violent", shaken(excerpt(grid, 1, rng), 3.0, rng)[None]
    if bout.activity == SITTING:
        for _ in range(_FIDGETS_PER_BOUT):
            yield from _fidgets(excerpt(grid, 1, rng), rng)


def _fidgets(sitting: Floats, rng: np.random.Generator) -> Iterator[tuple[str, Floats]]:
    yield "faint", shaken(sitting, log_uniform(0.05, 0.15, rng), rng)[None]
    yield "shaken", shaken(sitting, log_uniform(0.15, 1.5, rng), rng)[None]
    yield "swung", np.stack([swung(sitting, rng), raised(sitting, rng)])
