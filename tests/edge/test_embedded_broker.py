"""The embedded broker's storage stays bounded, and it mends itself."""

import asyncio
import logging
import resource
import sys

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stillwatch_edge.mqtt import broker, broker_queue
from stillwatch_edge.mqtt.admission import Admission
from stillwatch_edge.mqtt.broker import EmbeddedBroker, wait_for_logins
from stillwatch_edge.mqtt.broker_process import BrokerProcess
from stillwatch_edge.mqtt.broker_queue import LIMITS, BrokerQueue
from stillwatch_edge.mqtt.broker_storage import QUEUE, BrokerStorage
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import roster_changed, roster_revision
from tests.support.gateway import Device, eventually
from tests.support.service import Running, own_frames

FRAMES = own_frames(0, 120)
MB = 1024 * 1024


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    running = Running(tmp_path / "data")
    [running.login] = running.enroll("ada")
    running.storage, running.boundings = BrokerStorage(running.folder.broker), []
    bound = BrokerQueue.bound

    async def note(queue):
        await bound(queue)
        running.boundings.append(queue)

    monkeypatch.setattr(BrokerQueue, "bound", note)
    monkeypatch.setattr(broker, "_TRIM_EVERY_S", 0.5)
    monkeypatch.setattr(broker, "_TEND_EVERY_S", 0.5)
    return running


def queue_state(gateway):
    return asyncio.run(gateway.boundings[-1]._state(QUEUE))


def test_the_broker_forgets_what_the_gateway_has_stored(gateway):
    with gateway, Device(gateway.port, gateway.login) as device:
        eventually(lambda: gateway.boundings)
        device.deliver(FRAMES)
        eventually(lambda: queue_state(gateway)["messages"] == 0)
        assert queue_state(gateway)["last_seq"] >= len(FRAMES)
        assert gateway.storage.queue_bytes() < len(FRAMES[0])


def test_with_the_gateway_away_the_queue_fills_to_its_limit_and_no_further(gateway, monkeypatch):
    monkeypatch.setitem(LIMITS[QUEUE], "max_bytes", MB)
    with gateway:
        eventually(lambda: gateway.boundings)

    def flood():
        with Device(gateway.port, gateway.login) as device:
            device.publish(FRAMES[:60])[-1].wait_for_publish(60)
            device.publish([bytes(20_000)] * 200)
            eventually(lambda: len(device.answers) > 1)  # it was cut off, and has come back

    async def broker_alone():
        with Store.open(gateway.folder) as store:
            async with EmbeddedBroker(store, Settings(mqtt_port=gateway.port)):
                await asyncio.to_thread(flood)

    asyncio.run(broker_alone())
    assert 0.9 * MB < gateway.storage.queue_bytes() <= MB
    with gateway:
        eventually(lambda: gateway.stored() == sorted(FRAMES[:60]))
        eventually(lambda: gateway.storage.queue_bytes() < MB / 2)
        with Device(gateway.port, gateway.login) as device:
            device.deliver(FRAMES)


def test_sessions_that_never_return_are_cleared_and_no_frame_with_them(gateway, monkeypatch):
    monkeypatch.setattr(broker_queue, "_SPARE_SUBSCRIPTIONS", 5)
    with gateway, Device(gateway.port, gateway.login) as device:
        device.publish(FRAMES[:60])[-1].wait_for_publish(60)
        for number in range(6):
            client = Client(CallbackAPIVersion.VERSION2, f"once-{number}", clean_session=False)
            client.username_pw_set("ada", gateway.login["password"])
            client.on_subscribe = lambda client, *_: client.disconnect()
            client.connect("127.0.0.1", gateway.port)
            client.subscribe("stillwatch/v1/ada/ack", qos=1)
            client.loop_forever()
        eventually(lambda: len(gateway.boundings) == 2)
        assert queue_state(gateway)["consumer_count"] <= 2
        assert gateway.stored() == sorted(FRAMES[:60])
        device.deliver(FRAMES)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")
def test_a_broker_that_could_not_write_comes_back_once_there_is_room(gateway, monkeypatch, caplog):
    asked = []
    monkeypatch.setattr(BrokerStorage, "has_room", lambda _: asked.append(1) or len(asked) > 2)
    with gateway, Device(gateway.port, gateway.login) as device:
        device.deliver(FRAMES[:30])
        pid = int((gateway.folder.broker / "broker.lock").read_text())
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, 1))
        device.deliver(FRAMES)
    assert len(asked) == 3
    assert caplog.text.count("could not write to the disk") == 1
    assert gateway.stored() == sorted(FRAMES)


def test_a_device_that_outruns_the_broker_is_shut_out_for_a_while(gateway, monkeypatch, caplog):
    for module in (broker, broker_queue):
        monkeypatch.setattr(module, "FLOOD_FRAMES", 300)
    monkeypatch.setattr(broker, "_SHUT_OUT_S", 3)
    [other], flood = gateway.enroll("bo"), own_frames(1, 1500)
    with gateway, Device(gateway.port, gateway.login) as calm, Device(gateway.port, other) as noisy:
        eventually(lambda: gateway.boundings)
        with monkeypatch.context() as stalled:
            stalled.setattr(Admission, "is_full", True)
            calm.publish(FRAMES[:1])
            eventually(lambda: calm.acked)
            calm.publish(FRAMES[1:])[-1].wait_for_publish(60)
            noisy.publish(flood)
            eventually(lambda: len(noisy.answers) > 1)
        eventually(lambda: calm.acked == {1: len(FRAMES) - 1})
        noisy.deliver(flood)
        assert len(calm.answers) == 1
    assert "floods the broker" in caplog.text
    assert gateway.stored() == sorted(FRAMES + flood)


def test_a_change_is_seen_on_request_and_costs_no_reload_if_no_login_differs(gateway, monkeypatch):
    monkeypatch.setattr(broker, "_TEND_EVERY_S", 3600)
    with gateway, Store.open(gateway.folder) as store:
        eventually(lambda: gateway.boundings)
        monkeypatch.setattr(BrokerProcess, "reload", None)
        with store.write() as connection:
            roster_changed(connection)
            revision = roster_revision(connection)
        assert wait_for_logins(gateway.folder, revision, timeout_s=120)


def test_the_brokers_complaints_are_few_and_a_client_cannot_fake_a_failure(tmp_path, caplog):
    process, head = BrokerProcess(tmp_path / "nats.conf"), "[7] 2026/03/02 15:00:00.1 [ERR] "
    for _ in range(500):
        process._take_log_line(head + '127.0.0.1:1 - mid:9 - "[INF] Critical write error" - no')
    assert not process.has_failed_to_write
    assert 0 < len([r for r in caplog.records if r.levelno == logging.WARNING]) <= 20
