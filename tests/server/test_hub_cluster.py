"""Logins, limits and versions, on a real cluster with the forwarder and worker in this process."""

import asyncio
import shutil

import pytest
from sqlalchemy import select

pytest.importorskip("nats", reason="needs the extra `hub`")
pytest.importorskip("psycopg", reason="needs the extra `hub`")

from prometheus_client import REGISTRY

from stillwatch_edge.erasing import erase
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import withdraw_consent
from stillwatch_edge.store.hub_schema import site_cards, sites
from stillwatch_edge.uplink.forwarder import Forwarder
from stillwatch_edge.uplink.kinds import records_subject
from stillwatch_edge.uplink.link import LinkFailed, check_login, connected
from stillwatch_edge.uplink.membership import join_hub
from stillwatch_models.scoring import load_models
from stillwatch_server.hub.sites import add_site, publish_logins, revoke_site
from stillwatch_server.hub.stream import STREAM, ensure_stream
from stillwatch_server.hub.worker import Worker
from tests.support.gateway import eventually
from tests.support.hub import (
    UNUSED_LOGIN,
    depth,
    enrol,
    held_by,
    in_thread,
    live_a_day,
    message,
    put_minutes,
    refusal_by,
    running_hub,
    status,
)


@pytest.fixture(scope="module")
def hub(postgres, tmp_path_factory):
    with postgres.database() as url, running_hub(tmp_path_factory.mktemp("hub"), url) as hub:
        yield hub


@pytest.fixture
def gateway(tmp_path):
    with Store.open(DataFolder(tmp_path / "gateway")) as store:
        yield store


def forwarding(gateway):
    return in_thread(Forwarder(gateway, poll_s=0.05))


def working(hub):
    return in_thread(Worker(hub.store, hub.config))


def problem_of(gateway):
    return status(gateway).problem or ""


def test_records_cards_withdrawal_and_erasure_reach_the_hub(hub, gateway):
    ada, ben = enrol(gateway, "Ada"), enrol(gateway, "Ben")
    live_a_day(gateway, ada)
    before = REGISTRY.get_sample_value("stillwatch_hub_records_total")
    with forwarding(gateway), working(hub):
        hub.add_site("north", gateway)
        live_a_day(gateway, ben)
        hub.catch_up(gateway)
        assert held_by(hub.store, "north") == held_by(gateway)
        assert REGISTRY.get_sample_value("stillwatch_hub_records_total") >= before + 180
        with gateway.write() as connection:
            withdraw_consent(connection, ada)
        erase(gateway, ben, "A test")
        hub.catch_up(gateway)
    held = held_by(hub.store, "north")
    assert held == held_by(gateway)
    assert [(name, bool(withdrawn_s)) for _, name, *_, withdrawn_s in held["wearers"]] == [
        ("Ada", True)
    ]
    with hub.store.read() as connection:
        cards = select(site_cards.c.name).join(sites).where(sites.c.name == "north")
        assert load_models().risk.versioned_name in connection.scalars(cards).all()


@pytest.mark.parametrize(
    ("verb", "subject"),
    [
        ("publish", records_subject("other")),
        ("publish", f"$JS.API.STREAM.INFO.{STREAM}"),
        ("publish", "stillwatch.replies.other.1"),
        ("subscribe", records_subject("other")),
        ("subscribe", "stillwatch.replies.other.>"),
        ("subscribe", ">"),
    ],
)
def test_the_broker_keeps_a_site_to_its_own_subject(hub, verb, subject):
    login, last = hub.add_site("nosy"), hub.stream().state.last_seq

    async def attempt():
        async with connected(login) as client:
            await getattr(client, verb)(subject)
            await client.flush()
            await client.flush()
            return str(client.last_error)

    assert "permissions violation" in asyncio.run(attempt())
    assert hub.stream().state.last_seq == last


def test_a_revoked_site_is_cut_off_and_carries_on_with_a_new_login(hub, gateway):
    ada, old = enrol(gateway, "Ada"), hub.add_site("east", gateway)
    with forwarding(gateway), working(hub):
        hub.catch_up(gateway)
        with hub.store.write() as connection:
            revoke_site(connection, "east")
        publish_logins(hub.store, hub.config)
        eventually(lambda: "refuses this login" in problem_of(gateway))
        put_minutes(gateway, ada, [0])
        with hub.store.write() as connection:  # the worker tells the cluster
            new = add_site(connection, hub.config, "east")
        with gateway.write() as connection:
            join_hub(connection, new)
        hub.catch_up(gateway)
        eventually(lambda: not problem_of(gateway))
    assert held_by(hub.store, "east") == held_by(gateway)
    with pytest.raises(LinkFailed, match="refuses this login"):
        asyncio.run(check_login(old))


def test_a_node_that_missed_a_revocation_learns_of_it(hub):
    login, node = hub.add_site("west"), hub.cluster.nodes[2]
    hub.cluster.kill(node.name)
    with hub.store.write() as connection:
        revoke_site(connection, "west")
    publish_logins(hub.store, hub.config)
    hub.cluster.start(node.name)
    eventually(lambda: "refuses this login" in refusal_by(node, login))


def test_a_cluster_with_another_certificate_is_not_trusted(hub):
    login = hub.add_site("wary").model_copy(update={"certificate": UNUSED_LOGIN.certificate})
    with pytest.raises(LinkFailed, match="certificate"):
        asyncio.run(check_login(login))


def test_a_full_queue_refuses_one_site_and_loses_nothing(hub, gateway):
    def limit(count):
        config = hub.stream().config.evolve(max_msgs_per_subject=count)
        hub.ask(lambda jetstream: jetstream.update_stream(config))

    async def publish(login):
        async with connected(login) as client:
            await client.jetstream().publish(records_subject(login.site), message(0))

    put_minutes(gateway, enrol(gateway, "Ada"), range(9000))
    hub.add_site("busy", gateway)
    limit(6)
    with forwarding(gateway):
        eventually(lambda: "queue is full" in problem_of(gateway))
        assert depth(gateway)
        asyncio.run(publish(hub.add_site("quiet")))
        with working(hub):
            limit(1000)
            hub.catch_up(gateway)
    assert held_by(hub.store, "busy") == held_by(gateway)


def test_a_restored_gateway_wins_and_mixes_up_no_child(hub, gateway, tmp_path):
    ada, cy = enrol(gateway, "Ada"), enrol(gateway, "Cy")
    hub.add_site("south", gateway)
    gateway.engine.dispose()
    backup = DataFolder(shutil.copytree(gateway.folder.root, tmp_path / "backup"))
    with working(hub):
        with forwarding(gateway):
            ben = enrol(gateway, "Ben")
            erase(gateway, cy, "A test")
            put_minutes(gateway, ben, [0], 0.2)
            put_minutes(gateway, ada, [0, 1], 0.3)
            hub.catch_up(gateway)
        with Store.open(backup) as restored, forwarding(restored):
            dee = enrol(restored, "Dee")
            assert dee.id == ben.id
            for child, risk in ((ada, 0.4), (cy, 0.5), (dee, 0.6)):
                put_minutes(restored, child, [0], risk)
            hub.catch_up(restored)
    held = held_by(hub.store, "south")
    names = {uid: name for uid, name, *_ in held["wearers"]}
    found = sorted((names[row[0]], row[7]) for row in held["minutes"])
    assert found == [("Ada", 0.3), ("Ada", 0.4), ("Ben", 0.2), ("Dee", 0.6)]


def test_corrections_still_win_after_the_stream_is_made_anew(hub, gateway):
    ada = enrol(gateway, "Ada")
    hub.add_site("phoenix", gateway)
    for risk in (0.1, 0.2):
        put_minutes(gateway, ada, [0], risk)
        with forwarding(gateway), working(hub):
            hub.catch_up(gateway)
        assert held_by(hub.store, "phoenix") == held_by(gateway)
        hub.ask(lambda jetstream: jetstream.delete_stream(STREAM))
        hub.ask(ensure_stream)


def test_a_receipt_cannot_be_steered_into_another_sites_queue(hub):
    login, own = hub.add_site("sly"), records_subject("sly")

    async def publish(node):
        async with connected(login.model_copy(update={"servers": (node.url,)})) as client:
            first = await client.jetstream().publish(own, message(0))
            await client.publish(own, message(0), reply=records_subject("other"))
            await client.jetstream().publish(own, message(0))
            return (await client.jetstream().publish(own, message(0))).seq - first.seq

    hub.stream()
    assert [asyncio.run(publish(node)) for node in hub.cluster.nodes] == [3, 3, 3]
