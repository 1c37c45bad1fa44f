"""What the benchmarks share: their options, the public recordings, and ways to time things."""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stillwatch
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_models.resample import RATE_HZ, resample

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
EXAM = DATA / "exam-recording" / "ACC.csv"
STILLWATCH = [sys.executable, "-m", "stillwatch"]

# Linux counts a parent's memory towards its child's peak, so the parent must be a small one.
_LAUNCHER = """
import json, resource, subprocess, sys, time
began_s = time.perf_counter()
status = subprocess.call(sys.argv[1:])
wall_s, used = time.perf_counter() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN)
peak_mb = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
print("", json.dumps([wall_s, used.ru_utime + used.ru_stime, peak_mb]), sep="\\n", file=sys.stderr)
sys.exit(status)
"""


@dataclass(frozen=True)
class Run:
    """What a process printed, and what it cost from start to exit."""

    printed: str
    wall_s: float
    cpu_s: float
    peak_mb: float


def options(description):
    """Return a parser with the option that every benchmark has."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    return parser


def existing(path):
    """The type of an argument that names recordings. Give its default as text, to be checked."""
    if not Path(path).exists():
        raise argparse.ArgumentTypeError(f"{path} does not exist; name the recordings to use")
    return Path(path)


def run_process(*command, cwd=None):
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)],
        capture_output=True,
        text=True,
        cwd=cwd,
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return Run(done.stdout, *json.loads(done.stderr.splitlines()[-1]))


def timed(job):
    """Return a job's result, and the CPU seconds that it took."""
    began_s = time.process_time()
    return job(), time.process_time() - began_s


def best_cpu_s(job, rounds=1):
    return min(timed(job)[1] for _ in range(rounds))


def on_grid(path):
    """Return a recording's whole seconds at 50 Hz, with shape `(n, 3)` and NaN in its gaps."""
    chunks = list(stillwatch.read(path))
    t_ns = np.concatenate([chunk.t_ns for chunk in chunks])
    xyz = np.concatenate([chunk.xyz for chunk in chunks])
    seconds = int(t_ns[-1] - t_ns[0]) // SECOND_NS
    return np.ascontiguousarray(resample(t_ns, xyz, int(t_ns[0]), seconds * RATE_HZ).T)


def verdict(is_met):
    return "met" if is_met else "MISSED"
