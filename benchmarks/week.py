"""A week at 100 Hz from a GENEActiv file to records, beside wristpy on the same file.

Both are whole processes, timed from start to exit, with as many threads as they choose.

Stillwatch (`replay --json`) calibrates, resamples to 50 Hz, computes features and two ONNX
models for each minute, finds non-wear and sleep, and prints minutes, slots, days and prompts.
wristpy computes ENMO, the arm's angle and an activity level for each 5 s, finds non-wear and
sleep by GGIR's rules, and writes Parquet. It runs twice: with the calibration that its Python
interface defaults to, which is the like of ours, and with none, as its command defaults to.

The file repeats a day of real recordings, upsampled: seated students (Amin et al. 2022) between
everyday activities (WISDM, Weiss 2019). It holds no real night. wristpy (LGPL) is installed into
an environment of its own, which needs Python 3.11 to 3.13.
"""

import json
import os
import subprocess
import sys
import tempfile
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pyarrow.parquet
from scipy.signal import resample_poly

from benchmarks.measuring import DATA, STILLWATCH, existing, options, run_process, verdict
from stillwatch_models.rebuild import recordings
from stillwatch_models.resample import RATE_HZ
from tests.support.logger_files import write_geneactiv

WRISTPY = "wristpy==0.2.10"
FILE_RATE_HZ = 100
SPEED_TARGET, MEMORY_TARGET_MB, GROWTH_TARGET = 10, 500, 11
# Ten times the length may take this much more memory, and still count as flat.
FLAT_MEMORY = 1.1
ACTIVITIES_AFTER_EXAM = 10  # of three minutes each


def real_day(data):
    """Return up to a day's minutes at the file's rate, each with shape `(n, 3)`."""
    activities = recordings.read_wisdm(data / recordings.WISDM_ARCHIVE)
    minutes = []
    for exam in recordings.read_exams(data / recordings.EXAM_ARCHIVE):
        for bout in (exam, *islice(activities, ACTIVITIES_AFTER_EXAM)):
            grid = bout.grid().T
            grid = grid[np.isfinite(grid[:, 0])]
            xyz = resample_poly(grid, FILE_RATE_HZ, RATE_HZ, padtype="edge").clip(-7.5, 7.5)
            size = 60 * FILE_RATE_HZ
            minutes += list(xyz[: len(xyz) // size * size].reshape(-1, size, 3))
    return minutes


def logger_files(cache, data, lengths):
    """Return a file for each length in minutes, and write those that the cache lacks."""
    paths, day = [cache / f"{minutes}-minutes.bin" for minutes in lengths], None
    for path, minutes in zip(paths, lengths, strict=True):
        if not path.exists():
            day = day or real_day(data)
            pages = minutes * 60 * FILE_RATE_HZ // 300
            xyz = islice(cycle(day), minutes)
            write_geneactiv(cache / "unfinished", xyz, FILE_RATE_HZ, pages=pages).rename(path)
    return paths


def install_wristpy(cache):
    environment = cache / WRISTPY.replace("==", "-")
    if not (environment / "bin" / "wristpy").exists():
        print(f"Installing {WRISTPY} in {environment}.", flush=True)
        run_process(sys.executable, "-m", "venv", "--clear", environment)
        run_process(environment / "bin" / "pip", "install", "--quiet", WRISTPY)
    program = environment / "bin" / "wristpy"
    subprocess.run([program, "--help"], capture_output=True, check=True)  # warms the disk's cache
    return program


def replay(path, minutes):
    with tempfile.TemporaryDirectory() as no_settings:
        flags = ["--tz", "Europe/Oslo", "--json", "--data", no_settings]
        run = run_process(*STILLWATCH, "replay", path, *flags)
    records = map(json.loads, run.printed.splitlines())
    assert [r["coverage"] for r in records if r["type"] == "minute"] == [1] * minutes
    return run


def wristpy(program, path, minutes, calibrator):
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "epochs.parquet"
        run = run_process(program, path, "--calibrator", calibrator, "--output", table)
        assert abs(pyarrow.parquet.read_metadata(table).num_rows - 12 * minutes) <= 1
    return run


def show(name, run):
    print(f"{name:36}{run.wall_s:8.1f}{run.cpu_s:8.1f}{run.peak_mb:9,.0f}", flush=True)
    return run


def judge(whole, tenth, peers):
    for name, peer in peers.items():
        wall, cpu = peer.wall_s / whole.wall_s, peer.cpu_s / whole.cpu_s
        print(
            f"{wall:.1f} times the speed of {name} ({cpu:.1f} by CPU time); "
            f"target {SPEED_TARGET}: {verdict(wall >= SPEED_TARGET)}."
        )
    both_mb = 2 * whole.peak_mb  # the system reports the larger of our two processes
    is_small = both_mb < MEMORY_TARGET_MB
    print(f"At most {both_mb:.0f} MB in all; target {MEMORY_TARGET_MB}: {verdict(is_small)}.")
    time, memory = whole.wall_s / tenth.wall_s, whole.peak_mb / tenth.peak_mb
    print(
        f"Ten times the length takes {time:.1f} times the time and {memory:.2f} times the memory; "
        f"targets {GROWTH_TARGET} and flat: "
        f"{verdict(time <= GROWTH_TARGET and memory <= FLAT_MEMORY)}."
    )


def measure(cache, data, days, with_peer):
    minutes = 10 * max(round(days * 144), 1)
    short, long = logger_files(cache, data, [minutes // 10, minutes])
    program = install_wristpy(cache) if with_peer else None
    os.sync()  # or the new files would be written out during the first run
    replay(short, minutes // 10)  # warms the disk's cache
    print(f"{minutes / 1440:g} days at {FILE_RATE_HZ} Hz, {long.stat().st_size / 1e6:,.0f} MB")
    print(f"{'':36}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    tenth = show("Stillwatch, a tenth of the file", replay(short, minutes // 10))
    whole = show("Stillwatch", replay(long, minutes))
    calibrators = {"wristpy": "gradient", "wristpy without calibration": "none"} if program else {}
    peers = {
        name: show(name, wristpy(program, long, minutes, calibrator))
        for name, calibrator in calibrators.items()
    }
    judge(whole, tenth, peers)


def main():
    parser = options(__doc__)
    parser.add_argument("data", nargs="?", type=existing, default=str(DATA))
    parser.add_argument("--days", type=float, help="7 by default, and 0.25 with --quick")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the files and wristpy")
    parser.add_argument("--alone", action="store_true", help="leave wristpy out")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache = (asked.cache or Path(scratch)).resolve()
        cache.mkdir(parents=True, exist_ok=True)
        measure(cache, asked.data, asked.days or (0.25 if asked.quick else 7), not asked.alone)


if __name__ == "__main__":
    main()
