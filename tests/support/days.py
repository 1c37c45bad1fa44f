"""Simulated days, and running them through the pipeline."""

from datetime import datetime

import numpy as np

import stillwatch
from stillwatch.replaying import final_records
from stillwatch_bridge.samples import regular_times
from stillwatch_bridge.zones import unix_ns
from stillwatch_models.simulate import simulate


def ns(iso):
    return unix_ns(datetime.fromisoformat(iso))


def simulated(start, *plan, rate_hz=25, seed=0):
    """Return samples for a plan of `(kind, minutes)`, rounded as a frame would round them."""
    rng = np.random.default_rng(seed)
    xyz = np.concatenate([simulate(kind, 60 * minutes, rate_hz, rng) for kind, minutes in plan])
    xyz = np.rint(xyz * 2048) / 2048
    return stillwatch.Samples(regular_times(ns(start), len(xyz), rate_hz), xyz, rate_hz)


def replayed(*chunks, tz="UTC", **options):
    return list(final_records(stillwatch.Pipeline(tz, **options), chunks))


def of_type(kind, records):
    return [record for record in records if isinstance(record, kind)]


def write_table(path, samples):
    rows = (
        f"{t // 10**9}.{t % 10**9:09},{x:.6f},{y:.6f},{z:.6f}\n"
        for t, (x, y, z) in zip(samples.t_ns.tolist(), samples.xyz.tolist(), strict=True)
    )
    path.write_text("time,x,y,z\n" + "".join(rows))
    return path
