"""A hub's pages on a real PostgreSQL. The walks cover a new route without a word here."""

import io
import json
import re
import time
import zipfile

import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import insert, select

from stillwatch.commands.password import reset_password
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_edge.store.hub_schema import site_cards
from stillwatch_edge.store.whole_schema import whole_schema
from stillwatch_edge.uplink.membership import join_hub
from stillwatch_models.scoring import load_models
from tests.support.clinic import day, dose, local, record_days
from tests.support.hub import UNUSED_LOGIN
from tests.support.hub_pages import hub_web
from tests.support.labels import add_prompt
from tests.support.web import Web

ADA, NOTE = "Hidden-Ada (north)", "Hidden-note"
# What the hub itself keeps. No request may change any other table.
ITS_OWN = {"accounts", "grants", "site_grants", "tokens", "login_attempts", "access_log"}
GATEWAYS_OWN = re.compile("devices|bluetooth|phone|channels|snooze|screenings|/push/|add-child")


@pytest.fixture(scope="module")
def hub(postgres, tmp_path_factory):
    with hub_web(postgres, tmp_path_factory.mktemp("hub") / "data") as hub:
        hub.north = hub.add_site("north", heard_s=int(time.time()) - 7200)
        hub.south = hub.add_site("south", login_key=None, refused=2)
        hub.ada = hub.child_at(hub.north, ADA, group="3B (north)")
        hub.emile = hub.child_at(hub.south, "Émile 100% (south)", group="3B (south)")
        record_days(hub.store, hub.ada, [0.3, 0.5, 0.7])
        dose(hub.store, hub.ada, day(1))
        hub.at_s = add_prompt(hub.store, hub.ada, local(hub.ada, day(1), "09:30"))
        with hub.store.write() as connection:
            answer = Answer(Verdict.UNUSUAL, note=NOTE)
            answer_prompt(connection, hub.ada.id, hub.at_s, answer, now_s=hub.at_s)
        yield hub


def walk(hub, client, only=None, **values):
    """Yield each route's method, template and answer."""
    values = {"child_id": hub.ada.id, "at_s": hub.at_s, "date": day(1), "person_id": 999} | values
    routes = [each for each in iter_route_contexts(hub.app.routes) if "/static/" not in each.path]
    assert len(routes) > 100
    for route in sorted(routes, key=lambda route: route.path == "/logout"):
        path = re.sub(r"{(\w+).*?}", lambda at: str(values.get(at[1], 999)), route.path)
        for method in route.methods & (only or route.methods):
            yield method, route.path, client.request(method, path, follow_redirects=False)


def copied(hub):
    with hub.store.read() as connection:
        tables = (table for table in whole_schema().sorted_tables if table.name not in ITS_OWN)
        return {table.name: set(connection.execute(select(table))) for table in tables}


def names(client, **query):
    return [each["name"] for each in client.get("/api/v1/children", params=query).json()["items"]]


def test_every_route_shows_the_copy_or_says_where_to_go(hub):
    before, shown = copied(hub), set()
    for method, template, answer in walk(hub, hub.client("owner")):
        assert answer.status_code < 500, (method, template)
        is_a_childs = "{child_id}" in template
        if GATEWAYS_OWN.search(template) or (is_a_childs and method != "GET"):
            assert answer.status_code == 409, (method, template)
            assert ("site north" if is_a_childs else "own gateway") in answer.text
        elif is_a_childs and answer.status_code == 200:
            shown.add(template.rpartition("{child_id}/")[2])
    assert shown >= {"overview", "day", "compare", "report", "summary", "records", "export"}
    assert copied(hub) == before
    assert not hub.store.folder.root.exists()


def test_nothing_that_is_offered_is_refused(hub):
    owner, links = hub.client("owner"), set()
    for _, _, answer in walk(hub, owner, {"GET"}, person_id=hub.client("parent").account.id):
        if answer.status_code == 200 and "<main" in answer.text:
            assert "live.js" not in answer.text
            assert not re.search(r'method="post" action="/(children|add-child)', answer.text)
            links |= set(re.findall(r'href="(/[^"#]*)', answer.text))
    assert {link for link in links if owner.get(link).status_code != 200} == set()
    described = hub.app.openapi()["paths"]
    assert "/api/v1/sites" in described
    assert not [path for path in described if GATEWAYS_OWN.search(path)]


def test_a_refusal_is_not_logged_as_a_view(hub):
    child, owner = hub.child_at(hub.north, "Unseen (north)"), hub.client("owner")
    assert owner.get(f"/children/{child.id}/devices").status_code == 409
    log = owner.get("/api/v1/access-log").json()["items"]
    assert child.id not in [entry["child_id"] for entry in log]


def test_no_task_of_a_gateway_runs(hub):
    for name in ("parent", "children", "school"):
        assert not hub.app.state.sections[name].tasks


def test_another_sites_clinician_gets_nothing_of_a_child(hub):
    client = hub.client("clinician")
    path = f"/api/v1/people/{client.account.id}/children"
    assert hub.client("owner").put(path, json={"sites": [hub.south]}).json()["sites"] == [hub.south]
    assert names(client) == [hub.emile.name]
    for method, template, answer in walk(hub, client):
        assert "Hidden-" not in answer.text, (method, template)
        assert "north" not in answer.text, (method, template)
        if "{child_id}" in template:
            assert answer.status_code == 404, (method, template)


def test_a_sites_grant_covers_later_children_until_it_is_ended(hub):
    owner, teacher, west = hub.client("owner"), hub.client("teacher"), hub.add_site("west")
    form = f"/people/{teacher.account.id}/children"
    assert "west</bdi> (whole site)" in owner.post(form, data={"sites": west}).text
    late = hub.child_at(west, "Late (west)")
    assert teacher.get(f"/api/v1/children/{late.id}").json()["site"] == "west"
    assert teacher.account.name in owner.get(f"/children/{late.id}/privacy").text
    assert teacher.account.name not in owner.get(f"/children/{hub.ada.id}/privacy").text
    assert owner.post(form, data={"sites": 999}).status_code == 422
    assert names(teacher) == [late.name]
    owner.post(form, data={"children": hub.ada.id})
    assert names(teacher) == [ADA]
    log = owner.get("/access-log").text
    assert all(f"{verb} access to the site west" in log for verb in ("Gave", "Ended"))


def test_sites_are_listed_with_the_children_that_one_may_see(hub):
    east = hub.add_site("east")
    own, _ = hub.child_at(east, "One (east)"), hub.child_at(east, "Two (east)")
    sites = {each["name"]: each for each in hub.client().get("/api/v1/sites").json()["items"]}
    assert (sites["east"]["children"], sites["east"]["last_heard"]) == (2, None)
    assert (sites["south"]["revoked"], sites["south"]["refused"]) == (True, 2)
    assert "2 hours ago" in hub.client().get("/sites").text
    (seen,) = hub.client("parent", own).get("/api/v1/sites").json()["items"]
    assert (seen["name"], seen["children"]) == ("east", 1)


def test_children_are_found_by_their_site(hub):
    owner = hub.client("owner")
    assert names(owner, site="south") == names(owner, q="3b SOUTH") == [hub.emile.name]
    assert names(hub.client("parent", hub.ada), site="south") == []


def test_a_models_notes_come_from_the_childs_own_site(hub):
    card = next(each for each in load_models().cards.values() if each.reference)
    text = card.model_copy(update={"summary": "Trained in the hills"}).model_dump_json()
    hills, plain = hub.add_site("hills"), hub.add_site("plain")
    with hub.store.write() as connection:
        for site_id, sent in ((hills, text), (plain, "{}")):
            row = {"site_id": site_id, "name": "own-1", "version": 1, "card": sent}
            connection.execute(insert(site_cards), row)
    for site_id, summary in ((hills, "Trained in the hills"), (plain, None)):
        child = hub.child_at(site_id, f"Child ({site_id})")
        record_days(hub.store, child, [0.4], model="own-1")
        answer = hub.client().get(f"/api/v1/children/{child.id}/summary").json()
        assert (answer["score"], answer["model"]["summary"]) == (0.4, summary)


def test_the_export_holds_the_copy_and_no_bookkeeping(hub):
    content = hub.client("parent", hub.ada).get(f"/api/v1/children/{hub.ada.id}/export").content
    with zipfile.ZipFile(io.BytesIO(content)) as files:
        assert json.loads(files.read("child.json"))["site"] == "north"
        assert files.read("records.jsonl").count(b'"type": "minute"') == 180
        assert NOTE in files.read("labels.csv").decode()
        assert "tables/site_wearers.csv" not in files.namelist()


def test_a_lost_password_is_reset_at_the_hub(hub, monkeypatch):
    old, new = hub.client("owner"), hub.anonymous()
    assert "stillwatch hub password" in new.get("/login").text
    monkeypatch.setattr("typer.prompt", lambda *_, **__: "three plain words")
    reset_password(hub.store, old.account.name)
    new.post("/login", data={"name": old.account.name, "password": "three plain words"})
    assert [each.get("/api/v1/account").status_code for each in (old, new)] == [401, 200]


def test_while_the_database_is_down_every_route_says_so(hub, postgres):
    owner = hub.client("owner")
    assert owner.get("/healthz").status_code == 200
    with postgres.down():
        for method, template, answer in walk(hub, owner):
            if template != "/metrics":
                assert answer.status_code == 503, (method, template)
        assert "database does not answer" in hub.anonymous().get("/login").text
    assert owner.get("/healthz").status_code == 200
    assert ADA in owner.get("/children").text


def test_a_gateway_tells_a_family_that_it_sends_to_a_hub(tmp_path):
    with Web(tmp_path) as gateway:
        child = gateway.child()
        parent, path = gateway.client("parent", child), f"/children/{child.id}/privacy"
        assert "to a hub" not in parent.get(path).text
        with gateway.store.write() as connection:
            join_hub(connection, UNUSED_LOGIN)
        assert "to a hub" in parent.get(path).text
        assert parent.get("/sites").status_code == 404


def test_a_database_that_only_reads_is_not_healthy(postgres, tmp_path):
    with hub_web(postgres, tmp_path) as hub:
        with hub.store.write() as connection:
            name = connection.exec_driver_sql("SELECT current_database()").scalar()
            setting = "default_transaction_read_only = on"
            connection.exec_driver_sql(f"ALTER DATABASE {name} SET {setting}")
        hub.store.engine.dispose()
        assert hub.anonymous().get("/healthz").status_code == 503
