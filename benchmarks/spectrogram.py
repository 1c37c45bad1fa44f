"""Times `evaluate --quick` on 24 simulated subjects with three hours each, and one window's map.

The cases have a rhythm planted in them. Times are of the CPU, in one process.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measuring import options, timed
from stillwatch_models.simulate import simulate
from stillwatch_models.spectrogram.model import load_fragment_model
from stillwatch_models.spectrogram.occlusion import window_map
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.training import train

SUBJECTS, SECONDS, RATE_HZ = 24, 3 * 3600, 25
RHYTHM_HZ, RHYTHM_G = 0.2, 0.02
START_MS = 1_772_442_000_000  # 2026-03-02 09:00 UTC


def write_cohort(folder, subjects, seconds):
    rows, t_s = ["subject,label,file,tz"], np.arange(seconds * RATE_HZ) / RATE_HZ
    for number in range(subjects):
        rng, is_case = np.random.default_rng(number), number % 2
        kinds = rng.choice(["calm", "restless"], seconds // 600)
        xyz = np.concatenate([simulate(str(kind), 600, RATE_HZ, rng) for kind in kinds])
        xyz = xyz * (1 + is_case * RHYTHM_G * np.sin(2 * np.pi * RHYTHM_HZ * t_s))[:, None]
        columns = dict(zip("xyz", xyz.round(4).T, strict=True))
        times_ms = START_MS + np.rint(1000 * t_s).astype(np.int64)
        csv.write_csv(pa.table({"time": times_ms} | columns), folder / f"{number}.csv")
        rows.append(f"s{number},{'adhd' if is_case else 'control'},{number}.csv,UTC")
    (folder / "cohort.csv").write_text("\n".join(rows))
    return folder / "cohort.csv"


def measure(folder, subjects, seconds):
    table = write_cohort(folder, subjects, seconds)
    print(f"{subjects} subjects, {seconds / 3600:g} h each")
    found, spent_s = timed(
        lambda: evaluate(load_cohort(table), find_method("spectrogram", quick=True))
    )
    printed = found.as_dict()
    cases_hz = printed["tables"]["group_maps"][0]["frequency_hz"]
    print(f"evaluate: {spent_s:.0f} s, AUC {printed['auc']:.2f}, cases' map at {cases_hz:.3f} Hz")
    train(found, folder / "model")
    model, image = (
        load_fragment_model(folder / "model"),
        next(iter(found.headline.data.values()))[0],
    )

    def singly(images):
        return np.concatenate([model.log_odds(each[None]) for each in images])

    for name, log_odds in (("batched", model.log_odds), ("one mask at a time", singly)):
        _, spent_s = timed(lambda run=log_odds: [window_map(run, image) for _ in range(10)])
        print(f"One window's map, {name}: {100 * spent_s:.0f} ms")


def main():
    size = (12, 3600) if options(__doc__).parse_args().quick else (SUBJECTS, SECONDS)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), *size)


if __name__ == "__main__":
    main()
