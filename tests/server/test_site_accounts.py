import re
import time

import pytest
from typer.testing import CliRunner

from stillwatch.main import app
from stillwatch_edge.store.accounts import all_accounts
from stillwatch_server.accounts.first_run import setup_link
from tests.support.web import Web

PASSWORD, OTHER = "three plain words", "a quite different one"
DAY_S = 86400


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path / "data") as web:
        yield web


@pytest.fixture
def owner(web):
    client = web.anonymous()
    return with_token(client, client.post(setup_link(web.store, ""), data=twice(name="Owner")))


@pytest.fixture
def later(monkeypatch):
    now = time.time
    return lambda seconds: monkeypatch.setattr(time, "time", lambda: now() + seconds)


def twice(password=PASSWORD, **fields):
    return {"password": password, "again": password, **fields}


def with_token(client, page):
    client.headers["X-CSRF-Token"] = re.search(r'"csrf-token" content="(\w+)"', page.text)[1]
    return client


def log_in(client, name="Owner", password=PASSWORD, path="/login", **options):
    return client.post(path, data={"name": name, "password": password}, **options)


def is_in(client):
    return client.get("/api/v1/account").status_code == 200


def test_the_setup_link_works_once_and_looking_does_not_spend_it(web):
    old, link = setup_link(web.store, ""), setup_link(web.store, "")
    client = web.anonymous()
    assert client.get(old).status_code == 410
    assert client.get(link).status_code == 200
    assert client.post(link, data=twice(name="Owner")).url.path == "/add-child"
    assert web.anonymous().post(link, data=twice(name="Second")).status_code == 410
    assert setup_link(web.store, "") is None
    with web.store.read() as connection:
        [account] = all_accounts(connection)
    assert account.password_hash.startswith("$argon2id$")


def test_the_setup_link_expires(web, later):
    link = setup_link(web.store, "")
    later(DAY_S + 1)
    assert web.anonymous().post(link, data=twice(name="Owner")).status_code == 410


@pytest.mark.parametrize(
    ("field", "typed"),
    [
        ("password", twice("brief-pw")),
        ("password", twice("1234567890123")),
        ("again", {"password": PASSWORD, "again": OTHER}),
    ],
)
def test_a_form_names_the_field_and_keeps_the_name_but_no_password(web, field, typed):
    page = web.anonymous().post(setup_link(web.store, ""), data={"name": 'A "<b>', **typed})
    assert page.status_code == 422
    assert re.findall(r'name="(\w+)"[^>]*aria-invalid', page.text) == [field]
    assert 'value="A &#34;&lt;b&gt;"' in page.text
    assert typed["password"] not in page.text


def test_signing_in_ignores_case_and_returns_to_the_page_asked_for(web, owner):
    client = web.anonymous()
    asked = client.get("/people?limit=5")
    assert str(log_in(client, " owner ", path=str(asked.url)).url).endswith("/people?limit=5")


@pytest.mark.parametrize(
    "elsewhere", ["//other.example", "/%5Cother.example", "/%09/x", "http://x"]
)
def test_signing_in_never_leads_to_another_site(web, owner, elsewhere):
    answer = log_in(web.anonymous(), path=f"/login?next={elsewhere}", follow_redirects=False)
    assert answer.headers["location"] == "/"
    assert "httponly" in answer.headers["set-cookie"].lower()


def test_another_sites_form_cannot_sign_in(web, owner):
    assert log_in(web.anonymous(), headers={"Origin": "http://other.example"}).status_code == 403
    assert log_in(web.anonymous(), headers={"Origin": "http://localhost"}).status_code == 200


def test_guessing_is_stopped_for_a_while_at_that_address_only(web, owner, later):
    guesser = web.anonymous(client=("127.0.0.2", 1))
    assert [log_in(guesser, password=OTHER).status_code for _ in range(6)] == [422] * 5 + [429]
    assert log_in(guesser).status_code == 429
    assert log_in(web.anonymous()).status_code == 200
    later(15 * 60 + 1)
    assert log_in(guesser).status_code == 200


def test_trying_many_names_is_stopped_too(web):
    answers = [log_in(web.anonymous(), f"name {n}").status_code for n in range(21)]
    assert answers == [422] * 20 + [429]


def test_an_invited_account_cannot_be_entered_with_an_empty_password(web, owner):
    owner.post("/api/v1/people", json={"name": "Invited", "role": "parent"})
    assert log_in(web.anonymous(), "Invited", "").status_code == 422


def test_a_login_ends_after_a_week_unused_and_after_a_month_at_most(web, later):
    idle, busy = web.client(), web.client()
    assert is_in(idle)
    for day in range(6, 30, 6):
        later(day * DAY_S)
        assert is_in(busy)
    assert not is_in(idle)
    later(30 * DAY_S + 1)
    busy.cookies = dict(busy.cookies)
    assert not is_in(busy)


def test_signing_out_ends_the_login_at_the_gateway(web, owner):
    copy, phone = web.anonymous(cookies=dict(owner.cookies)), web.anonymous()
    log_in(phone)
    owner.post("/logout")
    assert (is_in(copy), is_in(phone)) == (False, True)
    with_token(owner, log_in(owner)).post("/logout", data={"everywhere": "yes"})
    assert not is_in(phone)


def test_a_token_works_without_csrf_until_it_is_revoked(web, owner):
    issued = owner.post("/api/v1/account/tokens", json={"label": "A script"}).json()
    script = web.anonymous()
    script.headers["Authorization"] = f"Bearer {issued['token']}"
    child = {"name": "A", "tz": "UTC", "consent": "The mother"}
    assert script.post("/api/v1/children", json=child).status_code == 201
    assert script.post("/api/v1/account/tokens", json={"label": "More"}).status_code == 403
    assert issued["token"] not in owner.get("/api/v1/account/tokens").text
    assert web.client().delete(f"/api/v1/account/tokens/{issued['id']}").status_code == 404
    owner.delete(f"/api/v1/account/tokens/{issued['id']}")
    assert not is_in(script)


def test_no_secret_is_stored_as_it_is(web, owner):
    token = owner.post("/api/v1/account/tokens", json={"label": "A"}).json()["token"]
    stored = b"".join(path.read_bytes() for path in web.store.folder.root.iterdir())
    assert b"Owner" in stored
    for secret in (PASSWORD, token, *dict(owner.cookies).values()):
        assert secret.encode() not in stored


def test_a_new_password_needs_the_old_and_ends_other_logins(web, owner):
    phone = web.anonymous()
    log_in(phone)
    assert owner.post("/account/password", data=twice(OTHER, current="no")).status_code == 422
    owner.post("/account/password", data=twice(OTHER, current=PASSWORD))
    assert (is_in(owner), is_in(phone)) == (True, False)
    assert log_in(phone, password=OTHER).status_code == 200


def test_an_invitation_gives_just_the_children_granted_until_they_are_taken_back(web, owner):
    first, second = web.child("First"), web.child("Second")
    page = owner.post("/people", data={"name": "Doctor", "role": "clinician", "children": first.id})
    link, doctor = re.search(r"/join/[\w-]+", page.text)[0], web.anonymous()
    doctor.post(link, data=twice())
    assert web.anonymous().post(link, data=twice(OTHER)).status_code == 410
    assert [child["name"] for child in doctor.get("/api/v1/children").json()["items"]] == ["First"]
    person = f"/api/v1/people/{doctor.get('/api/v1/account').json()['id']}"
    owner.put(f"{person}/children", json={"children": [second.id]})
    assert doctor.get(f"/api/v1/children/{first.id}").status_code == 404
    owner.delete(person)
    assert not is_in(doctor)


def test_the_last_owner_who_can_sign_in_stays(owner):
    owner.post("/api/v1/people", json={"name": "Not yet joined", "role": "owner"})
    me = owner.get("/api/v1/account").json()["id"]
    assert "last owner" in owner.delete(f"/api/v1/people/{me}").json()["detail"]


def test_the_log_says_who_viewed_changed_and_exported_what(web):
    child, other = web.child(), web.child("Other")
    parent, doctor = web.client("parent", child), web.client("clinician", child, other)
    for child_id in (child.id, child.id, other.id):
        doctor.get(f"/api/v1/children/{child_id}/records")
    parent.get(f"/api/v1/children/{child.id}/export")
    parent.delete(f"/api/v1/children/{child.id}/consent")
    log = parent.get(f"/api/v1/children/{child.id}/access-log").json()["items"]
    assert [(entry["who"], entry["action"], entry["what"]) for entry in log[1:]] == [
        (parent.account.name, "changed", "Withdrew consent"),
        (parent.account.name, "exported", f"stillwatch-child-{child.id}.zip"),
        (parent.account.name, "viewed", "Everything"),
        (doctor.account.name, "viewed", "Records"),
    ]
    assert parent.get("/api/v1/access-log").status_code == 403


def test_a_lost_owner_password_is_replaced_at_the_command_line(web, owner):
    for _ in range(5):
        log_in(web.anonymous(), password="forgotten")
    command = ["password", "--data", str(web.store.folder.root)]
    assert CliRunner().invoke(app, command, input=f"{OTHER}\n{OTHER}\n").exit_code == 0
    assert not is_in(owner)
    assert log_in(web.anonymous(), password=OTHER).status_code == 200
