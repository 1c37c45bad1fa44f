"""The gateway's client against real brokers."""

from contextlib import ExitStack

import pytest

from tests.support.gateway import Device, eventually
from tests.support.mosquitto import mosquitto
from tests.support.service import Running, own_frames

TOPIC = "stillwatch/v1/ada/accel"


@pytest.fixture(params=["embedded", "mosquitto"])
def gateway(request, tmp_path):
    running = Running(tmp_path / "data")
    [running.login] = running.enroll("ada")
    with ExitStack() as stack:
        if request.param == "mosquitto":
            passwords = {"gateway": "secret", "ada": running.login["password"]}
            running.port = stack.enter_context(mosquitto(tmp_path, passwords))
            running.broker = f"mqtt://gateway:secret@127.0.0.1:{running.port}"
        yield running


def test_frames_of_every_qos_retained_or_behind_a_huge_one_are_stored_once(gateway):
    sent = own_frames(0, 60)
    with gateway, Device(gateway.port, gateway.login) as device:
        for seq, payload in enumerate(sent[:59]):
            device.client.publish(TOPIC, payload, qos=seq % 3, retain=seq == 31)
            if seq == 20:
                device.publish([bytes(5_000_000)])
        eventually(lambda: device.acked == {1: 58})
    with gateway, Device(gateway.port, gateway.login) as device:
        device.publish(sent[59:])
        eventually(lambda: device.acked == {1: 59})
    assert gateway.stored() == sorted(sent)
    assert "oversized" in gateway.column("incidents", "reason")


def test_a_backlog_sent_all_at_once_and_never_again_is_stored(tmp_path):
    gateway, sent = Running(tmp_path / "data"), own_frames(0, 3000)
    [login] = gateway.enroll("ada")
    with gateway, Device(gateway.port, login) as device:
        with gateway.service.gateway.store.write():  # a stall, so that the backlog builds up
            device.publish(sent)
            eventually(lambda: gateway.service.mqtt.overflow.size_bytes)
        eventually(lambda: device.acked == {1: 2999})
        eventually(lambda: not gateway.service.mqtt.overflow.size_bytes)
    assert gateway.stored() == sorted(sent)
