"""Real nodes, workers, PostgreSQL and gateways fail, and the hub ends as if none had."""

import signal
from contextlib import ExitStack

import pytest
from sqlalchemy import select, text

pytest.importorskip("nats", reason="needs the extra `hub`")

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.store.enrolment import add_device
from stillwatch_edge.store.hub_schema import sites
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import find_wearer
from stillwatch_edge.uplink.forwarder import Forwarder
from tests.support.days import ns, replayed, simulated
from tests.support.gateway import Device, Serve, eventually, frames
from tests.support.hub import (
    HubProcess,
    depth,
    enrol,
    held_by,
    in_thread,
    live_a_day,
    minute_row,
    put_minutes,
    running_hub,
    status,
)

WAITING_FOR_A_LOCK = text(
    "SELECT count(*) FROM pg_stat_activity "
    "WHERE wait_event_type = 'Lock' AND datname = current_database()"
)


@pytest.fixture(scope="module")
def hub(postgres, tmp_path_factory):
    root = tmp_path_factory.mktemp("faults") / "hub"
    with postgres.database() as url, running_hub(root, url) as hub, HubProcess(root) as worker:
        hub.worker = worker.start()
        yield hub


class School:
    """A site whose gateway lives the same days in every test."""

    def __init__(self, hub, root, name):
        self.hub, self.name, self.stack = hub, name, ExitStack()
        self.gateway = self.stack.enter_context(Store.open(DataFolder(root)))
        self.ada = enrol(self.gateway, "Ada")
        hub.add_site(name, self.gateway)

    def __enter__(self):
        self.stack.enter_context(in_thread(Forwarder(self.gateway, poll_s=0.05)))
        self.hub.catch_up(self.gateway)
        return self

    def __exit__(self, *error):
        self.stack.__exit__(*error)

    def live(self, *days):
        """Each day corrects the last hour of the day before."""
        for day in days:
            put_minutes(self.gateway, self.ada, range(1440 * day - 60, 1440 * (day + 1)), day / 10)
            live_a_day(self.gateway, self.ada, 2 + day)

    def at_hub(self):
        self.hub.catch_up(self.gateway)
        held = held_by(self.hub.store, self.name)
        assert held == held_by(self.gateway)
        del held["consents"]  # dated by the clock
        return {table: [row[1:] for row in rows] for table, rows in held.items()}


@pytest.fixture(scope="module")
def undisturbed(hub, tmp_path_factory):
    with School(hub, tmp_path_factory.mktemp("calm"), "calm") as school:
        school.live(*range(7))
        held = school.at_hub()
    assert len(held["prompts"]) == 7
    assert len(held["minutes"]) > 7 * 1440
    return held


@pytest.fixture
def school(hub, undisturbed, tmp_path):
    with School(hub, tmp_path, tmp_path.name[5:].lower()) as school:
        yield school


def test_the_streams_leader_is_lost(hub, school, undisturbed):
    leader = hub.stream().cluster.leader
    school.live(0, 1, 2)
    hub.cluster.kill(leader)
    try:
        school.live(3, 4, 5, 6)
        assert school.at_hub() == undisturbed
        assert hub.stream().cluster.leader != leader
    finally:
        hub.cluster.start(leader)


def test_a_worker_is_killed_amid_a_transaction(hub, school, undisturbed):
    def is_stuck():
        with hub.store.read() as connection:
            return connection.scalar(WAITING_FOR_A_LOCK)

    with hub.store.write(alone=False) as connection:
        connection.execute(text("LOCK TABLE prompts"))
        school.live(0, 1, 2)
        eventually(is_stuck)
        assert hub.worker.stop(signal.SIGKILL) == -signal.SIGKILL
    school.live(3, 4, 5, 6)
    hub.worker.start()
    assert school.at_hub() == undisturbed


def test_postgresql_is_down_for_a_while(hub, postgres, school, undisturbed):
    school.live(0, 1)
    with postgres.down(crash=True):
        school.live(2, 3, 4, 5)
        eventually(lambda: depth(school.gateway) == 0 and not hub.worker.is_healthy())
        eventually(lambda: "cannot be written" in hub.worker.log())
        assert hub.stream().state.messages > 0
    school.live(6)
    assert school.at_hub() == undisturbed
    assert "Ada" not in hub.worker.log()
    with hub.store.read() as connection:
        assert not any(connection.scalars(select(sites.c.refused)))


def test_a_site_is_cut_off_for_a_week(hub, school, undisturbed):
    for node in hub.cluster.nodes:
        hub.cluster.kill(node.name)
    try:
        school.live(*range(7))
        eventually(lambda: "No node of the hub answers" in (status(school.gateway).problem or ""))
        assert 0 < depth(school.gateway) < len(undisturbed["minutes"]) / 10
    finally:
        for node in hub.cluster.nodes:
            hub.cluster.start(node.name)
    assert school.at_hub() == undisturbed


def test_a_gateway_is_killed_between_sending_and_striking_off(hub, tmp_path):
    start = "2026-03-02T15:00:00Z"
    samples = simulated(start, ("calm", 20), ("restless", 12), ("calm", 2.7))
    payloads = frames(samples.xyz, ns(start), 25, frame_s=30)
    expected = [record.as_dict() for record in replayed(samples, tz="America/Chicago")]
    assert [record["type"] for record in expected].count("prompt") == 1

    def at_hub():
        with hub.store.read() as connection:
            records = read_records(connection, find_wearer(connection, "Ada (killed)").id)
            return [record.as_dict() for record in records]

    with Serve(tmp_path / "data") as serve, Store.open(DataFolder(serve.folder)) as gateway:
        ada, ben = enrol(gateway, "Ada"), enrol(gateway, "Ben")
        with gateway.write() as connection:
            login = vars(add_device(connection, "d1", ada))
        hub.add_site("killed", gateway)
        serve.start()
        with Device(serve.mqtt_port, login) as device:
            device.deliver(payloads[:-4])
            hub.catch_up(gateway)
            before = len(held_by(hub.store, "killed")["minutes"])
            with gateway.write() as connection:
                serve.process.send_signal(signal.SIGSTOP)
                upsert(connection, schema.minutes, [minute_row(ben.id, n) for n in range(6000)])
            with gateway.write():  # so the gateway can send, but cannot strike off
                serve.process.send_signal(signal.SIGCONT)
                eventually(lambda: len(held_by(hub.store, "killed")["minutes"]) > before + 1000)
                serve.stop(signal.SIGKILL)
            assert depth(gateway) > 0
            serve.start()
            device.deliver(payloads)
            eventually(lambda: at_hub()[-3:] == expected[-3:])
        hub.catch_up(gateway)
        assert at_hub() == expected
        assert held_by(hub.store, "killed") == held_by(gateway)
