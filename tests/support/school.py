"""Classes for tests: mornings cut from real or simulated movement, and their tables."""

from functools import cache

import numpy as np

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_models.simulate import simulate
from tests.support.recordings import wisdm_bouts

DATE = "2026-03-02"
NINE_S = 1772442000  # 09:00 UTC on that day
# Two lessons of 20 minutes around a break of 6. Their middles are minutes 3 to 17 and 29 to 43.
TIMETABLE = "start,end,kind\n09:00,09:20,lesson\n09:20,09:26,break\n09:26,09:46,lesson\n"
MINUTES, BREAK, MIDDLES = 46, range(20, 26), [*range(3, 17), *range(29, 43)]
LEVELS = {
    **{f"LR{tenths / 10}": (np.less, tenths / 10) for tenths in range(5, 11)},
    **{f"HR{tenths / 10}": (np.greater, tenths / 10) for tenths in range(16, 33, 2)},
}


def at(xyz, rate_hz=20, start_s=NINE_S):
    return Samples(regular_times(start_s * 10**9, len(xyz), rate_hz), xyz, rate_hz)


def direct_features(xyz, rate_hz, minutes):
    """Kam's features in plain NumPy, sharing no code with the product."""
    size = np.linalg.norm(np.float32(xyz).astype(float), axis=1).reshape(-1, 60 * rate_hz)[minutes]
    series = {name: test(size, level) for name, (test, level) in LEVELS.items()} | {"mean": size}
    features = {"var": size.var(), "Mvar": size.var(axis=1).mean(), "Vvar": size.var(axis=1).var()}
    for name, values in series.items():
        each = values.mean(axis=1)
        features |= {name: values.mean(), f"M{name}": each.mean(), f"V{name}": each.var()}
    return features


@cache
def _simulated_minutes(kind, rate_hz):
    rng = np.random.default_rng(list(kind.encode()))
    return [simulate(kind, 60, rate_hz, rng) for _ in range(24)]


def _plan(rng, plays):
    """Say for each minute whether the child is up. Everyone is in the break."""
    return [at in BREAK or (plays and rng.random() < 0.25) for at in range(MINUTES)]


def simulated_morning(seed, plays=False, rate_hz=20, off_from=MINUTES):
    rng = np.random.default_rng(seed)
    kinds = ["running" if is_up else "calm" for is_up in _plan(rng, plays)][:off_from]
    kinds += ["off_wrist"] * (MINUTES - off_from)
    return np.concatenate([_simulated_minutes(kind, rate_hz)[rng.integers(24)] for kind in kinds])


def wisdm_morning(seed, plays=False):
    """Return one adult's seated minutes, with their own play in the break, at 20 Hz."""
    rng, bouts = np.random.default_rng(seed), wisdm_bouts()
    people = sorted({bout.subject for bout in bouts})
    own = [bout for bout in bouts if bout.subject == people[seed % len(people)]]
    seated, up = ([b.samples.xyz for b in own if b.activity in codes] for codes in ("DFQ", "AMOP"))
    minutes = []
    for is_up in _plan(rng, plays):
        pool = up if is_up else seated
        xyz = pool[rng.integers(len(pool))]
        minutes.append(xyz[(first := rng.integers(len(xyz) - 1200)) : first + 1200])
    return np.concatenate(minutes)
