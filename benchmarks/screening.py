"""Screens a simulated class of 40, with three hours each at 100 Hz, in each logger's format.

The target is 30 s on two cores. The baseline is reading the same files, one after the other, and
doing nothing with the samples.
"""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import STILLWATCH, best_cpu_s, options, run_process, verdict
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


def write_class(folder, ending, children):
    rng = np.random.default_rng(0)
    pool = [simulate(kind, 60, RATE_HZ, rng) for kind in ["calm"] * 20 + ["restless", "running"]]
    for child in range(children):
        minutes = (pool[at] for at in rng.integers(len(pool), size=MINUTES))
        WRITERS[ending](folder / f"{child}.{ending}", minutes, RATE_HZ)
    rows = [f"child {child},{child}.{ending}" for child in range(children)]
    (folder / "roster.csv").write_text("\n".join(["wearer,file", *rows]))
    (folder / "timetable.csv").write_text(TIMETABLE)


def screen(folder, children):
    """Run the whole command, with its reports."""
    arguments = ["roster.csv", "--timetable", "timetable.csv", "--tz", "UTC", "--out", "report"]
    run = run_process(*STILLWATCH, "screen", *arguments, "--json", cwd=folder)
    worn = [json.loads(line)["worn_minutes"] for line in run.printed.splitlines()]
    assert worn == [MINUTES] * children, worn
    return run


def read_only(folder, ending):
    for path in folder.glob(f"*.{ending}"):
        sum(map(len, open_recording(path, tz="UTC").samples()))


def main():
    parser = options(__doc__)
    parser.add_argument("--format", action="append", choices=WRITERS, help="all by default")
    asked = parser.parse_args()
    children = 4 if asked.quick else CHILDREN
    print(f"{children} children\nformat  wall s  CPU s  reading alone, CPU s")
    for ending in asked.format or WRITERS:
        with tempfile.TemporaryDirectory() as name:
            write_class(folder := Path(name), ending, children)
            run = screen(folder, children)
            baseline_s = best_cpu_s(partial(read_only, folder, ending))
        target = "" if asked.quick else f"  {TARGET_S} s: {verdict(run.wall_s <= TARGET_S)}"
        print(f"{ending:6}  {run.wall_s:6.1f}  {run.cpu_s:5.1f}  {baseline_s:20.1f}{target}")


if __name__ == "__main__":
    main()
