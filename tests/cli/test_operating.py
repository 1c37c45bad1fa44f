"""A real `serve`, as its operator sees it: log, metrics, systemd, doctor, backup and restore."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.logs import alias
from stillwatch_server.hub.setup import create_hub
from tests.support import gateway
from tests.support.cluster import local_nodes
from tests.support.days import replayed
from tests.support.gateway import PATIENCE_S, Device, Serve, eventually, frames
from tests.support.hub import HubProcess
from tests.support.needs import ROOT, program
from tests.support.operating import FRAMES, WRIST, Home, command

# The command, with faults that no input causes. Each error quotes a child's name.
FAULTY = """
import signal, threading
from stillwatch.main import main
from stillwatch_server.accounts import entry

def fail(*_, **__):
    raise KeyError("Philippa")

entry.page = fail
signal.signal(signal.SIGUSR1, lambda *_: threading.Thread(target=fail).start())
main()
"""


def scrape(serve):
    text = httpx.get(f"{serve.url}/metrics", timeout=PATIENCE_S, trust_env=False).text
    assert not re.search("philippa|barnaby", text, re.IGNORECASE)
    return {
        ":".join([each.name.removeprefix("stillwatch_"), *each.labels.values()]): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }


def log_lines(serve):
    return [json.loads(line) for line in serve.log().splitlines() if line.startswith('{"')]


@contextmanager
def notify_socket():
    with (
        tempfile.TemporaryDirectory() as short,  # a socket's path has about 100 bytes
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(PATIENCE_S)
        yield systemd


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("operating") / "data")
    home.send(
        frames(WRIST.xyz[:1000], WRIST.t_ns[0], 25, boot=9),
        "barnaby-watch",
        now_s=int(time.time()) - 15 * 86400,
    )
    with (
        notify_socket() as systemd,
        Serve(home.root, env={"NOTIFY_SOCKET": systemd.getsockname()}) as serve,
    ):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(gateway, "COMMAND", [sys.executable, "-c", FAULTY])
            serve.start()
        serve.home, serve.systemd = home, systemd
        yield serve


def test_systemd_hears_when_it_is_ready(serve):
    assert serve.systemd.recv(100) == b"READY=1"


def test_metrics_count_what_happens(serve):
    home, before = serve.home, scrape(serve)
    home.enrol("Cordelia")
    minute_ns = (time.time_ns() // 60_000_000_000 - 2) * 60_000_000_000
    live = frames(WRIST.xyz[: 90 * 25], minute_ns, 25, boot=2)
    eventually(lambda: scrape(serve)["devices:never_heard"] == 2)
    with Device(serve.mqtt_port, home.logins["Barnaby"]) as device:
        assert before["devices:silent"] == 1
        device.publish([b"?", b"!", bytes(2_000_000)])
        device.deliver(live, boot=2)
    eventually(lambda: scrape(serve)["frames_trimmed_total:age"] == 4)
    expected = {
        "frames_stored_total": len(live),
        "frames_rejected_total:malformed": 2,
        "frames_rejected_total:oversized": 1,
        "devices:silent": 0,
        "devices:streaming": 1,
        "queue_frames": 0,
        "frames_dropped_total": 0,
        "broker_up": 1,
        "store_up": 1,
    }
    eventually(lambda: expected.items() <= scrape(serve).items())
    now = scrape(serve)
    assert 30 <= now["minute_lag_seconds_sum"] / now["minute_lag_seconds_count"] < 600
    assert now["process_resident_memory_bytes"] > 10e6


def test_the_alerts_and_the_manual_name_real_metrics(serve):
    known = {name.partition(":")[0] for name in scrape(serve)} | {"minute_lag_seconds"}
    for file in ("deploy/alerts.yml", "docs/operations.md"):
        named = set(re.findall(r"stillwatch_(?!hub_|outbox_)(\w+)", (ROOT / file).read_text()))
        assert len(named) > 8
        assert named - known == set()


def test_doctor_finds_the_running_gateway_on_the_ports_of_its_flags(serve):
    causes = [each["cause"] for each in command("doctor", "--data", serve.folder)["findings"]]
    assert f"The gateway takes frames, and answers on port {serve.http_port}." in causes
    assert f"The broker at 127.0.0.1:{serve.mqtt_port} takes connections." in causes


def test_a_backup_and_a_restore_under_a_streaming_device_lose_nothing(serve, tmp_path):
    home, backup = serve.home, tmp_path / "b.zip"
    with Device(serve.mqtt_port, home.logins["Philippa"]) as device, ThreadPoolExecutor() as pool:

        def trickle(first, last):
            for count in range(first, last + 1):
                device.deliver(FRAMES[:count])

        device.deliver(FRAMES[:7])
        sending = pool.submit(trickle, 8, 14)
        command("backup", backup, "--data", home.root)
        sending.result()
        device.deliver(FRAMES[:21])
        sending = pool.submit(trickle, 22, len(FRAMES))
        told = command("restore", backup, "--replace", "--data", home.root)
        sending.result()
    assert any("Frames newer than the backup are kept" in note for note in told["notes"])
    eventually(lambda: home.records() == replayed(WRIST))
    assert [each for each in serve.stored_frames() if each in FRAMES] == FRAMES
    eventually(lambda: serve.log().count("has started") == 2)


def test_no_fault_puts_a_name_or_a_secret_into_the_log(serve):
    login = serve.home.logins["Philippa"]
    for wrong in (login | {"password": "hush-hush"}, login | {"username": "Barnaby Smith"}):
        with Device(serve.mqtt_port, wrong) as device:
            assert device.answers[0].is_failure
    with Device(serve.mqtt_port, login) as device:
        device.publish([b"Philippa"])
        eventually(lambda: alias(serve.home.folder.key(), "philippa-watch") in serve.log())
        device.publish(FRAMES[:1], device="barnaby-watch")
        eventually(lambda: "Violation" in serve.log())
    page = httpx.get(f"{serve.url}/login?next=/Philippa", timeout=PATIENCE_S, trust_env=False)
    assert page.status_code == 500
    serve.process.send_signal(signal.SIGUSR1)
    os.kill(serve.broker_pid(), signal.SIGKILL)
    eventually(lambda: "Starting it again" in serve.log() and serve.is_healthy())
    assert serve.stop() == 0
    secret = f"philippa|barnaby|cordelia|smith|hush|{login['password']}"
    assert not re.search(secret, serve.log(), re.IGNORECASE)
    lines = log_lines(serve)
    assert [line.get("error") for line in lines].count("KeyError") == 2
    assert not any("/setup/" in line["message"] for line in lines)
    [*_, refusal] = (line for line in lines if "a frame is refused" in line["message"])
    found = command("doctor", "--device", refusal["device"], "--data", serve.folder)
    assert found["device"] == "philippa-watch"


def test_a_hub_is_ready_and_gives_metrics_even_without_its_database(
    tmp_path, postgres, postgres_url, monkeypatch
):
    create_hub(DataFolder(tmp_path / "hub"), local_nodes(), postgres_url)
    with notify_socket() as systemd, HubProcess(tmp_path / "hub") as hub:
        monkeypatch.setenv("NOTIFY_SOCKET", systemd.getsockname())
        hub.start()
        monkeypatch.delenv("NOTIFY_SOCKET")
        assert systemd.recv(100) == b"READY=1"
        figures = scrape(hub)
        alerted = re.findall(r"stillwatch_(hub_\w+)", (ROOT / "deploy/alerts.yml").read_text())
        assert set(alerted) < figures.keys()
        assert figures["store_up"] == 1
        with postgres.down():
            assert scrape(hub)["store_up"] == 0
        assert hub.stop() == 0


def test_systemd_accepts_the_units(tmp_path):
    units = [shutil.copy(path, tmp_path) for path in ROOT.glob("deploy/stillwatch*")]
    for unit in map(Path, units):
        here = unit.read_text().replace("/opt/stillwatch/.venv/bin/stillwatch", sys.executable)
        unit.write_text(here)
    verify = [program("systemd-analyze", "systemd"), "verify", "--man=no", *units]
    done = subprocess.run(verify, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (len(units), done.returncode) == (4, 0)
    assert "stillwatch" not in done.stderr
