"""Real `stillwatch` processes, and a plain MQTT device that shares no code with the product."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing, suppress

import msgpack
import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

COMMAND = [sys.executable, "-m", "stillwatch"]
# Generous, since a wait ends as soon as its condition holds.
PATIENCE_S = 180


def run(*args, status=0, env=None):
    done = subprocess.run(
        [*COMMAND, *map(str, args)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=600,
    )
    assert done.returncode == status, done.stderr
    return done


def run_json(*args):
    return [json.loads(line) for line in run(*args, "--json").stdout.splitlines()]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return result


class Serve:
    """`stillwatch serve` on free ports. As a context manager it leaves no process behind."""

    def __init__(self, folder, *args, env=None):
        self.folder, self.args, self.env = folder, args, env or {}
        self.mqtt_port, self.http_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.log_path = folder.with_name(folder.name + ".log")
        self.process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(30)
            self.process.kill()
        if self.broker_is_running():
            os.kill(self.broker_pid(), signal.SIGKILL)

    def start(self):
        ports = ["--mqtt-port", self.mqtt_port, "--http-port", self.http_port]
        command = [*COMMAND, "serve", *map(str, ["--data", self.folder, *ports, *self.args])]
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | self.env
            )
        eventually(self.is_healthy)
        return self

    def stop(self, ending=signal.SIGTERM):
        self.process.send_signal(ending)
        return self.process.wait(PATIENCE_S)

    def is_healthy(self):
        assert self.process.poll() is None, self.log()
        try:
            with urllib.request.urlopen(f"{self.url}/healthz", timeout=10) as answer:
                return answer.status == 200
        except (urllib.error.URLError, OSError):
            return False

    def log(self):
        return self.log_path.read_text()

    def broker_pid(self):
        return int((self.folder / "broker" / "broker.lock").read_text())

    def broker_is_running(self):
        from stillwatch_edge.folder import take_lock

        with suppress(FileNotFoundError), (self.folder / "broker" / "broker.lock").open() as lock:
            return not take_lock(lock)
        return False

    def stored_frames(self):
        with closing(sqlite3.connect(self.folder / "stillwatch.db")) as database:
            return [row[0] for row in database.execute("SELECT payload FROM frames ORDER BY id")]

    def enroll(self, wearer, device, tz="UTC"):
        flags = ["--wearer", wearer, "--device", device, "--tz", tz, "--consent", "A test"]
        return run_json("enroll", "--data", self.folder, *flags)[0]

    def export(self, wearer):
        """Return the wearer's records without `wearer`, to compare with a replay's."""
        records = run_json("export", "--data", self.folder, "--wearer", wearer)
        assert all(record.pop("wearer") == wearer for record in records)
        return records


def frame(xyz, t_ns, rate_hz, seq, boot=1, scale=1 / 2048, **changes):
    counts = np.rint(np.asarray(xyz) / scale).astype("<i2").tobytes()
    fields = {"v": 1, "boot": boot, "seq": seq, "t_ns": int(t_ns), "rate_hz": rate_hz}
    return msgpack.packb(fields | {"scale": scale, "xyz": counts} | changes)


def frames(xyz, start_ns, rate_hz, frame_s=10, first_seq=0, **options):
    size = round(frame_s * rate_hz)
    return [
        frame(xyz[at : at + size], start_ns + round(at * 1e9 / rate_hz), rate_hz, seq, **options)
        for seq, at in enumerate(range(0, len(xyz), size), first_seq)
    ]


class Device:
    """Publishes payloads, and notes the highest acknowledgement of each boot."""

    def __init__(self, port, login, tls_ca=None):
        self.name, self.acked, self.answers = login["device"], {}, []
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(login["username"], login["password"])
        if tls_ca:
            client.tls_set(str(tls_ca))
        client.reconnect_delay_set(1, 1)
        client.on_connect = self._on_connect
        client.on_subscribe = lambda _, __, ___, reasons, ____: self.answers.append(reasons[0])
        client.on_message = self._on_message
        client.connect("127.0.0.1", port)
        client.loop_start()
        eventually(lambda: self.answers)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, payloads, device=None):
        topic = f"stillwatch/v1/{device or self.name}/accel"
        return [self.client.publish(topic, payload, qos=1) for payload in payloads]

    def deliver(self, payloads, boot=1):
        """Send frames numbered from 0, and resend until the last is acknowledged."""
        deadline = time.monotonic() + PATIENCE_S
        while (first := self.acked.get(boot, -1) + 1) < len(payloads):
            assert time.monotonic() < deadline, f"acknowledged only {self.acked}"
            window = payloads[first : first + 200]
            if self.client.is_connected():
                self.publish(window)
            last = first + len(window) - 1
            with suppress(AssertionError):
                eventually(lambda last=last: self.acked.get(boot, -1) >= last, timeout_s=6)

    def _on_connect(self, client, _, __, reason, ___):
        if reason.is_failure:
            self.answers.append(reason)
        else:
            client.subscribe(f"stillwatch/v1/{self.name}/ack", qos=1)

    def _on_message(self, _, __, message):
        ack = msgpack.unpackb(message.payload)
        self.acked[ack["boot"]] = max(ack["seq"], self.acked.get(ack["boot"], -1))
