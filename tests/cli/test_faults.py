"""After each fault, every acknowledged frame is stored and the records are an undisturbed run's."""

import os
import random
import resource
import signal
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support.days import ns, replayed, simulated
from tests.support.gateway import Device, Serve, eventually, frames

START = "2026-03-02T15:00:00Z"
AFTERNOON = simulated(START, *[("calm", 35), ("restless", 10)] * 2, ("walking", 4.5))
FRAMES = frames(AFTERNOON.xyz, ns(START), 25, frame_s=5)
EXPECTED = [record.as_dict() for record in replayed(AFTERNOON)]


@pytest.fixture
def serve(tmp_path):
    with Serve(tmp_path / "data") as gateway:
        gateway.login = gateway.enroll("Ada", "ada")
        yield gateway.start()


@pytest.fixture
def device(serve):
    with Device(serve.mqtt_port, serve.login) as connected:
        yield connected


def finish_and_check(serve, device):
    device.deliver(FRAMES)
    assert serve.stop() == 0
    assert [record["type"] for record in EXPECTED].count("prompt") == 2
    assert serve.export("Ada") == EXPECTED
    assert serve.stored_frames() == FRAMES


def test_kills_of_the_gateway_and_the_broker_at_seeded_moments(serve, device):
    rng = random.Random(0)
    for kill, reached in enumerate(sorted(rng.sample(range(1, len(FRAMES)), 4))):
        device.deliver(FRAMES[:reached])
        device.publish(FRAMES[reached : reached + 100])
        time.sleep(rng.uniform(0, 0.1))
        if kill % 2:
            os.kill(serve.broker_pid(), signal.SIGKILL)
        serve.stop(signal.SIGKILL)
        acknowledged = device.acked[1] + 1
        assert serve.stored_frames()[:acknowledged] == FRAMES[:acknowledged]
        serve.start()
    finish_and_check(serve, device)


def assert_waits_unacknowledged(serve, device):
    device.publish(FRAMES[100:150])
    eventually(lambda: "The store failed" in serve.log())
    assert not serve.is_healthy()
    assert device.acked == {1: 99}


def test_a_locked_database_holds_acknowledgements_back_until_it_is_free(serve, device):
    device.deliver(FRAMES[:100])
    with closing(sqlite3.connect(serve.folder / "stillwatch.db", timeout=60)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert_waits_unacknowledged(serve, device)
    finish_and_check(serve, device)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")
def test_a_full_disk_holds_acknowledgements_back_until_there_is_room(serve, device):
    device.deliver(FRAMES[:100])
    # No file of the gateway may reach past this size. Its log stays below it; the database is over.
    unlimited = resource.prlimit(serve.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(serve.process.pid, resource.RLIMIT_FSIZE, (4096, unlimited[1]))
    assert_waits_unacknowledged(serve, device)
    resource.prlimit(serve.process.pid, resource.RLIMIT_FSIZE, unlimited)
    finish_and_check(serve, device)


def test_a_device_that_floods_rubbish_costs_another_nothing(serve, device):
    rng = random.Random(0)
    rubbish = [rng.randbytes(rng.randint(0, 300)) for _ in range(3000)]
    with Device(serve.mqtt_port, serve.enroll("Bo", "bo")) as noisy, ThreadPoolExecutor() as pool:
        flood = pool.submit(noisy.publish, rubbish)
        device.deliver(FRAMES)
        flood.result()
    finish_and_check(serve, device)
    assert serve.log().count("Device bo") < 10
