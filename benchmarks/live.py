"""Live load on a real `stillwatch serve`, beside a bare paho subscriber on the same broker.

Each device sends a real recording at 50 Hz, a frame a second, over a connection of its own. CPU
and memory are read from /proc, so this runs on Linux.
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.load import Load
from benchmarks.measuring import EXAM, existing, on_grid, options, verdict
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.mqtt.broker import EmbeddedBroker
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from tests.support.gateway import Serve, run_json

CATCH_UP_S = 90
LOOK_EVERY_S = 0.05
SPANS_S, TARGETS_S = {"minutes": 60, "slots": 1800}, {"minutes": 2, "slots": 30}


def with_helpers(pid):
    """A busy gateway has a second process for scoring."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [child for path in lists for child in path.read_text().split()]
    return [
        pid,
        *(c for c in children if b"second_core" in Path(f"/proc/{c}/cmdline").read_bytes()),
    ]


def cpu_s(pid):
    stats = [Path(f"/proc/{each}/stat").read_text() for each in with_helpers(pid)]
    ticks = sum(int(field) for stat in stats for field in stat.rpartition(")")[2].split()[11:13])
    return ticks / os.sysconf("SC_CLK_TCK")


def memory_mb(pid):
    sizes = [Path(f"/proc/{each}/statm").read_text().split()[1] for each in with_helpers(pid)]
    return sum(map(int, sizes)) * os.sysconf("SC_PAGESIZE") / 1e6


class Watcher:
    """Notes when each wearer's minutes and slots appear in the store, by the devices' clock."""

    def __init__(self, database, pids, behind_s):
        self.database, self.pids, self.behind_s = database, pids, behind_s
        self.rows, self.seen = dict.fromkeys(SPANS_S, 0), {table: [] for table in SPANS_S}
        self.peaks_mb, self.looked_s, self.weighed_s = {}, 0, 0

    def look(self):
        if time.time() < self.looked_s + LOOK_EVERY_S:
            return
        for table, seen in self.seen.items():
            query = f"SELECT rowid, start_s FROM {table} WHERE rowid > ? ORDER BY rowid"
            rows = self.database.execute(query, [self.rows[table]]).fetchall()
            self.looked_s = time.time()
            seen += [(start_s, self.looked_s - self.behind_s) for _, start_s in rows]
            self.rows[table] = rows[-1][0] if rows else self.rows[table]
        if self.looked_s > self.weighed_s + 1:
            minute, now_mb = int(self.looked_s) // 60, round(sum(map(memory_mb, self.pids)))
            self.peaks_mb[minute] = max(self.peaks_mb.get(minute, 0), now_mb)
            self.weighed_s = self.looked_s

    def report(self, table, from_s, until_s, devices):
        span_s, target_s = SPANS_S[table], TARGETS_S[table]
        # Those that end in the first or last two seconds have ended for only some of the devices.
        ends_s = range((int(from_s) + 2) // span_s * span_s + span_s, int(until_s) - 1, span_s)
        seen = np.array(self.seen[table]).reshape(-1, 2) + np.array([span_s, 0])
        seen = seen[np.isin(seen[:, 0], ends_s)]
        if not ends_s:
            return
        # One that came before its end was stored in part, and when it was whole is not known.
        delays_s = (seen[:, 1] - seen[:, 0])[seen[:, 1] > seen[:, 0] - 0.1]
        print(f"{len(delays_s)} of {len(ends_s) * devices} {table} were timed, from their end:")
        if len(delays_s):
            median, p99, most = np.percentile(delays_s, [50, 99, 100])
            judged = p99 if table == "minutes" else most
            is_met = judged < target_s and len(delays_s) == len(ends_s) * devices
            print(f"  median {median:.2f} s, p99 {p99:.2f} s, longest {most:.2f} s", end=" ")
            print(f"(target {target_s} s: {verdict(is_met)})")
            last_s = [(seen[seen[:, 0] == end, 1] - end).max(initial=0) for end in ends_s]
            print("  the longest of each:", *(f"{each:.1f}" for each in last_s))


def measure_gateway(serve, logins, xyz, seconds):
    pids = serve.start().process.pid, serve.broker_pid()
    # Devices' clocks are set back by whole minutes, so that a slot ends within the run.
    behind_s = (int(time.time()) + seconds * 2 // 3) % 1800 // 60 * 60
    with (
        closing(sqlite3.connect(serve.folder / "stillwatch.db")) as database,
        closing(Load(serve.mqtt_port, logins, xyz, behind_s)) as load,
    ):
        watcher, measured = Watcher(database, pids, behind_s), [*pids, os.getpid()]
        before_s, frames = np.array([cpu_s(pid) for pid in measured]), len(logins) * seconds
        load.run(seconds, watcher.look)
        used_s = np.array([cpu_s(pid) for pid in measured]) - before_s
        deadline_s = time.time() + CATCH_UP_S
        while time.time() < deadline_s and sum(load.acknowledged.values()) < frames:
            load.pause()
            watcher.look()
        [(stored,)] = database.execute("SELECT coalesce(max(id), 0) FROM frames")
    print(f"Of {frames} frames, {stored} were stored and {sum(load.acknowledged.values())} acked.")
    gateway, broker, generator = used_s / seconds
    print(f"Of a core: gateway {gateway:.1%}, broker {broker:.1%}, generator {generator:.1%}.")
    print("Peak MB of gateway and broker, minute by minute:", *watcher.peaks_mb.values())
    for table in SPANS_S:
        from_s = load.began_s - behind_s
        watcher.report(table, from_s, from_s + seconds, len(logins))
    return gateway + broker


async def bare_subscriber(folder, port):
    """Run the same broker with a client that only receives, until standard input closes."""
    with Store.open(DataFolder(folder)) as store:
        async with EmbeddedBroker(store, Settings(mqtt_port=port)) as broker:
            client = broker.address.client("bare")
            client.on_subscribe = lambda *_: print("ready", flush=True)
            client.connect("127.0.0.1", port)
            client.subscribe("stillwatch/v1/+/accel", qos=1)
            client.loop_start()
            sys.stdin.read()


def measure_bare(serve, logins, xyz, seconds):
    code = (
        "import asyncio, pathlib, sys; from benchmarks.live import bare_subscriber; "
        "asyncio.run(bare_subscriber(pathlib.Path(sys.argv[1]), int(sys.argv[2])))"
    )
    command = [sys.executable, "-c", code, serve.folder, str(serve.mqtt_port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as bare:
        bare.stdout.readline()
        with closing(Load(serve.mqtt_port, logins, xyz)) as load:
            before_s = cpu_s(bare.pid)
            load.run(seconds)
            print(
                f"A bare paho subscriber: {(cpu_s(bare.pid) - before_s) / seconds:.1%} of a core."
            )


def measure(devices, xyz, asked):
    seconds = 20 if asked.quick else round(60 * asked.minutes)
    print(f"\n{devices} devices for {seconds} s")
    with tempfile.TemporaryDirectory() as scratch, Serve(Path(scratch) / "data") as serve:
        roster = Path(scratch) / "roster.csv"
        rows = (f"w{number},d{number},UTC,A benchmark\n" for number in range(devices))
        roster.write_text("wearer,device,tz,consent\n" + "".join(rows))
        relay = ["--relay", "relay"] if asked.relay else []
        logins = run_json("enroll", roster, *relay, "--data", serve.folder)
        share = measure_gateway(serve, logins, xyz, seconds)
        began_s = time.time()
        serve.stop()
        print(f"Stopping took {time.time() - began_s:.1f} s.")
        measure_bare(serve, logins, xyz, min(20, seconds // 4))
    return share


def main():
    parser = options(__doc__)
    parser.add_argument("recording", type=existing, nargs="?", default=str(EXAM))
    parser.add_argument("--devices", type=int, nargs="+", help="by default 1, 200 and 2000 in turn")
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument("--relay", action="store_true", help="all devices on one connection")
    asked = parser.parse_args()
    xyz = on_grid(asked.recording)
    counts = asked.devices or ([20] if asked.quick else [1, 200, 2000])
    shares = {devices: measure(devices, xyz, asked) for devices in counts}
    for devices in shares.keys() & {10 * each for each in shares}:
        ratio = shares[devices] / shares[devices // 10]
        print(f"\n{devices} devices take {ratio:.1f} times the CPU of {devices // 10}", end=" ")
        print(f"(target 11: {verdict(ratio <= 11)}).")


if __name__ == "__main__":
    main()
