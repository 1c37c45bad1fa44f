"""A hub on a real cluster and a real PostgreSQL, and gateways' stores to forward from."""

import asyncio
import datetime as dt
import subprocess
import threading
from contextlib import contextmanager, suppress

from sqlalchemy import select

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import schema
from stillwatch_edge.store.answers import Answer, answer_prompt
from stillwatch_edge.store.corrections import Verdict
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.store.diaries import write_days
from stillwatch_edge.store.enrolment import add_wearer
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_edge.store.hub_schema import site_wearers, sites
from stillwatch_edge.store.records import time_columns
from stillwatch_edge.store.uplink_schema import uplink_wearers
from stillwatch_edge.uplink.batches import MESSAGE_BYTES, Batch, next_batch, strike_off
from stillwatch_edge.uplink.kinds import KINDS, WEARER_COLUMNS
from stillwatch_edge.uplink.link import LinkFailed, check_login, connected
from stillwatch_edge.uplink.login import Login
from stillwatch_edge.uplink.membership import join_hub
from stillwatch_edge.uplink.notes import share_wearers
from stillwatch_edge.uplink.status import uplink_status
from stillwatch_models.diary import DiaryDay
from stillwatch_server.hub.certificate import cluster_certificate
from stillwatch_server.hub.config import HubConfig
from stillwatch_server.hub.logins import worker_login
from stillwatch_server.hub.setup import create_hub
from stillwatch_server.hub.sites import add_site, publish_logins
from stillwatch_server.hub.stream import STREAM, ensure_stream
from tests.support.cluster import Cluster, local_nodes
from tests.support.gateway import COMMAND, Serve, eventually
from tests.support.labels import add_minutes, add_prompt

MONDAY_S = 1_772_409_600  # 2026-03-02, in UTC
# For tests of the outbox, which connect to nothing.
UNUSED_LOGIN = Login(
    site="north",
    hub="a hub",
    servers=["nats://127.0.0.1:1"],
    certificate=cluster_certificate(["127.0.0.1"])[0],
    token="",
    seed="0" * 64,
)


def refusal_by(node, login):
    """Return why this node does not take a login, or nothing if it does."""
    try:
        asyncio.run(check_login(login.model_copy(update={"servers": (node.url,)})))
    except LinkFailed as error:
        return str(error)
    return ""


class Hub:
    def __init__(self, folder, cluster, config, store):
        self.folder, self.cluster, self.config, self.store = folder, cluster, config, store

    def add_site(self, name, gateway=None):
        with self.store.write() as connection:
            login = add_site(connection, self.config, name)
        publish_logins(self.store, self.config)
        running = [node for node in self.cluster.nodes if node.name in self.cluster.processes]
        eventually(lambda: not any(refusal_by(node, login) for node in running))
        if gateway:
            with gateway.write() as connection:
                join_hub(connection, login)
        return login

    def ask(self, question):
        """Await `question(jetstream)` as a worker, once the cluster can answer."""

        async def attempt():
            with suppress(LinkFailed):
                async with connected(worker_login(self.config)) as client:
                    return [await question(client.jetstream(timeout=2))]

        return eventually(lambda: asyncio.run(attempt()))[0]

    def stream(self):
        return self.ask(lambda jetstream: jetstream.stream_info(STREAM))

    def catch_up(self, *gateways):
        eventually(lambda: not any(depth(gateway) for gateway in gateways))
        eventually(lambda: self.stream().state.messages == 0)


@contextmanager
def running_hub(root, database_url):
    """Yield a hub whose cluster and stream are up. It has no worker yet."""
    folder, nodes = DataFolder(root), local_nodes()
    create_hub(folder, nodes, database_url)
    config = HubConfig.read(folder)
    with Cluster(root / "nodes", nodes) as cluster, config.store(folder) as store:
        hub = Hub(folder, cluster, config, store)
        hub.ask(ensure_stream)
        yield hub


@contextmanager
def in_thread(task):
    """Run a forwarder or a worker for the length of the block."""
    loop = asyncio.new_event_loop()
    running = loop.create_task(task.run())
    thread = threading.Thread(target=loop.run_until_complete, args=[asyncio.wait([running])])
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(running.cancel)
        thread.join()
        loop.run_until_complete(loop.shutdown_default_executor())
        loop.close()
    assert running.cancelled(), running.exception()


def status(gateway):
    with gateway.read() as connection:
        return uplink_status(connection)


def depth(gateway):
    return status(gateway).depth


def enrol(gateway, name, **details):
    with gateway.write() as connection:
        return add_wearer(connection, name, "America/Chicago", "A parent, in a test", **details)


def minute_row(wearer_id, minute, risk=0.5):
    start_s = MONDAY_S + 60 * minute
    return {
        "wearer_id": wearer_id,
        "start_s": start_s,
        "utc_offset": 0,
        "date": dt.datetime.fromtimestamp(start_s, dt.UTC).date(),
        "coverage": 1.0,
        "context": "quiet",
        "p_quiet": 0.9731,
        "risk_if_quiet": risk,
        "model": "restlessness-5f0c1a2b",
        "drivers": "[0.412, -0.087, 0.231, 0.019]",
    }


def put_minutes(gateway, wearer, minutes, risk=0.5):
    with gateway.write() as connection:
        upsert(connection, schema.minutes, [minute_row(wearer.id, each, risk) for each in minutes])


def held_by(store, site=None):
    """Return all that is forwarded, by table, as a gateway has it or as a hub has it of a site."""
    owners = site_wearers if site else uplink_wearers
    own = site_wearers.c.site_id.in_(select(sites.c.id).filter_by(name=site)) if site else True
    held = {}
    with store.read() as connection:
        for name, kind in KINDS.items():
            query = select(owners.c.uid, *kind.table.c[kind.columns]).where(own)
            query = query.join(kind.table, kind.table.c.wearer_id == owners.c.wearer_id)
            held[name] = sorted(map(tuple, connection.execute(query)), key=repr)
        query = select(owners.c.uid, *schema.wearers.c[WEARER_COLUMNS]).join(schema.wearers)
        held["wearers"] = sorted(
            (uid, name.split(" (")[0], tz, group and group.split(" (")[0], *rest)
            for uid, name, tz, group, *rest in connection.execute(query.where(own))
        )
    return held


class HubProcess(Serve):
    """`stillwatch hub` on a free port."""

    def start(self):
        command = [*COMMAND, "hub", "--data", self.folder, "--http-port", str(self.http_port)]
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        eventually(self.is_healthy)
        return self


def message(version, **fields):
    return Batch(fields).packed(version)


def minutes_message(version, rows):
    """Pack `(uid, minute, risk)` as a gateway would."""
    values = [(uid, minute_row(None, minute, risk)) for uid, minute, risk in rows]
    columns = KINDS["minutes"].columns
    rows = [
        (uid, *(str(row[c]) if c == "date" else row[c] for c in columns)) for uid, row in values
    ]
    return message(version, tables={"minutes": {"rows": rows}})


def drained(gateway, limit_bytes=MESSAGE_BYTES):
    """Empty a gateway's outbox as the forwarder would, and return each message's fields."""
    sent = []
    with gateway.write() as connection:
        share_wearers(connection, UNUSED_LOGIN.membership)
        while batch := next_batch(connection, UNUSED_LOGIN.membership, limit_bytes):
            strike_off(connection, batch)
            sent += [batch.fields] if batch.fields else []
    return sent


@contextmanager
def joined_gateway(root):
    with Store.open(DataFolder(root)) as store:
        with store.write() as connection:
            join_hub(connection, UNUSED_LOGIN)
        yield store


def live_a_day(gateway, wearer, day=2):
    """Store records of every kind: minutes, a prompt, its answer, a fragment and a diary."""
    start = dt.datetime.fromisoformat(f"2026-03-{day:02}T16:00:00-06:00")
    add_minutes(gateway, wearer, start.isoformat(), ("quiet", 70, 0.95), ("active", 20, 0.2))
    at_s = add_prompt(gateway, wearer, start + dt.timedelta(minutes=10))
    own = {"wearer_id": wearer.id, **time_columns("start_s", start)}
    dose = {"wearer_id": wearer.id, **time_columns("at_s", start), "amount": "5 mg"}
    fragment = {"minutes": 30, "score": 0.4, "model": "network", "occlusion": bytes(range(256)) * 2}
    with gateway.write() as connection:
        answer = Answer(Verdict.NOT_SITTING, None, "Tab\there, \\N and \N{SNOWMAN}")
        answer_prompt(connection, wearer.id, at_s, answer, now_s=at_s)
        upsert(connection, fragments, [own | fragment])
        upsert(connection, labels.diary_slots, [own | {"place": "home", "medicated": True}])
        write_days(connection, wearer.id, [DiaryDay(start.date(), None, True)])
        upsert(connection, labels.doses, [dose | {"medicine": name} for name in "AB"])
    return at_s
