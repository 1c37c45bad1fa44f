"""After an erasure, no byte in the data folder is the child's, and no other child has lost one."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import msgpack
import numpy as np
import pytest
from sqlalchemy import func, select

from stillwatch_edge import erasing
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_device
from stillwatch_edge.store.roster import all_logins, find_wearer
from stillwatch_edge.store.tokens import Kind, issue_token
from stillwatch_edge.store.whole_schema import whole_schema
from tests.support.days import simulated
from tests.support.gateway import PATIENCE_S, Device, Serve, eventually, frames, run
from tests.support.web import Web, new_account

NAME, DEVICE = "Erased-name", "erased-watch"


def stream(seed, count):
    xyz = np.random.default_rng(seed).normal([0, 0, 1], 0.2, (count * 250, 3))
    return frames(xyz, time.time_ns() - 3600 * 10**9, 25)


def marks(payloads):
    return [NAME.encode(), DEVICE.encode(), *(msgpack.unpackb(p)["xyz"][600:632] for p in payloads)]


def files_with(folder, wanted):
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return {
        str(path.relative_to(folder))
        for path, content in files.items()
        if any(mark in content for mark in wanted)
    }


def frame_count(folder):
    with Store.open(DataFolder(folder)) as store, store.read() as connection:
        return connection.scalar(select(func.count()).select_from(schema.frames))


def test_every_table_with_a_wearer_lets_go_of_them():
    # Two keep late frames and records out; the third tells a hub of the erasure.
    outlast_them = {"assignments", "site_wearers", "uplink_wearers"}
    for table in whole_schema().sorted_tables:
        if "wearer_id" in table.c:
            endings = {key.ondelete for key in table.c.wearer_id.foreign_keys}
            assert endings == {"SET NULL" if table.name in outlast_them else "CASCADE"}, table


def test_erasing_while_both_children_stream(tmp_path):
    gone, kept = stream(1, 120), stream(2, 120)
    with Serve(tmp_path / "data") as serve:
        logins = serve.enroll(NAME, DEVICE), serve.enroll("Kept", "kept-watch")
        with Store.open(DataFolder(serve.folder)) as store, store.write() as connection:
            child = find_wearer(connection, NAME)
            token = issue_token(connection, Kind.API, new_account(connection, "parent", [child]).id)
        serve.start()
        with (
            Device(serve.mqtt_port, logins[0]) as first,
            Device(serve.mqtt_port, logins[1]) as second,
        ):
            first.deliver(gone[:40])
            first.client.publish(f"stillwatch/v1/{DEVICE}/accel", gone[40], 1, retain=True)
            eventually(lambda: first.acked[1] == 40)
            assert {name.partition("/")[0] for name in files_with(serve.folder, marks(gone))} >= {
                *("broker", "stillwatch.db-wal")
            }
            with ThreadPoolExecutor() as pool:
                url, bearer = f"{serve.url}/api/v1/children/{child.id}", f"Bearer {token}"
                headers = {"Authorization": bearer}
                erasure = pool.submit(httpx.delete, url, headers=headers, timeout=PATIENCE_S)
                for own, other in zip(gone[40:], kept, strict=False):
                    first.publish([own])
                    second.publish([other])
                    time.sleep(0.05)
            assert erasure.result().json() == {"complete": True}
            second.deliver(kept)
        assert serve.stop() == 0
        assert files_with(serve.folder, marks(gone)) == set()
        assert frame_count(serve.folder) == len(kept)


def test_erasing_from_a_queue_that_a_crash_left_keeps_the_other_childs_frames(tmp_path):
    gone, kept = stream(1, 20), stream(2, 20)
    with Serve(tmp_path / "data") as serve:
        logins = serve.enroll(NAME, DEVICE), serve.enroll("Kept", "kept-watch")
        serve.start().stop(signal.SIGKILL)
        for login, payloads in zip(logins, (gone, kept), strict=True):
            with Device(serve.mqtt_port, login) as device:
                device.publish(payloads)[-1].wait_for_publish(PATIENCE_S)
        assert any("$MQTT_msgs" in name for name in files_with(serve.folder, marks(gone)[2:]))
        command = ["erase", "--wearer", NAME, "--data", serve.folder]
        run(*command, "--yes")
        assert files_with(serve.folder, marks(gone)) == set()
        assert frame_count(serve.folder) == len(kept)
        assert not serve.broker_is_running()


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path / "data") as web:
        yield web


def test_the_form_erases_only_once_the_name_is_typed_and_clears_open_files(web):
    child = web.child(NAME)
    web.record(child, simulated("2026-03-02T15:00:00Z", ("calm", 3)))
    parent, folder = web.client("parent", child), web.store.folder.root
    (folder / "feature-cache").mkdir()
    (folder / "feature-cache" / "entry").write_text(NAME)
    path, traces = f"/children/{child.id}/privacy/erase", [NAME.encode(), b"wrist-1", b"A test"]
    assert parent.post(path, data={"name": "Erased"}).status_code == 422
    assert files_with(folder, traces)
    assert "are erased" in parent.post(path, data={"name": NAME.lower()}).text
    assert files_with(folder, traces) == set()
    [entry] = web.client().get("/api/v1/access-log").json()["items"]
    assert (entry["who"], entry["action"]) == (parent.account.name, "erased")


def test_a_device_that_another_child_has_worn_stays(web):
    first, second = web.child("First"), web.child("Second")
    with web.store.write() as connection:
        add_device(connection, "shared", first)
        add_device(connection, "shared", second, reassign=True)
    web.client().delete(f"/api/v1/children/{first.id}")
    with web.store.read() as connection:
        assert [login.devices for login in all_logins(connection)] == [["shared"]]


def test_an_interrupted_erasure_is_finished_by_the_next_gateway(web):
    erasing.erase(web.store, web.child(NAME), "A test")
    folder = web.store.folder.root
    assert files_with(folder, [NAME.encode()])
    with Serve(folder) as serve:
        serve.start()
        eventually(lambda: not files_with(folder, [NAME.encode()]))
