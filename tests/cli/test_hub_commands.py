"""The steps of `docs/hub.md`, and their refusals."""

import asyncio
import json
import stat
import subprocess
import sys

import pytest
from typer.testing import CliRunner

pytest.importorskip("nats", reason="needs the extra `hub`")
pytest.importorskip("psycopg", reason="needs the extra `hub`")

from stillwatch import BadInput, StillwatchError
from stillwatch.main import app
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.hub_schema import sites
from stillwatch_edge.uplink.forwarder import Forwarder
from stillwatch_edge.uplink.keys import Holder, new_seed, public_key
from stillwatch_edge.uplink.link import check_login
from stillwatch_edge.uplink.login import Login
from stillwatch_server.hub.setup import parse_nodes
from stillwatch_server.hub.sites import MAX_SITES, site_statuses
from stillwatch_server.hub.worker import Worker
from tests.support.gateway import eventually
from tests.support.hub import (
    UNUSED_LOGIN,
    enrol,
    held_by,
    in_thread,
    joined_gateway,
    put_minutes,
    refusal_by,
    running_hub,
)

LOCAL = [f"localhost:{port}" for port in (4222, 4223, 4224)]


def run(*args):
    result = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture(scope="module")
def hub(postgres, tmp_path_factory):
    with postgres.database() as url, running_hub(tmp_path_factory.mktemp("hub"), url) as hub:
        yield hub


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_site_is_added_joins_resends_is_revoked_and_leaves(hub, tmp_path):
    at_hub, at_site = ["--data", hub.folder.root], ["--data", tmp_path / "gateway"]
    run("hub", "add-site", "north", *at_hub)
    assert stat.S_IMODE((tmp_path / "north.login").stat().st_mode) == 0o600
    run("uplink", "join", "north.login", *at_site)
    with Store.open(DataFolder(at_site[1])) as gateway:
        for name in ("Ada", "Ben"):
            put_minutes(gateway, enrol(gateway, name), range(3))
        assert "until `stillwatch serve` runs" in run("uplink", *at_site)
        with in_thread(Forwarder(gateway, 0.05)), in_thread(Worker(hub.store, hub.config)):
            hub.catch_up(gateway)
            run("hub", "erase", "--wearer", "Ben (north)", "--yes", *at_hub)
            with hub.store.write() as connection:  # as if it had come back from an old backup
                connection.exec_driver_sql("DELETE FROM minutes")
            run("uplink", "resend", *at_site)
            hub.catch_up(gateway)
    held = held_by(hub.store, "north")
    assert ([row[1] for row in held["wearers"]], len(held["minutes"])) == (["Ada"], 3)
    assert json.loads(run("uplink", "status", "--json", *at_site))["depth"] == 0

    run("hub", *at_hub, "revoke-site", "north")
    state = json.loads(run("hub", "status", "--json", *at_hub).splitlines()[0])
    assert (state["site"], state["revoked"], state["wearers"]) == ("north", True, 1)
    assert "north: children: 1, last heard" in run("hub", "status", *at_hub)
    login = Login.read(tmp_path / "north.login")
    eventually(lambda: all(refusal_by(node, login) for node in hub.cluster.nodes))
    run("uplink", "leave", *at_site)
    with pytest.raises(StillwatchError, match="refuses this login"):
        run("uplink", "join", "north.login", *at_site)
    assert json.loads(run("uplink", "--json", *at_site)) == {"joined": False}


def test_the_most_sites_fit_and_one_more_is_refused(hub):
    with hub.store.write() as connection:
        room = MAX_SITES - sum(not each.revoked for each in site_statuses(connection))
        keys = (public_key(new_seed(), Holder.ACCOUNT) for _ in range(room - 1))
        rows = [{"name": f"z{n}", "login_key": key} for n, key in enumerate(keys)]
        connection.execute(sites.insert(), rows)
    asyncio.run(check_login(hub.add_site("zz-last")))
    with pytest.raises(BadInput, match="10,000 sites"):
        hub.add_site("one-more")
    with hub.store.write() as connection:
        connection.execute(sites.delete().where(sites.c.name.startswith("z")))


def test_init_writes_private_files_once(postgres_url, tmp_path):
    nodes = [f"--node=nats{n}.example.org" for n in range(3)]
    command = ["hub", "init", "--data", "hub", "--database", postgres_url, *nodes]
    assert "nats2.example.org, ports 4222 and 6222" in run(*command)
    files = [path for path in (tmp_path / "hub").rglob("*") if path.is_file()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
    secret = json.loads((tmp_path / "hub" / "hub.json").read_text())["operator_seed"]
    assert [path.name for path in files if secret in path.read_text()] == ["hub.json"]
    with pytest.raises(BadInput, match="already belongs"):
        run(*command)


@pytest.mark.parametrize(
    "nodes",
    [
        LOCAL[:2],
        [*LOCAL[:2], "localhost:4222"],
        [*LOCAL[:2], "localhost:6222"],
        [*LOCAL[:2], "nats.example.org"],
        *([*LOCAL, bad] for bad in ("", "a b", "localhost:", "localhost:65000", "127.0.0.256")),
    ],
)
def test_nodes_that_cannot_form_a_cluster_are_refused(nodes):
    with pytest.raises(BadInput, match="--node"):
        parse_nodes(nodes)


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["hub", "add-site", "North.East"], "site's name"),
        (["hub", "add-site", "north\n"], "site's name"),
        (["hub", "add-site", "../north"], "site's name"),
        (["hub", "revoke-site", "nowhere"], "no site"),
        (["hub", "erase", "--wearer", "Nobody", "--yes"], "no child"),
        (["hub", "password"], "no account"),
        (["hub", "--url", "hub.example.org/pages"], "public address"),
        (["uplink", "join", "missing.login"], "cannot be read"),
        (["uplink", "join", __file__], "not a site's login"),
    ],
)
def test_bad_input_is_named(hub, args, said):
    with pytest.raises(BadInput, match=said):
        run(*args, "--data", hub.folder.root)


def test_a_folder_without_a_hub_is_named():
    with pytest.raises(BadInput, match="hub init"):
        run("hub", "status", "--data", "nowhere")


WITHOUT_THE_EXTRA = """
import sys
sys.modules["nats"] = sys.modules["psycopg"] = None
from stillwatch import StillwatchError
from stillwatch.main import app
from stillwatch_server.app import find_sections
find_sections()
for args in (["uplink"], ["uplink", "join", "a.login"], ["hub"], ["hub", "add-site", "a"]):
    try:
        app([*args, "--data", "gateway"], standalone_mode=False)
    except StillwatchError as error:
        print(error)
"""


def test_without_the_extra_a_gateway_works_and_is_told_what_to_install(tmp_path):
    (tmp_path / "a.login").write_text(UNUSED_LOGIN.model_dump_json())
    with joined_gateway(tmp_path / "gateway"):
        done = subprocess.run(
            [sys.executable, "-c", WITHOUT_THE_EXTRA], capture_output=True, text=True
        )
    assert "forwards to a hub as north" in done.stdout, done.stderr
    assert done.stdout.count("pip install '.[hub]'") == 3
