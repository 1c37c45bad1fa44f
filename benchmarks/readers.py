"""Times each file reader beside a baseline, and measures the memory that a week at 100 Hz needs.

The files are simulated, and written to a temporary folder (--week needs 2.5 GB at a time).
Speeds are by CPU time, the best of three readings. A table's baseline is pyarrow reading the same
file whole on one thread, with no checks; a binary file's is SHA-256 of its bytes. actfast, which
loads a file whole, is timed too if it is installed.
"""

import hashlib
import importlib.util
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.measuring import STILLWATCH, best_cpu_s, options, run_process, verdict
from stillwatch_bridge.files import open_recording
from tests.support import logger_files

HOUR = 360_000  # samples at 100 Hz
BINARY_TARGET, TABLE_TARGET, MEMORY_TARGET_MB = 5e6, 1e6, 500


def unix_seconds(t_ms):
    whole, milli = (pa.array(part).cast(pa.string()) for part in np.divmod(t_ms, 1000))
    return pc.binary_join_element_wise(whole, pc.utf8_lpad(milli, 3, "0"), ".")


def iso(t_ms):
    return pa.array(t_ms.astype("M8[ms]")).cast(pa.string())


def day_first(t_ms):
    return pc.replace_substring_regex(iso(t_ms), r"(\d+)-(\d+)-(\d+)", r"\3/\2/\1")


def write_table(path, hours, spell, european=False):
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"time;x;y;z\n" if european else b"time,x,y,z\n")
        for hour, xyz in enumerate(hours):
            t_ms = 1_773_478_800_000 + (hour * HOUR + np.arange(HOUR)) * 10
            sink = pa.BufferOutputStream()
            columns = [spell(t_ms), *np.ascontiguousarray(xyz.T).round(4)]
            csv.write_csv(pa.table(columns, names=list("txyz")), sink, options)
            rows = sink.getvalue().to_pybytes()
            file.write(rows.replace(b",", b";").replace(b".", b",") if european else rows)
    return path


BINARIES = {
    ".cwa, packed": logger_files.write_cwa,
    ".cwa, AX6": partial(logger_files.write_cwa, layout="ax6"),
    ".gt3x, 12 bits": partial(logger_files.write_gt3x, bits=12),
    ".gt3x, 16 bits": logger_files.write_gt3x,
    "GENEActiv .bin": logger_files.write_geneactiv,
}
TABLES = {
    "table, Unix seconds": partial(write_table, spell=unix_seconds),
    "table, ISO 8601": partial(write_table, spell=iso),
    "table, 14/03/2026 and 0,5": partial(write_table, spell=day_first, european=True),
}
WEEKS = (".cwa, packed", ".gt3x, 16 bits", "GENEActiv .bin", "table, Unix seconds")


cpu_seconds = partial(best_cpu_s, rounds=3)


def ours(path, count):
    assert sum(map(len, open_recording(path, tz="Europe/Oslo").samples())) == count


def baseline(name, path):
    if name in BINARIES:
        return hashlib.sha256(path.read_bytes())
    layout = csv.ParseOptions(delimiter=";" if "0,5" in name else ",")
    return csv.read_csv(path, csv.ReadOptions(use_threads=False), layout)


def peer(name, path, count):
    if name not in BINARIES or not importlib.util.find_spec("actfast"):
        return ""
    import actfast

    try:
        tables = actfast.read(str(path))["timeseries"].values()
    except Exception:
        return "error"
    if not any(len(table.get("acceleration", ())) == count for table in tables):
        return "no data"
    return f"{count / cpu_seconds(lambda: actfast.read(str(path))) / 1e6:.1f}"


def speeds(path, quick):
    print(f"{'Million samples a second':28}{'ours':>8}{'target':>8}{'baseline':>10}{'actfast':>9}")
    met = True
    for name, write in (BINARIES | TABLES).items():
        hours, target = (24, BINARY_TARGET) if name in BINARIES else (6, TABLE_TARGET)
        hours = 1 if quick else hours
        write(path, (logger_files.wrist(HOUR, seed) for seed in range(hours)))
        count = hours * HOUR
        speed = count / cpu_seconds(partial(ours, path, count))
        base = count / cpu_seconds(partial(baseline, name, path))
        figures = f"{speed / 1e6:8.1f}{target / 1e6:8.0f}{base / 1e6:10.1f}"
        print(f"{name:28}{figures}{peer(name, path, count):>9}", flush=True)
        met &= speed >= target
    return met


def peak_mb(path, write, hours):
    write(path, [logger_files.wrist(HOUR)] * hours)
    run = run_process(*STILLWATCH, "inspect", path, "--json")
    assert f'"samples": {hours * HOUR},' in run.printed
    return run.peak_mb


def memory(path):
    print(f"\n{'Peak MB of inspect, 100 Hz':28}{'a week':>8}{'target':>8}{'an hour':>10}")
    met = True
    for name in WEEKS:
        week, hour = (peak_mb(path, (BINARIES | TABLES)[name], hours) for hours in (168, 1))
        print(f"{name:28}{week:8.0f}{MEMORY_TARGET_MB:8}{hour:10.0f}", flush=True)
        met &= week < MEMORY_TARGET_MB
    return met


def main():
    parser = options(__doc__)
    parser.add_argument("--week", action="store_true", help="measure a week's memory too")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(f"The speed targets: {verdict(speeds(Path(folder) / 'file', asked.quick))}.")
        if asked.week:
            print(f"The memory target: {verdict(memory(Path(folder) / 'file'))}.")


if __name__ == "__main__":
    main()
