"""Several gateways on one broker, each with its own devices."""

import logging
import signal
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from stillwatch.main import app
from stillwatch_bridge.errors import BadInput
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.source import MqttSource
from stillwatch_edge.store.enrolment import remove_device
from tests.support.cluster import Cluster, free_ports
from tests.support.gateway import Device, eventually
from tests.support.mosquitto import ACL, mosquitto
from tests.support.service import Running, own_frames

SITES = ("north", "south")
FRAMES = {site: own_frames(seed, 90) for seed, site in enumerate(SITES)}


class ClusterDevice(Device):
    """Subscribes at QoS 0, since a cluster may refuse QoS 1 while it chooses a leader."""

    def _on_connect(self, client, _, __, reason, ___):
        if not reason.is_failure:
            client.subscribe(f"stillwatch/v1/{self.name}/ack", qos=0)


def printed_logins(gateway, *flags):
    arguments = ["logins", "--data", str(gateway.folder.root), *flags]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


@pytest.fixture
def gateways(tmp_path):
    both = {site: Running(tmp_path / site) for site in SITES}
    for site, gateway in both.items():
        [gateway.login] = gateway.enroll(f"{site}-1")
    return both


@pytest.fixture
def received(monkeypatch):
    """The topics that reach each gateway's socket."""
    topics, take = {site: set() for site in SITES}, MqttSource._take

    def note(source, messages):
        topics[source._gateway.store.folder.root.name].update(topic for topic, *_ in messages)
        take(source, messages)

    monkeypatch.setattr(MqttSource, "_take", note)
    return topics


def assert_each_has_only_its_own(gateways, caplog):
    for site, gateway in gateways.items():
        assert gateway.stored() == sorted(FRAMES[site])
        assert set(gateway.column("incidents", "reason")) <= {"repeat"}
    assert [line for line in caplog.messages if "evice" in line] == []


@pytest.mark.parametrize("has_own_rules", [False, True])
def test_two_gateways_on_mosquitto(tmp_path, gateways, received, caplog, has_own_rules):
    passwords = {each.login["username"]: each.login["password"] for each in gateways.values()}
    names = {site: site if has_own_rules else "gateway" for site in SITES}
    rules = "".join(
        printed_logins(gateway, "--mosquitto", "--broker", f"mqtt://{site}@127.0.0.1")
        for site, gateway in gateways.items()
    )
    passwords |= dict.fromkeys(names.values(), "secret")
    with ExitStack() as stack:
        port = stack.enter_context(mosquitto(tmp_path, passwords, rules if has_own_rules else ACL))
        for site, gateway in gateways.items():
            gateway.broker = f"mqtt://{names[site]}:secret@127.0.0.1:{port}"
            stack.enter_context(gateway)
        for site, gateway in gateways.items():
            with Device(port, gateway.login) as device:
                device.deliver(FRAMES[site])
    assert_each_has_only_its_own(gateways, caplog)
    assert [len(topics) for topics in received.values()] == [1 if has_own_rules else 2] * 2


def test_a_device_is_ours_from_its_enrolment_until_its_removal(tmp_path, gateways, monkeypatch):
    monkeypatch.setattr("stillwatch_edge.mqtt.source._ROSTER_LASTS_S", 0)
    gateway, late = gateways["north"], {"device": "late", "username": "late", "password": "pw"}
    with mosquitto(tmp_path, {"gateway": "secret", "late": "pw"}) as port:
        gateway.broker = f"mqtt://gateway:secret@127.0.0.1:{port}"
        with gateway, Device(port, late) as device:
            device.publish([b"not yet enrolled"])[-1].wait_for_publish(60)
            gateway.enroll("late")
            device.publish(FRAMES["north"])
            eventually(lambda: device.acked == {1: 89})
            with gateway.service.gateway.store.write() as connection:
                remove_device(connection, "late")
            device.publish(FRAMES["south"])[-1].wait_for_publish(60)
    assert "unknown_device" not in gateway.column("incidents", "reason")


def test_two_gateways_outlive_the_node_that_they_use(tmp_path, gateways, received, caplog):
    caplog.set_level(logging.INFO, "stillwatch.mqtt")
    ports = dict(zip(("node-1", "node-2", "node-3"), free_ports(3), strict=True))
    others = "".join(f",mqtt://127.0.0.1:{ports[name]}" for name in ("node-2", "node-3"))
    for site, gateway in gateways.items():
        gateway.broker = f"mqtt://{site}:secret@127.0.0.1:{ports['node-1']}{others}"
        (tmp_path / f"{site}.conf").write_text(printed_logins(gateway, "--broker", gateway.broker))

    def listener(node):
        mqtt = {"host": node.host, "port": ports[node.name], "stream_replicas": 3, "ack_wait": "5s"}
        return {"mqtt": mqtt, "accounts": "INCLUDES"}

    cluster = Cluster.configured(tmp_path, listener)
    includes = "{\n" + "".join(f"include ../{site}.conf\n" for site in SITES) + "}"
    for config in tmp_path.glob("node-*/nats.conf"):
        config.write_text(config.read_text().replace('"INCLUDES"', includes))
    with cluster, gateways["north"], gateways["south"], ExitStack() as stack:
        devices = {
            site: stack.enter_context(ClusterDevice(ports["node-3"], gateway.login))
            for site, gateway in gateways.items()
        }
        for site, device in devices.items():
            device.deliver(FRAMES[site][:30])
            device.publish(FRAMES[site][30:60])
        cluster.kill("node-1")
        for site, device in devices.items():
            device.deliver(FRAMES[site])

        [late] = gateways["north"].enroll("late")
        account = printed_logins(gateways["north"], "--broker", gateways["north"].broker)
        (tmp_path / "north.conf").write_text(account)
        cluster.processes["node-3"].send_signal(signal.SIGHUP)
        eventually(lambda: "Reloaded server" in cluster.log("node-3"))
        with ClusterDevice(ports["node-3"], late) as device:
            assert not device.answers[0].is_failure
    assert_each_has_only_its_own(gateways, caplog)
    assert received == {site: {f"stillwatch/v1/{site}-1/accel"} for site in SITES}
    assert "secret" not in account + caplog.text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--broker"),
        (["--broker", "mqtt://127.0.0.1"], "user name"),
        (["--broker", "mqtt://a%22%0Ab:secret@127.0.0.1"], "user name"),
        (["--broker", "mqtt://north@127.0.0.1"], "password"),
        (["--broker", "mqtt://north-1:secret@127.0.0.1"], "another name"),
    ],
)
def test_logins_names_what_it_lacks(gateways, flags, cause):
    with pytest.raises(BadInput, match=cause):
        printed_logins(gateways["north"], *flags)


def test_a_clusters_urls_share_the_first_login():
    address = BrokerAddress.parse("mqtt://u:a,b@one, mqtts://two,mqtt://v:c@three:1")
    assert [(str(node), node.username, node.password) for node in address.nodes] == [
        ("mqtt://one:1883", "u", "a,b"),
        ("mqtts://two:8883", "u", "a,b"),
        ("mqtt://three:1", "v", "c"),
    ]
    for urls in ("mqtt://one,two", "mqtt://one:1,two:2", "mqtt://one,http://two"):
        with pytest.raises(BadInput, match="commas"):
            BrokerAddress.parse(urls)
