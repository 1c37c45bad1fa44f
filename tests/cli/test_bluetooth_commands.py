"""`scan`, `watch` and `enroll --address`, with virtual devices on the air."""

import json

import pytest
from typer.testing import CliRunner

from stillwatch.main import app
from stillwatch_bridge.ble.banglejs_setup import app_source
from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.bluetooth import radio
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.bluetooth import link_statuses
from stillwatch_edge.store.database import Store
from tests.support import gateway
from tests.support.bluetooth.air import Air
from tests.support.bluetooth.bangle import Bangle, Espruino
from tests.support.bluetooth.peripheral import Peripheral
from tests.support.bluetooth.sensors import PineTime, PolarH10

ADDRESS = "A0:9E:1A:12:34:56"
WEARER = ("--wearer", "w1", "--tz", "UTC", "--consent", "A test")


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(radio, "SEARCH_S", 2)
    return Air(0).install(monkeypatch.setattr)


@pytest.fixture
def espruino():
    with Espruino() as espruino:
        yield espruino


@pytest.fixture
def run(tmp_path):
    def run(*args):
        words = [*map(str, args), "--data", str(tmp_path / "data")]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return run


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("flags", [(), ("--all",)])
def test_scan_lists_the_nearest_first(air, run, flags):
    PolarH10(air, rssi=-80), PineTime(air, rssi=-40), Peripheral(air, rssi=-90)
    listed = lines(run("scan", "--seconds", 2, "--json", *flags))
    assert [each["kind"] for each in listed] == ["PineTime", "Polar", *[None] * len(flags)]
    assert listed[0] == {
        **{"address": "F0:00:00:00:00:02", "name": "InfiniTime"},
        **{"kind": "PineTime", "rssi_dbm": -40},
    }


def test_scan_without_a_bluetooth_service_says_what_to_do(tmp_path):
    no_bus = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    done = gateway.run("scan", "--data", tmp_path, status=1, env=no_bus)
    assert "install bluez" in done.stderr
    assert "Traceback" not in done.stderr


def test_watch_install_finds_the_watch_and_starts_the_app(air, espruino, run):
    watch, _ = Bangle(air, espruino), PolarH10(air)
    assert watch.address in run("watch", "install").stderr
    assert list(espruino("files")) == ["stillwatch.boot.js"]
    assert espruino("read", "stillwatch.boot.js").encode() == app_source()


def test_watch_remove_leaves_no_samples(air, espruino, run):
    espruino.install()("feel", [[n * 80, 0, 0, 1] for n in range(500)])
    assert espruino.queue_files()
    run("watch", "remove", "--address", Bangle(air, espruino).address)
    espruino("load")
    assert espruino("files") == {}


@pytest.mark.parametrize(
    ("change", "words"),
    [(("setHardware", 1), "not a Bangle.js 2"), (("setFlash", 99), "Free some")],
)
def test_an_install_that_cannot_work_leaves_nothing_behind(air, espruino, run, change, words):
    espruino(*change)
    with pytest.raises(StillwatchError, match=words):
        run("watch", "install", "--address", Bangle(air, espruino).address)
    assert espruino("files") == {}


def test_watch_install_does_not_choose_between_watches(air, espruino, run):
    Bangle(air, espruino), Bangle(air, espruino)
    with pytest.raises(BadInput, match="--address"):
        run("watch", "install")


def test_enroll_takes_an_address_in_any_spelling_and_keeps_it(run):
    spellings = [
        ("--address", "a0-9e-1a-12-34-56"),
        ("--address", "A09E1A123456"),
        ("--device", ADDRESS.lower()),
        ("--device", "ble-a09e1a123456"),
    ]
    for flags in spellings:
        [printed] = lines(run("enroll", *WEARER, *flags, "--json"))
        assert (printed["device"], printed["address"]) == ("ble-a09e1a123456", ADDRESS)
    assert "password" not in run("enroll", *WEARER, "--address", ADDRESS).output
    with pytest.raises(BadInput, match="already that of the device"):
        run("enroll", *WEARER, "--device", "other", "--address", ADDRESS)
    with pytest.raises(BadInput, match="no Bluetooth address"):
        run("enroll", *WEARER, "--address", "A0:9E")


def test_a_roster_gives_bluetooth_addresses_apart_from_home_addresses(run, tmp_path):
    roster = tmp_path / "roster.csv"
    roster.write_text(f"wearer,device,address,Bluetooth address\na,d1,Town,{ADDRESS}\nb,d2,Town,\n")
    run("enroll", roster, *WEARER[2:])
    with Store.open(DataFolder(tmp_path / "data")) as store, store.read() as connection:
        assert {name: link.address for name, link in link_statuses(connection).items()} == {
            "d1": ADDRESS
        }
