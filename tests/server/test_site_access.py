"""Walks every route that the application has, so that a new one is covered without a word here."""

import re
import time

import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import select

from stillwatch_edge.store import schema
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_edge.store.whole_schema import whole_schema
from tests.support.days import simulated
from tests.support.web import Web

NAME, NOTE, GROUP = "Hidden-name", "Hidden-note", "Hidden-group"
# These need no login. Each of the others must refuse a stranger.
OPEN = {"/openapi.json", "/healthz", "/login", "/metrics"}
OPEN_BY_SECRET = {"/trust", "/trust/stillwatch.crt", "/push/{device}"}
BOOKKEEPING = {"access_log", "tokens", "login_attempts"}


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    with Web(tmp_path_factory.mktemp("walk") / "data") as web:
        web.hidden, web.own = web.child(NAME, group=GROUP), web.child("Own child")
        day = simulated("2026-03-02T15:00:00Z", ("calm", 35), ("restless", 12))
        device = web.record(web.hidden, day)
        with web.store.write() as connection:
            at_s = connection.scalar(select(schema.prompts.c.at_s))
            answer = Answer(Verdict.UNUSUAL, None, NOTE)
            answer_prompt(connection, web.hidden.id, at_s, answer, now_s=int(time.time()))
        web.values = {"child_id": web.hidden.id, "at_s": at_s, "device": device}
        web.values |= {"date": "2026-03-02", "person_id": web.client("owner").account.id}
        yield web


def routes(web, **values):
    def filled(template):
        return re.sub(r"{(\w+).*?}", lambda at: str((web.values | values).get(at[1], 1)), template)

    found = [
        (method, route.path, filled(route.path))
        for route in iter_route_contexts(web.app.routes)
        if not route.path.startswith("/static/")
        for method in sorted(route.methods)
    ]
    assert len(found) > 100
    return found


def contents(web):
    with web.store.read() as connection:
        tables = [table for table in whole_schema().sorted_tables if table.name not in BOOKKEEPING]
        return {table.name: connection.execute(select(table)).all() for table in tables}


def send(client, method, path):
    body = {"json": {}} if path.startswith("/api/") else {"data": {"name": "x"}}
    return client.request(method, path, follow_redirects=False, **body if method != "GET" else {})


def is_open(template):
    return template in OPEN | OPEN_BY_SECRET or "{secret}" in template


def test_the_owner_sees_what_the_walks_look_for(web):
    owner = web.client("owner")
    answers = {path: owner.get(path) for method, _, path in routes(web) if method == "GET"}
    assert {path for path, answer in answers.items() if answer.status_code >= 500} == set()
    assert sum(NAME in answer.text for answer in answers.values()) > 10
    assert sum(NOTE in answer.text for answer in answers.values()) > 3


def test_without_a_login_no_route_gives_or_changes_anything(web):
    before, stranger = contents(web), web.anonymous()
    for method, template, path in routes(web):
        answer = send(stranger, method, path)
        assert "Hidden-" not in answer.text, (method, path)
        if path.startswith("/api/"):
            assert answer.status_code == 401, (method, path)
        elif not is_open(template):
            assert answer.headers.get("location", "").startswith("/login"), (method, path)
        elif template not in OPEN:
            assert answer.status_code in (401, 403, 404, 410), (method, path)
    assert contents(web) == before


@pytest.mark.parametrize("role", ["parent", "clinician", "teacher"])
def test_someone_with_another_child_gets_nothing_of_this_one(web, role):
    client = web.client(role, web.own)
    before = contents(web)
    for method, template, path in sorted(routes(web), key=lambda route: route[1] == "/logout"):
        answer = send(client, method, path)
        assert "Hidden-" not in answer.text, (method, path)
        assert answer.status_code < 500, (method, path)
        if "{child_id}" in template:
            assert answer.status_code == 404, (method, path)
        elif "{person_id}" in template:
            assert answer.status_code == 403, (method, path)
    assert contents(web) == before


def test_the_other_childs_ids_lead_nowhere_from_ones_own_child(web):
    parent = web.client("parent", web.own)
    for method, template, path in routes(web, child_id=web.own.id):
        if method == "GET" or "{device}" in template:
            assert "Hidden-" not in send(parent, method, path).text, path
    assert [row.name for row in contents(web)["devices"]] == [web.values["device"]]


@pytest.mark.parametrize("role", ["clinician", "teacher"])
def test_those_who_only_read_cannot_change_a_granted_child(web, role):
    reader = web.client(role, web.hidden)
    for method, template, path in routes(web):
        if "{child_id}" in template and method != "GET":
            assert send(reader, method, path).status_code == 403, (method, path)
    assert reader.get(f"/api/v1/children/{web.hidden.id}/export").status_code == 403
    assert reader.get(f"/api/v1/children/{web.hidden.id}").json()["name"] == NAME


def test_no_change_is_made_with_a_cookie_alone(web):
    owner = web.client("owner")
    owner.headers["X-CSRF-Token"] = web.client("owner").headers["X-CSRF-Token"]
    before = contents(web)
    for method, template, path in routes(web):
        if method not in ("GET", "HEAD") and not is_open(template):
            assert send(owner, method, path).status_code == 403, (method, path)
    assert contents(web) == before


@pytest.mark.parametrize("odd", ["9" * 30, "-1", "%00", "0001-01-01", "9999-12-31", "%ED%A0%80"])
def test_an_odd_value_in_any_path_is_no_server_error(web, odd):
    owner = web.client("owner")
    names = {name for _, template, _ in routes(web) for name in re.findall(r"{(\w+)", template)}
    for name in sorted(names):
        for method, template, path in routes(web, **{name: odd}):
            if f"{{{name}}}" in template and method == "GET":
                assert send(owner, method, path).status_code < 500, path


def test_openapi_is_open_and_describes_every_api_route(web):
    described = web.anonymous().get("/openapi.json").json()["paths"]
    for method, template, _ in routes(web):
        if template.startswith("/api/v1/"):
            assert described[template][method.lower()]["security"], template


@pytest.mark.parametrize("path", ["/api/v1", "/api/v1/", "/api/v1/no-such-thing"])
def test_the_api_answers_401_even_where_it_has_nothing(web, path):
    assert web.anonymous().get(path).status_code == 401
    assert web.anonymous().get(path, headers={"Authorization": "Bearer x"}).status_code == 401


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *[(host, 200) for host in ("localhost:8750", "LOCALHOST.", "127.0.0.1:1", "[::1]:8750")],
        *[(host, 400) for host in ("other.example", "localhost.example", "127.0.0.1.example", "")],
        *[(host, 400) for host in ("localhost:1@other.example", "[::1]other.example")],
    ],
)
def test_only_the_gateways_own_names_are_answered(web, host, status):
    assert web.anonymous().get("/login", headers={"Host": host}).status_code == status


def test_pages_carry_the_policy_and_are_not_cached(web):
    for path in ("/children", "/no-such-page", "/api/v1/children"):
        headers = web.client("owner").get(path).headers
        assert "script-src 'self';" in headers["content-security-policy"]
        assert headers["cache-control"] == "no-store"


def test_a_large_body_is_refused_whether_or_not_it_is_announced(web):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    for client, path in ((web.anonymous(), "/login"), (web.client("owner"), "/api/v1/children")):
        for content in (b"a" * 1_000_001, iter([b"a=1&" + b"a" * 600_000] * 2)):
            assert client.post(path, content=content, headers=form).status_code == 413
