import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

from tests.support.gateway import COMMAND, PATIENCE_S, eventually, run


@contextmanager
def demo(tmp_path):
    """Run the demo with a temporary folder of its own. Give the process, and what it printed."""
    (tmp_path / "tmp").mkdir()
    log, env = tmp_path / "log", os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    with log.open("w") as file:
        process = subprocess.Popen([*COMMAND, "demo"], stdout=file, stderr=file, env=env)

    def printed(pattern):
        def find():
            assert process.poll() is None, log.read_text()
            return re.search(pattern, log.read_text())

        return eventually(find)

    try:
        yield process, printed
    finally:
        process.terminate()
        process.wait(PATIENCE_S)


def assert_ends_cleanly(process, ending, tmp_path, mqtt_port):
    process.send_signal(ending)
    assert process.wait(PATIENCE_S) == 0
    assert not list((tmp_path / "tmp").glob("*stillwatch*"))
    assert "Traceback" not in (tmp_path / "log").read_text()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", mqtt_port)).close()


def test_the_link_opens_two_simulated_weeks_and_a_prompt_follows(tmp_path):
    with demo(tmp_path) as (process, printed):
        url, path = printed(r"(http://127\.0\.0\.1:\d+)(/guest/\S+)\n").groups()
        with httpx.Client(base_url=url, follow_redirects=True, timeout=PATIENCE_S) as client:
            overview = client.get(path)
            assert overview.url.path == "/children/1/overview"
            assert "Simulated data" in overview.text
            treated, calm = (client.get(f"/api/v1/children/{n}/summary").json() for n in (1, 2))
            assert treated["score"] > calm["score"]
            assert (treated["counted_days"], len(treated["breakdowns"])) == (15, 7)
            assert all(treated["scale"].values())
            assert {"usual", "unusual", "not_sitting"} <= set(treated["answers"])
            assert treated["wear"]["no_data"] > 1440
            assert client.get("/api/v1/children/1/comparison").json()["verdict"] == "lower"
            (clock,) = printed(r"(\d\d:\d\d)  Prompt for Restless child \(simulated\)").groups()
            assert clock in client.get("/children/1/day").text
        mqtt_port = int(printed(r"frames at \S+:(\d+)")[1])
        assert_ends_cleanly(process, signal.SIGTERM, tmp_path, mqtt_port)
    assert "Prompt for Calm" not in (tmp_path / "log").read_text()


def test_ctrl_c_while_the_history_is_being_stored(tmp_path):
    with demo(tmp_path) as (process, printed):
        mqtt_port = int(printed(r"frames at \S+:(\d+)")[1])
        assert_ends_cleanly(process, signal.SIGINT, tmp_path, mqtt_port)


def test_simulated_children_never_join_real_ones(tmp_path):
    (tmp_path / "stillwatch.db").write_text("real data")
    assert "already holds data" in run("demo", "--data", tmp_path, status=2).stderr
    assert (tmp_path / "stillwatch.db").read_text() == "real data"


def test_a_stop_does_not_wait_for_an_acknowledgement_that_never_comes():
    script = """
import asyncio, threading
from stillwatch_server.demo.run import _in_daemon_thread

async def main():
    _in_daemon_thread(threading.Event().wait).cancel()

asyncio.run(main())
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=PATIENCE_S).returncode == 0
