import io
import json
import re
import time
import zipfile
from dataclasses import replace
from datetime import UTC, datetime
from html import unescape
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select

import stillwatch
from stillwatch_edge.exporting import exported_records
from stillwatch_edge.store import schema
from stillwatch_edge.store.bluetooth import update_link
from stillwatch_edge.store.roster import all_logins
from tests.support.days import simulated
from tests.support.web import Web

START = "2026-03-02T15:00:00Z"
ADDRESS = "A0:9E:1A:12:34:56"
GOOD = {"name": "A child", "tz": "europe/paris", "consent": "The father", "agreed": "yes"}


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path / "data") as web:
        yield web


@pytest.fixture(scope="module")
def lasting_owner(tmp_path_factory):
    with Web(tmp_path_factory.mktemp("children") / "data") as web:
        yield web.client()


@pytest.mark.parametrize(
    ("field", "typed"),
    [
        ("name", " "),
        ("name", "Taken"),
        ("tz", "Mars"),
        ("tz", ""),
        ("consent", "No"),
        ("agreed", ""),
    ],
)
def test_the_child_form_names_the_field_and_keeps_the_rest(web, field, typed):
    web.child("Taken")
    owner = web.client()
    page = owner.post("/add-child", data=GOOD | {field: typed})
    assert re.findall(r'name="(\w+)"[^>]*aria-invalid', page.text) == [field]
    assert all(f'value="{value}"' in page.text for name, value in GOOD.items() if name != field)
    assert len(owner.get("/api/v1/children").json()["items"]) == 1


@given(
    st.dictionaries(st.sampled_from(["name", "tz", "consent", "group"]), st.text(st.characters()))
)
def test_any_text_makes_a_child_or_a_plain_refusal(lasting_owner, typed):
    answer = lasting_owner.post(
        "/api/v1/children",
        content=json.dumps(GOOD | {"name": uuid4().hex} | typed),
        headers={"Content-Type": "application/json"},
    )
    assert answer.status_code in (201, 422)
    if answer.status_code == 201:
        page = lasting_owner.get(f"/children/{answer.json()['id']}/privacy").text
        assert f"<bdi>{answer.json()['name']}</bdi>" in unescape(page)


def test_a_parent_changes_details_but_not_the_group(web):
    child = web.child(group="Class 1")
    changed = {"name": "New", "tz": "asia/tokyo", "group": "Class 2"}
    answer = web.client("parent", child).put(f"/api/v1/children/{child.id}", json=changed).json()
    assert (answer["name"], answer["tz"], answer["group"]) == ("New", "Asia/Tokyo", "Class 1")


def test_records_come_in_pages_that_add_up_to_the_export(web):
    child = web.child(tz="America/Chicago")
    web.record(child, simulated(START, ("calm", 10)))
    client, path, paged = web.client(), f"/api/v1/children/{child.id}/records?type=minute", []
    following = f"{path}&limit=3"
    while following:
        page = client.get(following).json()
        paged, following = paged + page["items"], page["next"]
    with web.store.read() as connection:
        minutes = [
            each for each in exported_records(connection, [child]) if each["type"] == "minute"
        ]
    assert len(paged) >= 10
    assert [record | {"wearer": child.name} for record in paged] == minutes
    assert client.get(f"{path}&first=2026-03-03").json() == {"items": [], "next": None}
    assert "`limit`" in client.get(f"{path}&limit=0").json()["detail"]


def test_a_device_shows_its_signal_battery_and_last_contact(web):
    child, owner = web.child(), web.client()
    here = f"/children/{child.id}/devices"
    assert "Waiting for the first signal" in owner.post(here, data={"address": ADDRESS}).text
    web.deliver("watch-1", simulated(datetime.now(UTC).isoformat(), ("off_wrist", 1)))
    with web.store.write() as connection:
        update_link(connection, "watch-1", ADDRESS, battery_percent=0, state="streaming")
    assert re.findall("<dd>(.*?)</dd>", owner.get(f"{here}/live").text) == [
        *("Just now", "0 %", "Connected")
    ]
    seconds, size_g = np.array(owner.get(f"/api/v1{here}").json()["items"][0]["signal"]).T
    assert (seconds[0], seconds[-1]) == pytest.approx((-20, 0), abs=0.1)
    assert size_g == pytest.approx(1, abs=0.02)


def test_a_scan_offers_the_watches_that_it_knows_and_their_names_stay_text(web):
    async def scan():
        return [
            SimpleNamespace(address=ADDRESS, name="<b>Band", kind="Polar"),
            SimpleNamespace(address="00:00:00:00:00:01", name="A television", kind=None),
        ]

    service = SimpleNamespace(bluetooth=SimpleNamespace(scan=scan))
    web.app.state.site = replace(web.site, service=service)
    page = web.client().post(f"/children/{web.child().id}/devices/scan").text
    assert re.findall(r'<button[^>]* name="address" value="(.*?)"', page) == [ADDRESS]
    assert "&lt;b&gt;Band" in page


def test_only_an_owner_hands_a_device_on_and_its_signal_stays_behind(web):
    first, second = web.child("First"), web.child("Second")
    device = web.record(first, simulated(START, ("calm", 1)))
    parent, owner, path = (
        web.client("parent", second),
        web.client(),
        f"/api/v1/children/{second.id}/devices",
    )
    with web.store.read() as connection:
        logins = all_logins(connection)
    assert parent.post(path, json={"name": device, "reassign": True}).status_code == 422
    assert owner.post(path, json={"name": device}).status_code == 422
    with web.store.read() as connection:
        assert all_logins(connection) == logins
    assert owner.post(path, json={"name": device, "reassign": True}).status_code == 201
    assert parent.get(path).json()["items"][0]["signal"] == []


def test_unpairing_ends_the_login_and_keeps_the_records(web):
    child, owner = web.child(), web.client()
    device = web.record(child, simulated(START, ("calm", 2)))
    owner.post(f"/children/{child.id}/devices/{device}/unpair")
    with web.store.read() as connection:
        assert all_logins(connection) == []
    assert owner.get(f"/api/v1/children/{child.id}/records").json()["items"]


def test_what_was_recorded_without_consent_stays_out_after_it_is_given_again(web, monkeypatch):
    child, now_s = web.child(), time.time()
    parent, consent = web.client("parent", child), f"/api/v1/children/{child.id}/consent"

    def minute(after_s):
        return simulated(datetime.fromtimestamp(now_s + after_s, UTC).isoformat(), ("calm", 1))

    def stored_frames():
        with web.store.read() as connection:
            return len(connection.execute(select(schema.frames.c.id)).all())

    device = web.record(child, minute(-600))
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now_s - 400)
        parent.delete(consent)
    web.deliver(device, minute(-300))
    assert stored_frames() == 6
    parent.post(consent, json={"text": "The mother"})
    web.deliver(device, minute(-300))
    assert stored_frames() == 6
    web.deliver(device, minute(120))
    assert stored_frames() == 12
    assert parent.get(consent).json()["withdrawn"] is None


def frames_taken(web, device, after_s):
    """Deliver a minute that starts so long after now, and count the frames that are stored."""
    start = datetime.fromtimestamp(time.time() + after_s, UTC).isoformat()
    web.deliver(device, simulated(start, ("calm", 1)))
    with web.store.read() as connection:
        return len(connection.execute(select(schema.frames.c.id)).all())


@pytest.mark.parametrize("ending", ["/devices/watch-1", ""], ids=["unpaired", "erased"])
def test_a_watch_does_not_bring_its_last_wearers_backlog_to_the_next(web, ending):
    first, second, owner = web.child("First"), web.child("Second"), web.client()
    watch = {"bluetooth_address": ADDRESS}
    owner.post(f"/api/v1/children/{first.id}/devices", json=watch)
    assert owner.delete(f"/api/v1/children/{first.id}{ending}").is_success
    device = owner.post(f"/api/v1/children/{second.id}/devices", json=watch).json()["device"]
    assert frames_taken(web, device, -300) == 0
    assert frames_taken(web, device, 10) == 6


def test_pairing_anew_does_not_let_in_what_was_recorded_without_consent(web, monkeypatch):
    child, now_s = web.child(), time.time()
    parent, here = web.client("parent", child), f"/api/v1/children/{child.id}"
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now_s - 400)
        parent.delete(f"{here}/consent")
    parent.post(f"{here}/consent", json={"text": "The mother"})
    device = parent.post(f"{here}/devices", json={}).json()["device"]
    assert frames_taken(web, device, -300) == 0
    assert frames_taken(web, device, 10) == 6


def test_the_export_holds_everything_of_one_child_and_nothing_of_another(web, tmp_path):
    child, other = web.child("=Formula"), web.child("Another child")
    samples = simulated(START, ("calm", 12))
    device = web.record(child, samples)
    web.record(other, simulated(START, ("walking", 2)))
    parent = web.client("parent", child)
    parent.post(f"/api/v1/children/{child.id}/consent", json={"text": "=1+1"})
    zipped = zipfile.ZipFile(io.BytesIO(parent.get(f"/children/{child.id}/privacy/export").content))
    files = {name: zipped.read(name).decode() for name in zipped.namelist()}
    assert not any(
        "Another child" in text or f"wrist-{other.id}" in text for text in files.values()
    )
    assert {
        "diary.csv",
        "labels.csv",
        "tables/access_log.csv",
        "tables/answers.csv",
    } <= files.keys()
    assert "'=1+1" in files["tables/consents.csv"]
    assert "token" not in files["tables/push_channels.csv"]
    with web.store.read() as connection:
        records = list(exported_records(connection, [child]))
    assert [json.loads(line) for line in files["records.jsonl"].splitlines()] == records
    chunks = list(stillwatch.read(zipped.extract(f"raw/{device}.csv", tmp_path), tz="UTC"))
    assert np.concatenate([chunk.xyz for chunk in chunks]) == pytest.approx(samples.xyz, abs=1e-6)
    assert chunks[0].t_ns[0] == samples.t_ns[0]
