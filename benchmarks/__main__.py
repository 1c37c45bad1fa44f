"""Runs the benchmarks one after another, each in a process of its own and for a bounded time.

After one NAME, further options go to that benchmark: `python -m benchmarks week --days 1`.
"""

import os
import platform
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from benchmarks.measuring import ROOT, options

# What each measures, and the minutes after which it is stopped.
BENCHMARKS = {
    "features": ("window features, beside TSFEL and the bare FFTs and sorts", 10),
    "readers": ("each file format, beside hashing or pyarrow", 30),
    "week": ("a week at 100 Hz from file to records, beside wristpy", 45),
    "live": ("live devices on a gateway, beside a bare paho subscriber", 60),
    "hub": ("records through a hub, beside a bare COPY", 30),
    "views": ("pages, beside fetching their rows", 30),
    "screening": ("a class's files, beside only reading them", 20),
    "prompt_latency": ("a prompt from frame to page, beside loading the page", 10),
    "prompts": ("false and missed prompts on real recordings", 20),
    "spectrogram": ("a quick evaluation, and a map beside one mask at a time", 30),
}
QUICK_LIMIT_MINUTES = 10
_CLEAN_UP_S = 60


def hardware():
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        named = re.search(r"(?m)^(model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text())
        processor = named[2] if named else processor
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") / 2**30
    return (
        f"{cores} cores, {processor}, {memory_gb:.0f} GB; {platform.system()}, "
        f"Python {platform.python_version()}; load average {os.getloadavg()[0]:.1f}"
    )


def run(command, limit_s):
    """Return what went wrong, if anything. The command's own children end with it."""
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(command, env=environment, start_new_session=True) as child:
        try:
            return f"failed with status {child.returncode}" if child.wait(limit_s) else None
        except subprocess.TimeoutExpired:
            return f"was stopped after {limit_s:g} s"
        finally:
            # An interrupt first, so that it stops its servers and removes its files.
            for ending in (signal.SIGINT, signal.SIGKILL):
                with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                    os.killpg(child.pid, ending)
                    child.wait(_CLEAN_UP_S)


def main(arguments):
    listed = "".join(f"\n  {name:16}{about}" for name, (about, _) in BENCHMARKS.items())
    parser = options(__doc__ + listed)
    parser.prog = "python -m benchmarks"
    parser.add_argument("names", nargs="*", metavar="NAME", help="all of them by default")
    quick = ["--quick"] if "--quick" in arguments else []
    rest = [argument for argument in arguments if argument != "--quick"]
    names = list(takewhile(BENCHMARKS.__contains__, rest))
    if (passed_on := rest[len(names) :]) and len(names) != 1:
        parser.parse_args(rest)  # answers --help, and refuses an option
        parser.error(f"{passed_on[0]} is none of {', '.join(BENCHMARKS)}")
    print(hardware())
    faults = []
    for name in names or BENCHMARKS:
        about, minutes = BENCHMARKS[name]
        print(f"\n== {name}: {about}", flush=True)
        began_s, limit_s = time.monotonic(), 60 * (QUICK_LIMIT_MINUTES if quick else minutes)
        fault = run([sys.executable, "-m", f"benchmarks.{name}", *passed_on, *quick], limit_s)
        print(f"-- {name} {fault or f'took {time.monotonic() - began_s:.0f} s'}", flush=True)
        faults += [f"{name} {fault}"] if fault else []
    return "; ".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
