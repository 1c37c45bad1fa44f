"""The supervisor, with virtual devices behind the real BleakClient and the real service."""

import asyncio
import sys
from subprocess import check_output

import numpy as np
import pytest
from bleak import exc
from sqlalchemy import update
from sqlalchemy.exc import OperationalError

from stillwatch_bridge.samples import SECOND_NS
from stillwatch_edge.bluetooth import follower, link
from stillwatch_edge.bluetooth.radio import BluetoothUnavailable, Radio
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.store import schema
from stillwatch_edge.store.enrolment import add_device, add_wearer
from stillwatch_edge.store.roster import roster_changed
from tests.support import gateway as mqtt
from tests.support.bluetooth.bangle import Bangle, Espruino
from tests.support.bluetooth.home import Home, name_of, streaming
from tests.support.bluetooth.peripheral import Peripheral, until
from tests.support.bluetooth.sensors import Movesense, PineTime, PolarH10
from tests.support.days import ns

DAY_NS = 86400 * SECOND_NS


@pytest.fixture
def home(tmp_path, monkeypatch):
    return Home(tmp_path, monkeypatch, ns("2026-03-02T09:00:00+00:00"))


@pytest.fixture
def bangle(home):
    with Espruino() as espruino:
        yield home.enrol(Bangle(home.air, espruino.install()))


def in_service(home, scenario, **settings):
    async def run():
        async with home.serving(**settings) as service:
            return await scenario(service)

    return asyncio.run(run())


async def play(home, device, seconds):
    await streaming(device)
    await device.play(samples := home.wave(device, seconds))
    return samples


def assert_stored(home, device, *parts, unsent=0):
    t_ns, xyz = home.samples(device)
    true_ns, true_xyz = (np.concatenate([getattr(p, f) for p in parts]) for f in ("t_ns", "xyz"))
    assert 0 <= len(true_ns) - len(t_ns) <= unsent
    assert np.abs(xyz - true_xyz[: len(xyz)]).max() < 0.001
    assert np.abs(t_ns - true_ns[: len(xyz)]).max() < 0.45 * SECOND_NS


def test_devices_share_the_adapter_in_turn_and_are_stopped_cleanly(home):
    devices = [home.enrol(kind(home.air)) for kind in (PolarH10, Movesense, PineTime)]
    absent = home.enrol(PolarH10(home.air, is_in_range=False))
    Peripheral(home.air, name="Kettle\x1b[2J")

    async def scenario(service):
        await asyncio.gather(service.bluetooth.scan(0.1), streaming(*devices))
        played = [await play(home, device, 7.2) for device in devices]
        await until(lambda: all(home.status(each).battery_percent == 77 for each in devices))
        await home.problem(absent, "out of range")
        assert {home.status(each).state for each in devices} == {"streaming"}
        nearby = await service.bluetooth.scan(2)
        assert [(each.name, each.kind) for each in nearby] == [("Kettle[2J", None)]
        return played

    for device, samples in zip(devices, in_service(home, scenario), strict=True):
        assert_stored(home, device, samples)
        assert home.status(device).state == "off"
    assert [home.status(each).kind for each in devices] == ["Polar", "Movesense", "PineTime"]
    assert (devices[0].written[-1], devices[1].written[-1]) == (b"\3\2", b"\2\x63")
    assert home.air.most_at_once == 1


def test_reconnects_double_nothing_and_a_clock_step_moves_what_follows(home):
    polar = home.enrol(PolarH10(home.air, needs_pairing=True))

    async def scenario(_):
        parts = []
        for _ in range(4):
            parts.append(await play(home, polar, 7.2))
            await polar.leave()
            home.air.reach(home.air.now_ns + 5 * SECOND_NS)
            polar.set_clock(0)
            await polar.come_back()
        await until(lambda: len(home.samples(polar)[0]) == 4 * 360)
        assert_stored(home, polar, *parts)
        await streaming(polar)
        home.air.wall_error_ns = DAY_NS
        return await play(home, polar, 7.2)

    last = in_service(home, scenario)
    assert np.abs(home.samples(polar)[0][4 * 360 :] - DAY_NS - last.t_ns).max() < SECOND_NS / 2


def test_the_watchdog_ends_a_silent_link_but_not_a_still_pinetime(home, monkeypatch):
    monkeypatch.setattr(link, "NUDGE_S", 0.1)
    monkeypatch.setattr(link, "WATCHDOG_S", 3)
    silent, still = home.enrol(Movesense(home.air)), home.enrol(PineTime(home.air))

    async def scenario(_):
        await home.problem(silent, "sends no samples")
        await until(lambda: silent.connects >= 3)
        assert still.connects == 1

    in_service(home, scenario)


def test_a_device_that_cannot_stream_says_why(home):
    with Espruino() as espruino:
        cases = {
            "charger": PolarH10(home.air, is_charging=True),
            "1.15 or later": PineTime(home.air, firmware=b"1.14.1"),
            "watch install": Bangle(home.air, espruino),
            "no accelerometer": Peripheral(home.air),
        }

        async def scenario(_):
            for words, device in cases.items():
                await home.problem(home.enrol(device), words)

        in_service(home, scenario)


def test_the_roster_and_the_limit_on_links_are_followed_while_serving(home):
    first, second = PolarH10(home.air), Movesense(home.air)

    async def scenario(_):
        await asyncio.sleep(0.2)
        assert home.air.scans == 0
        await streaming(home.enrol(first))
        await home.problem(home.enrol(second), "bluetooth_max_links")
        with home.store.write() as connection:
            withdrawal = update(schema.wearers).filter_by(name=name_of(first))
            connection.execute(withdrawal.values(withdrawn_s=1))
            roster_changed(connection)
        await streaming(second)
        await until(lambda: first.connection is None and home.status(first).state == "off")
        assert not first.is_measuring

    in_service(home, scenario, bluetooth_max_links=1)


def test_without_an_adapter_mqtt_carries_on_and_retries_slow_down(home, monkeypatch):
    monkeypatch.setattr(follower, "LONGEST_RETRY_S", 60)
    polar, reasons = home.enrol(PolarH10(home.air)), exc.BleakBluetoothNotAvailableReason
    home.air.fault = exc.BleakBluetoothNotAvailableError("", reasons.NO_BLUETOOTH)
    with home.store.write() as connection:
        login = vars(add_device(connection, "m", add_wearer(connection, "m", "UTC", "A test")))

    def publish(port):
        with mqtt.Device(port, login) as device:
            device.deliver([mqtt.frame(np.zeros((50, 3)), home.air.now_ns, 50, 0)])

    async def scenario(service):
        await home.problem(polar, "Plug one in")
        await asyncio.to_thread(publish, service.broker.port)
        await asyncio.sleep(1)
        assert home.status(polar).state == "unavailable"
        assert 2 < home.air.scans < 15

    in_service(home, scenario)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("POWERED_OFF", "switched off"),
        ("DENIED_BY_USER", "may not use"),
        (exc.BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "may not use"),
        (PermissionError(13, "Permission denied"), "may not use"),
        (exc.BleakError("adapter 'hci9' not found"), "bluetooth_adapter"),
        (exc.BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "install bluez"),
    ],
)
def test_each_fault_of_the_adapter_has_its_remedy(home, fault, words):
    if isinstance(fault, str):
        fault = exc.BleakBluetoothNotAvailableError("", exc.BleakBluetoothNotAvailableReason[fault])
    home.air.fault = fault
    with pytest.raises(BluetoothUnavailable, match=words):
        asyncio.run(Radio().scan(1))


def test_a_watch_keeps_its_samples_while_the_store_fails(home, bangle, monkeypatch):
    def fail(*_):
        raise OperationalError("", None, OSError("disk full"))

    async def scenario(service):
        await streaming(bangle)
        samples = home.wave(bangle, 120)
        with monkeypatch.context() as patch:
            patch.setattr(Intake, "step", fail)
            await until(lambda: not service.gateway.is_storing)
            await bangle.play(samples[:500])
            assert b"ack(" not in b"".join(bangle.written)
            assert bangle.espruino.queue_files()
        await until(lambda: b"ack(" in b"".join(bangle.written))
        await bangle.play(samples[500:])
        await home.caught_up(bangle, len(samples))
        return samples

    assert_stored(home, bangle, in_service(home, scenario), unsent=36)


def test_a_backlog_is_dated_after_both_watch_and_gateway_restart(home, bangle):
    async def scenario():
        samples = home.wave(bangle, 360)
        async with home.serving():
            await streaming(bangle)
            await bangle.play(samples[:500])
        await until(lambda: bangle.connection is None)
        await bangle.play(samples[500:2000])
        bangle.espruino("load")
        bangle.espruino("setClock", 10**12)
        home.air.booted_ns += 1000 * SECOND_NS
        async with home.serving():
            await streaming(bangle)
            await bangle.play(samples[2000:])
            await home.caught_up(bangle, len(samples))
        return samples

    assert_stored(home, bangle, asyncio.run(scenario()), unsent=36)


def test_what_a_watch_recorded_before_consent_is_freed_and_not_stored(home):
    async def scenario(_):
        await bangle.play(home.wave(bangle, 90))
        assert bangle.espruino.queue_files()
        home.air.reach(home.air.now_ns + 2 * SECOND_NS)
        bangle.espruino("reach", bangle.clock_at(home.air.now_ns) / 1e6)
        home.enrol(bangle)
        samples = await play(home, bangle, 60)
        await home.caught_up(bangle, len(samples))
        return samples

    with Espruino() as espruino:
        bangle = Bangle(home.air, espruino.install())
        assert_stored(home, bangle, in_service(home, scenario), unsent=36)
        assert not espruino.queue_files()


def test_a_gateway_in_1970_waits_for_its_clock(home):
    polar, home.air.wall_error_ns = home.enrol(PolarH10(home.air)), -home.air.now_ns

    async def scenario(_):
        await home.problem(polar, "clock is not set")
        home.air.wall_error_ns = 0
        return await play(home, polar, 7.2)

    assert_stored(home, polar, in_service(home, scenario))


WITHOUT_BLUETOOTH = """
import asyncio, pathlib, sys
from stillwatch_edge.service import DataFolder, Settings, running_service

async def serve():
    folder, settings = DataFolder(pathlib.Path(sys.argv[1])), Settings(mqtt_port=sys.argv[2])
    async with running_service(folder, settings) as service:
        await service.mqtt.subscribed()

asyncio.run(serve())
print("bleak" in sys.modules)
"""


def test_a_gateway_without_bluetooth_devices_never_imports_bleak(tmp_path):
    command = [sys.executable, "-c", WITHOUT_BLUETOOTH, tmp_path, str(mqtt.free_port())]
    assert check_output(command, text=True) == "False\n"
