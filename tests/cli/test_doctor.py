import os
import shutil
import socket
import time
from importlib import import_module
from pathlib import Path

import pytest
from sqlalchemy import text, update

from stillwatch_bridge.errors import BadInput
from stillwatch_edge import erasing, installed
from stillwatch_edge.certificates import generate_certificate
from stillwatch_edge.doctor import examination, machine, stored
from stillwatch_edge.doctor.examination import examine
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.logs import alias
from stillwatch_edge.store import schema
from stillwatch_edge.store.bluetooth import pair_address
from stillwatch_edge.store.database import Store
from stillwatch_edge.uplink.membership import join_hub
from stillwatch_server.hub.config import HubConfig
from stillwatch_server.hub.setup import create_hub
from stillwatch_server.hub.sites import add_site
from tests.support.cluster import local_nodes
from tests.support.gateway import free_port
from tests.support.hub import UNUSED_LOGIN
from tests.support.operating import FRAMES, Home, command, digests
from tests.support.slot_model import write_slot_model

DAY_S = 86400


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("healthy") / "data", children=["Philippa"])
    home.send(FRAMES)
    home.folder.last_backup.touch()
    return home.root


@pytest.fixture
def home(healthy, tmp_path, monkeypatch):
    monkeypatch.setenv("STILLWATCH_HTTP_PORT", str(free_port()))
    monkeypatch.setenv("STILLWATCH_MQTT_PORT", str(free_port()))
    monkeypatch.setattr(machine, "_is_synchronised", lambda: True)
    monkeypatch.setattr(stored, "_ADAPTERS", tmp_path / "no adapters")
    leave_free(monkeypatch, 10**11)
    return Home(shutil.copytree(healthy, tmp_path / "a folder?#%"), children=())


def leave_free(monkeypatch, free_bytes):
    usage = shutil.disk_usage(".")._replace(free=free_bytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


def troubles(home, after_days=0):
    found = list(examine(home.folder, int(time.time() + after_days * DAY_S)))
    assert all(each.remedy for _, each in found if each.status != "ok")
    return [f"{each.status} {check}: {each.cause}" for check, each in found if each.status != "ok"]


def test_a_healthy_gateway_passes_and_is_left_as_it_was(home):
    before = digests(home.root)
    told = command("doctor", "--data", home.root)
    assert told["status"] == "ok"
    checks = "settings clock ports broker folder database disk models devices erasure backup"
    assert {each["check"] for each in told["findings"]} == set(checks.split())
    assert digests(home.root) == before


def test_a_missing_folder_is_not_made_and_a_file_is_a_failure(home):
    assert command("doctor", "--data", home.root / "none")["status"] == "warning"
    assert not (home.root / "none").exists()
    assert command("doctor", "--data", home.folder.database, status=1)["status"] == "failure"


def setting(line):
    return lambda home: home.folder.settings.write_text(line)


def open_up(home):
    home.root.chmod(0o755)
    home.folder.database.chmod(0o644)


def ruin_a_page(home):
    with home.folder.database.open("r+b") as file:
        file.seek(-8192, os.SEEK_END)
        file.write(b"\xff" * 8192)


def go_back_a_release(home):
    shutil.unpack_archive(Path(__file__).parent / "first_release" / "data.zip", home.root)


def damage_a_model(home):
    write_slot_model(home.root.with_name("model"), name="own")
    with Store.open(home.folder) as store:
        copy, _ = installed.install(store, home.root.with_name("model"), now_s=0)
    (copy.path(home.folder) / "own.onnx").write_bytes(b"rot")


def begin_an_erasure(home):
    with Store.open(home.folder) as store:
        erasing.erase(store, home.children()["Philippa"], "A test")


def pair_by_bluetooth(home):
    with Store.open(home.folder) as store, store.write() as connection:
        pair_address(connection, "philippa-watch", "A0:9E:1A:12:34:56")


@pytest.mark.parametrize(
    ("harm", "expected"),
    [
        (open_up, "failure folder: Other accounts can read"),
        (setting("raw_days = -1"), "failure settings: `raw_days`"),
        (setting("broker = 'nonsense'"), "failure broker: This could not be checked"),
        (setting("max_store_gb = 0.0001"), "warning disk: The database may use 100.0 kB"),
        (ruin_a_page, "failure database"),
        (lambda home: home.folder.database.write_text("rot" * 999), "failure database"),
        (
            lambda home: home.execute(text("UPDATE alembic_version SET version_num = '9999'")),
            "failure database: A newer",
        ),
        (go_back_a_release, "warning database: The database is an earlier release's"),
        (damage_a_model, "failure models: An installed model is damaged"),
        (begin_an_erasure, "warning erasure"),
        (pair_by_bluetooth, "failure bluetooth"),
        (lambda home: home.enrol("Ben"), "warning devices: Never heard: ben-watch."),
        (
            lambda home: home.execute(update(schema.devices).values(heard_s=time.time() - 7300)),
            "warning devices: Silent: philippa-watch (2 hours).",
        ),
        (
            lambda home: home.send([b"?", b"!"]),
            "warning devices: Frames ever refused as malformed: philippa-watch (2).",
        ),
        (lambda home: home.folder.last_backup.unlink(), "warning backup: No backup"),
        (lambda home: os.utime(home.folder.last_backup, (1e9, 1e9)), "warning backup: The last"),
        (lambda home: (home.root / "before-restore-1").mkdir(), "warning backup"),
    ],
)
def test_each_harm_gives_its_finding_and_no_other(home, harm, expected):
    harm(home)
    [found] = troubles(home)
    assert found.startswith(expected)


def test_a_port_in_use_and_a_broker_that_is_away(home, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("STILLWATCH_HTTP_PORT", str(taken.getsockname()[1]))
        monkeypatch.setenv("STILLWATCH_BROKER", f"mqtt://u:hush@127.0.0.1:{deaf.getsockname()[1]}")
        port, broker = troubles(home)
    assert port.startswith("failure ports")
    assert broker.startswith("failure broker")
    assert "hush" not in broker


def test_a_cluster_of_brokers_may_lack_a_node(home, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as up, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        urls = (f"mqtt://127.0.0.1:{each.getsockname()[1]}" for each in (deaf, up))
        monkeypatch.setenv("STILLWATCH_BROKER", ",".join(urls))
        [found] = troubles(home)
    assert found.startswith("warning broker")


def test_a_disk_that_is_full_or_soon_will_be(home, monkeypatch):
    leave_free(monkeypatch, 10**6)
    assert troubles(home)[0].startswith("failure disk")
    leave_free(monkeypatch, 2 * 10**9)
    monkeypatch.setattr(stored, "_RECORD_BYTES_PER_DAY", 10**8)
    assert troubles(home)[0].endswith("fill the disk in 20 days.")


def test_a_clock_that_went_back_or_was_never_set(home):
    assert troubles(home, -3) == [
        "warning clock: The clock has gone back by 3 days since a frame arrived."
    ]
    assert troubles(home, -19_000)[0].startswith("failure clock")


def test_a_certificate_is_watched_until_it_expires(home):
    generate_certificate(home.folder, ["localhost"])
    setting("lan = true\nlan_address = '127.0.0.1'\ntls_cert = 'tls/server.pem'")(home)
    assert troubles(home) == []
    assert troubles(home, 800)[0].startswith("warning certificate: The certificate expires in 19")
    assert troubles(home, 900)[0].startswith("failure certificate: The certificate expired")
    (home.root / "tls" / "server.pem").unlink()
    assert troubles(home)[0].startswith("failure certificate")


def test_an_outbox_that_stands_is_a_warning(home):
    with Store.open(home.folder) as store, store.write() as connection:
        join_hub(connection, UNUSED_LOGIN)
    assert troubles(home) == []
    assert troubles(home, 1)[-1].startswith("warning uplink: Entries that wait for the hub")


def test_a_hubs_folder_tells_of_its_cluster_database_and_sites(home, postgres, postgres_url):
    folder, nodes = DataFolder(home.root.with_name("hub")), local_nodes()
    create_hub(folder, nodes, postgres_url)
    config = HubConfig.read(folder)
    with config.store(folder) as store, store.write() as connection:
        add_site(connection, config, "north")

    def found(status):
        every = command("doctor", "--data", folder.root, status=status)["findings"]
        return [(each["check"], each["status"]) for each in every if each["status"] != "ok"]

    with socket.create_server(("127.0.0.1", nodes[0].port)):
        assert found(1) == [("cluster", "failure"), ("database", "warning")]
        with socket.create_server(("127.0.0.1", nodes[1].port)):
            assert found(0) == [("cluster", "warning"), ("database", "warning")]
            with postgres.down():
                assert found(1) == [("cluster", "warning"), ("database", "failure")]


def test_an_alias_leads_to_its_device_and_back(home):
    both = {"device": "philippa-watch", "alias": alias(home.folder.key(), "philippa-watch")}
    for wanted in both.values():
        assert command("doctor", "--device", wanted, "--data", home.root) == both
    with pytest.raises(BadInput, match="No enrolled device"):
        command("doctor", "--device", "d-00000000", "--data", home.root)


def test_a_check_that_lacks_a_library_is_a_finding():
    ((_, finding),) = examination.run_check("database", lambda: import_module("absent_driver"))
    assert finding.status == "failure"
    assert "without absent_driver" in finding.cause
