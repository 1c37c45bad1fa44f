"""Small simulated cohorts on disk, with a planted effect or with labels that mean nothing."""

import csv
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.csv

from stillwatch_bridge.samples import Samples
from tests.support.days import simulated

MONDAY = date(2026, 3, 2)


def write_rows(path, rows):
    """Write dicts as a CSV table."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, dict.fromkeys(key for row in rows for key in row))
        writer.writeheader()
        writer.writerows(rows)
    return path


def write_samples(path, samples):
    columns = dict(zip("xyz", np.round(samples.xyz.astype(float), 4).T, strict=True))
    pyarrow.csv.write_csv(pa.table({"time": samples.t_ns // 1_000_000} | columns), path)
    return path


def write_counts(path, counts, start="2026-03-02T00:00"):
    """Write counts by the minute, as OBF-Psychiatric has them."""
    times = (np.datetime64(start, "s") + 60 * np.arange(len(counts))).astype(str)
    rows = (f"{t[:10]} {t[11:]},{t[:10]},{int(n)}\n" for t, n in zip(times, counts, strict=True))
    path.write_text("timestamp,date,activity\n" + "".join(rows))
    return path


def write_cohort(folder, make, subjects=12, seed=0):
    """Write a cohort in which every other subject is a case, and return its table.

    `make(is_case, rng)` returns a recording, which is `Samples` or an array of counts by the
    minute, or a list of recordings. Sex and age are balanced between the classes.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for index in range(subjects):
        name, is_case = f"s{index:02}", index % 2 == 0
        made = make(is_case, np.random.default_rng([seed, index]))
        for number, recording in enumerate(made if isinstance(made, list) else [made]):
            write = write_samples if isinstance(recording, Samples) else write_counts
            file = write(folder / f"{name}-{number}.csv", recording).name
            rows.append(
                {"subject": name, "label": "adhd" if is_case else "control", "file": file}
                | {"tz": "UTC", "sex": "fm"[index // 2 % 2], "age": 6 + index // 2 % 6}
            )
    return write_rows(folder / "cohort.csv", rows)


def wrist_days(rng, plan, *, days=1, vigour=1.0, rate_hz=12.5):
    """Return a recording from 09:00 UTC on each day, of a plan of `(kind, minutes)`.

    The wearer has habits: a tilt of the watch, and a `vigour` that scales all movement.
    """
    tilt = rng.uniform(-0.6, 0.6)
    turn = np.array([[1, 0, 0], [0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]])
    recordings = []
    for day in range(days):
        start = f"{MONDAY + timedelta(days=day)}T09:00:00+00:00"
        samples = simulated(start, *plan, rate_hz=rate_hz, seed=rng.integers(2**31))
        rest = samples.xyz.mean(axis=0)
        xyz = (rest + vigour * (samples.xyz - rest)) @ turn
        recordings.append(Samples(samples.t_ns, xyz, rate_hz))
    return recordings


def count_days(rng, *, days=7, level=300.0, evening=1.0):
    """Return counts by the minute from midnight: busy from 07:00 to 23:00, and mostly 0 at night.

    `level` is the mean count by day, and `evening` scales it from 16:00 on.
    """
    hour = np.arange(days * 1440) // 60 % 24
    awake = (hour >= 7) & (hour < 23)
    mean = level * np.where(awake, np.where(hour >= 16, evening, 1), 0.15)
    moving = rng.random(len(hour)) < np.where(awake, 0.9, 0.2)
    return np.rint(rng.gamma(1.5, mean / 1.5) * moving)


def read_cohort_rows(table):
    with table.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def fidgeting(is_case, rng):
    """An hour in which all play as they please, and the cases fidget while they sit."""
    play = int(rng.integers(5, 25))
    sitting = [("restless" if is_case else "calm", 2), ("calm", 3)] * 12
    plan = [(str(rng.choice(["walking", "running"])), play), *sitting[: 2 * (13 - play // 5)]]
    return wrist_days(rng, plan, vigour=rng.uniform(0.85, 1.15))
