"""Live load on a real `stillwatch serve`, beside a bare paho subscriber on the same broker.

.venv/bin/python -m benchmarks.live ../shared/data/exam-recording/ACC.csv --devices 40 --minutes 3

Each device sends the recording at 50 Hz, a frame a second, on loopback and in real time. CPU and
memory are read from /proc, so this runs on Linux.
"""

import argparse
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import stillwatch
from stillwatch_bridge.samples import COUNTS_PER_G, to_counts
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.mqtt.broker import EmbeddedBroker
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_models.resample import RATE_HZ, resample
from tests.support.gateway import Serve, run_json

BARE_SECONDS = 20
CATCH_UP_S = 60


def seconds_of(path):
    """Return each second of the recording as a frame's `xyz`."""
    chunks = list(stillwatch.read(path))
    t_ns, xyz = (np.concatenate([getattr(c, name) for c in chunks]) for name in ("t_ns", "xyz"))
    seconds = int(t_ns[-1] - t_ns[0]) // 10**9
    grid = np.nan_to_num(resample(t_ns, xyz, int(t_ns[0]), seconds * RATE_HZ))
    return [second.tobytes() for second in to_counts(grid.T).reshape(seconds, RATE_HZ, 3)]


def send(port, login, devices, recording, seconds, each_tick=lambda: None):
    """Send in real time. Devices are spread over each second, as unrelated clocks would be."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(login["username"], login["password"])
    client.max_inflight_messages = 5000
    client.connect("127.0.0.1", port)
    client.loop_start()
    first_s, groups = int(time.time()), 10
    for seq in range(seconds):
        for group in range(groups):
            start_ns = (first_s + seq) * 10**9 + group * 10**9 // groups
            time.sleep(max(start_ns / 1e9 + 1 - time.time(), 0))
            fields = {"v": 1, "boot": first_s, "seq": seq, "t_ns": start_ns, "rate_hz": RATE_HZ}
            for device in range(group, devices, groups):
                xyz = recording[(seq + 977 * device) % len(recording)]
                payload = msgpack.packb(fields | {"scale": 1 / COUNTS_PER_G, "xyz": xyz})
                last = client.publish(f"stillwatch/v1/d{device}/accel", payload, qos=1)
            each_tick()
    last.wait_for_publish(CATCH_UP_S)
    client.disconnect()
    client.loop_stop()
    return first_s


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


class Watcher:
    """Notes when each wearer's minutes and slots appear in the store."""

    def __init__(self, database, pids):
        self.database, self.pids = database, pids
        self.rows = {"minutes": 0, "slots": 0}
        self.seen = {"minutes": [], "slots": []}
        self.memory = {}

    def look(self):
        for table, seen in self.seen.items():
            query = f"SELECT rowid, start_s FROM {table} WHERE rowid > ? ORDER BY rowid"
            for row, start_s in self.database.execute(query, [self.rows[table]]):
                self.rows[table] = row
                seen.append((start_s, time.time()))
        if int(time.time()) // 60 not in self.memory:
            self.memory[int(time.time()) // 60] = round(sum(map(memory_mb, self.pids)))

    def delays_s(self, table, length_s, until_s):
        ends = [(start_s + length_s, at_s) for start_s, at_s in self.seen[table]]
        return np.array([at_s - end_s for end_s, at_s in ends if end_s <= until_s])


def measure_gateway(serve, login, devices, recording, seconds):
    pids = serve.start().process.pid, serve.broker_pid()
    with closing(sqlite3.connect(serve.folder / "stillwatch.db")) as database:
        watcher, before = Watcher(database, pids), [cpu_s(pid) for pid in pids]
        first_s = send(serve.mqtt_port, login, devices, recording, seconds, watcher.look)
        shares = [
            (cpu_s(pid) - was) / (time.time() - first_s)
            for pid, was in zip(pids, before, strict=True)
        ]
        until_s = first_s + seconds
        while time.time() < until_s + CATCH_UP_S:
            watcher.look()
            [(stored,)] = database.execute("SELECT coalesce(max(id), 0) FROM frames")
            if stored == devices * seconds:
                break
            time.sleep(0.1)
    print(f"Stored {stored} of {devices * seconds} frames.")
    print(f"Gateway {shares[0]:.1%} of a core, and its broker {shares[1]:.1%}.")
    print(f"Memory of both, minute by minute: {list(watcher.memory.values())} MB.")
    for table, length_s in (("minutes", 60), ("slots", 1800)):
        if len(delays := watcher.delays_s(table, length_s, until_s)):
            median, p99, most = np.percentile(delays, [50, 99, 100])
            print(
                f"{len(delays)} {table}, from their end to the store: "
                f"median {median:.2f} s, p99 {p99:.2f} s, longest {most:.2f} s."
            )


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


def measure_bare(serve, login, devices, recording):
    code = (
        "import asyncio, pathlib, sys; from benchmarks.live import bare_subscriber; "
        "asyncio.run(bare_subscriber(pathlib.Path(sys.argv[1]), int(sys.argv[2])))"
    )
    command = [sys.executable, "-c", code, serve.folder, str(serve.mqtt_port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as bare:
        bare.stdout.readline()
        before = cpu_s(bare.pid)
        first_s = send(serve.mqtt_port, login, devices, recording, BARE_SECONDS)
        share = (cpu_s(bare.pid) - before) / (time.time() - first_s)
        print(f"A bare paho subscriber: {share:.1%} of a core.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--devices", type=int, default=40)
    parser.add_argument("--minutes", type=float, default=3)
    asked = parser.parse_args()
    recording = seconds_of(asked.recording)
    with tempfile.TemporaryDirectory() as scratch, Serve(Path(scratch) / "data") as serve:
        roster = Path(scratch) / "roster.csv"
        rows = (f"w{number},d{number},UTC,A benchmark\n" for number in range(asked.devices))
        roster.write_text("wearer,device,tz,consent\n" + "".join(rows))
        login = run_json("enroll", roster, "--relay", "relay", "--data", serve.folder)[0]
        print(f"{asked.devices} devices for {asked.minutes:g} minutes.")
        measure_gateway(serve, login, asked.devices, recording, round(60 * asked.minutes))
        serve.stop()
        measure_bare(serve, login, asked.devices, recording)


if __name__ == "__main__":
    main()
