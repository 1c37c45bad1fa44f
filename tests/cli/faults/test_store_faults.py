"""While the store takes no writes nothing is acknowledged, and afterwards it recovers by itself."""

import resource
import sqlite3
import sys
from contextlib import closing

import pytest

from tests.support.fleet import afternoon, serving
from tests.support.gateway import eventually

# The frames between these two end a slot, and give a prompt.
BEFORE, DURING = 170, 270


@pytest.fixture
def fleet(tmp_path):
    with serving(tmp_path, {f"w{seed}": afternoon(seed) for seed in range(2)}) as started:
        started.deliver(BEFORE)
        yield started


def assert_waits_unacknowledged(fleet):
    fleet.send(DURING)
    eventually(lambda: "The store failed" in fleet.serve.log())
    assert not fleet.serve.is_healthy()
    assert set(fleet.counts.values()) == {BEFORE}


def assert_recovers(fleet):
    eventually(lambda: set(fleet.counts.values()) == {DURING})  # with nothing sent again
    eventually(fleet.serve.is_healthy)
    fleet.finish_and_check()


def test_a_locked_database(fleet):
    with closing(sqlite3.connect(fleet.serve.folder / "stillwatch.db", timeout=60)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert_waits_unacknowledged(fleet)
    assert_recovers(fleet)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")
def test_a_full_disk(fleet):
    # No file of the gateway may reach past this size. Its log stays below it; the database is over.
    pid = fleet.serve.process.pid
    unlimited = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, unlimited[1]))
    assert_waits_unacknowledged(fleet)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    assert_recovers(fleet)
