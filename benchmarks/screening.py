"""A class of 40, three hours each at 100 Hz: `python benchmarks/screening.py [cwa|gt3x|bin]...`

The target is 30 s on two cores. The baseline is reading the same files, one after the other, and
doing nothing with the samples.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from stillwatch_bridge.files import open_recording
from stillwatch_models.simulate import simulate
from tests.support.logger_files import write_cwa, write_geneactiv, write_gt3x

CHILDREN, MINUTES, RATE_HZ, TARGET_S = 40, 180, 100, 30
WRITERS = {"cwa": write_cwa, "gt3x": write_gt3x, "bin": write_geneactiv}
TIMETABLE = """start,end,kind
9:00,9:40,lesson
9:40,9:50,break
9:50,10:30,lesson
10:30,10:40,break
10:40,11:20,lesson
11:20,11:30,break
11:30,12:00,lesson
"""


def write_class(folder, ending):
    rng = np.random.default_rng(0)
    pool = [simulate(kind, 60, RATE_HZ, rng) for kind in ["calm"] * 20 + ["restless", "running"]]
    for child in range(CHILDREN):
        minutes = (pool[at] for at in rng.integers(len(pool), size=MINUTES))
        WRITERS[ending](folder / f"{child}.{ending}", minutes, RATE_HZ)
    rows = [f"child {child},{child}.{ending}" for child in range(CHILDREN)]
    (folder / "roster.csv").write_text("\n".join(["wearer,file", *rows]))
    (folder / "timetable.csv").write_text(TIMETABLE)


def screen(folder):
    """Return the wall and CPU seconds of the whole command, with its reports."""
    arguments = ["roster.csv", "--timetable", "timetable.csv", "--tz", "UTC", "--out", "report"]
    command = [sys.executable, "-m", "stillwatch", "screen", *arguments, "--json"]
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    wall_s, after = time.perf_counter() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    worn = [json.loads(line)["worn_minutes"] for line in done.stdout.splitlines()]
    assert worn == [MINUTES] * CHILDREN, worn
    return wall_s, sum(after[:2]) - sum(before[:2])


def read_only(folder, ending):
    started_s = time.process_time()
    for path in folder.glob(f"*.{ending}"):
        sum(map(len, open_recording(path, tz="UTC").samples()))
    return time.process_time() - started_s


def main(endings):
    print(f"format  wall s  CPU s  reading alone, CPU s  within {TARGET_S} s")
    for ending in endings:
        with tempfile.TemporaryDirectory() as name:
            write_class(folder := Path(name), ending)
            (wall_s, cpu_s), baseline_s = screen(folder), read_only(folder, ending)
        verdict = "yes" if wall_s <= TARGET_S else "NO"
        print(f"{ending:6}  {wall_s:6.1f}  {cpu_s:5.1f}  {baseline_s:20.1f}  {verdict}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or WRITERS)
