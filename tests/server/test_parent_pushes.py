import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
from sqlalchemy import select, update

from stillwatch_edge.store import pushes, schema
from stillwatch_edge.store.answers import Answer, Verdict
from stillwatch_edge.store.push_schema import answer_links
from stillwatch_models.diary import Activity
from stillwatch_server.parent.push.courier import Courier
from tests.support.family import a_family, unix_s
from tests.support.labels import add_prompt
from tests.support.ntfy import Ntfy

NAME = "Zoë <b>=1+1"
SITE = "https://192.168.1.20:8750"  # only ever written into links, and given to the test client


@pytest.fixture
def family(tmp_path):
    with a_family(tmp_path / "data", NAME, url=SITE) as family:
        yield family


@pytest.fixture
def ntfy(family):
    with Ntfy(clock_s=lambda: family.now_s) as server:
        yield server


def subscribe(family, ntfy, **choices):
    chosen = {"kind": "ntfy", "server": ntfy.url, "topic": "ours", **choices}
    made = family.owner.post(f"{family.api}/channels", json=chosen)
    assert made.status_code == 201, made.text
    return f"{family.api}/channels/{made.json()['id']}"


def carry(family, later_s=0):
    """One round of a courier that has just started, as after a restart."""
    family.now_s += later_s
    for errand in Courier(family.web.site).errands().values():
        errand()


def pushed(family, ntfy, **choices):
    subscribe(family, ntfy, **choices)
    at_s = family.prompt()
    carry(family)
    [message] = ntfy.messages("ours")
    return at_s, message


def test_nothing_goes_anywhere_until_the_owner_sets_it_up(family, ntfy):
    family.prompt()
    chosen = {"kind": "ntfy", "server": ntfy.url}
    assert family.parent.post(f"{family.api}/channels", json=chosen).status_code == 403
    assert family.parent.post(f"{family.path}/phone", data=chosen).status_code == 403
    assert Courier(family.web.site).errands() == {}


def test_a_push_names_neither_child_nor_score(family, ntfy):
    _, message = pushed(family, ntfy)
    assert [button["label"] for button in message["actions"]][:2] == ["Usual", "Unusual"]
    page = family.web.anonymous().get(message["click"]).text
    for text in (json.dumps(message, ensure_ascii=False), page):
        assert "16:21" in text
        assert "Zoë" not in text
        assert "0.9" not in text


def test_the_owner_may_opt_in_to_name_and_score(family, ntfy):
    _, message = pushed(family, ntfy, shows_name=True, shows_score=True)
    assert NAME in message["title"]
    assert "0.90" in message["message"]
    assert "Zoë &lt;b&gt;" in family.web.anonymous().get(message["click"]).text


@pytest.mark.parametrize(
    ("label", "verdict"),
    [("Usual", "usual"), ("Unusual", "unusual"), ("Wasn't sitting", "not_sitting")],
)
def test_one_tap_answers_without_reaching_the_gateway(family, ntfy, label, verdict):
    at_s, message = pushed(family, ntfy)
    assert ntfy.tap(message, label).status_code == 200
    carry(family)
    assert family.answer_to(at_s).verdict == verdict
    assert Courier(family.web.site).errands() == {}


def test_only_the_first_tap_counts(family, ntfy):
    at_s, message = pushed(family, ntfy)
    ntfy.tap(message, "Unusual")
    ntfy.tap(message, "Usual")
    carry(family)
    assert family.answer_to(at_s).verdict == "unusual"


def test_answers_that_cannot_be_collected_are_reported_and_come_later(family, ntfy):
    at_s, message = pushed(family, ntfy)
    ntfy.tap(message, "Usual")
    ntfy.status = 429
    carry(family)
    assert "cannot be collected" in family.parent.get(f"{family.path}/phone").text
    ntfy.status = None
    carry(family)
    assert family.answer_to(at_s).verdict == "usual"
    assert "cannot be collected" not in family.parent.get(f"{family.path}/phone").text


def test_other_messages_on_the_reply_topic_are_passed_over(family, ntfy):
    at_s, message = pushed(family, ntfy)
    button = message["actions"][0]
    secret = button["body"].split()[1]
    for text in ("", "usual", "usual wrong", f"maybe {secret}", '{"event": 1}', "\u2028"):
        httpx.post(button["url"], content=text.encode())
    carry(family)
    assert family.answer_to(at_s) is None
    ntfy.tap(message, "Usual")
    carry(family)
    assert family.answer_to(at_s).verdict == "usual"


@pytest.mark.parametrize(("tap_after_h", "counts"), [(11, True), (12, False)])
def test_a_tap_counts_if_it_came_in_time_though_the_gateway_was_off(
    family, ntfy, tap_after_h, counts
):
    at_s, message = pushed(family, ntfy)
    family.now_s += tap_after_h * 3600
    ntfy.tap(message, "Usual")
    carry(family, later_s=5 * 3600)
    assert bool(family.answer_to(at_s)) == counts


def test_opening_a_link_answers_nothing_and_it_works_once(family, ntfy):
    at_s, message = pushed(family, ntfy)
    phone, link = family.web.anonymous(), message["click"]
    assert phone.head(link).status_code == phone.get(f"{link}?verdict=usual").status_code == 200
    assert family.answer_to(at_s) is None
    said = {"verdict": "unusual", "activity": "sitting/quiet", "note": "Homework"}
    assert "Thank you" in phone.post(link, data=said).text
    assert phone.post(link, data={"verdict": "usual"}).status_code == 410
    assert phone.get(link).status_code == 410
    assert family.answer_to(at_s) == Answer(Verdict.UNUSUAL, Activity.QUIET, "Homework")


def test_a_mistake_in_the_form_keeps_the_note_and_the_link(family, ntfy):
    _, message = pushed(family, ntfy)
    phone = family.web.anonymous()
    said = {"verdict": "not_sitting", "activity": "sitting/quiet", "note": "Kept"}
    refused = phone.post(message["click"], data=said)
    assert (refused.status_code, "Kept</textarea>" in refused.text) == (422, True)
    assert phone.post(message["click"], data={"verdict": "usual"}).status_code == 200


@pytest.mark.parametrize("cause", ["time", "answered on the page", "channel removed"])
def test_a_link_ends(family, ntfy, cause):
    at_s, message = pushed(family, ntfy)
    if cause == "time":
        family.now_s += pushes.LIFE_S
    elif cause == "channel removed":
        family.owner.delete(f"{family.api}/channels/1")
    else:
        family.parent.post(f"{family.path}/prompts/{at_s}", data={"verdict": "unusual"})
    used = family.web.anonymous().post(message["click"], data={"verdict": "usual"})
    assert used.status_code == 410


def test_the_store_does_not_hold_a_links_secret(family, ntfy):
    _, message = pushed(family, ntfy)
    with family.store.read() as connection:
        [row] = connection.execute(select(answer_links))
    assert message["click"].rpartition("/")[2] not in str(row)


def test_a_failed_push_is_tried_again_ever_more_slowly_and_sent_once(family, ntfy):
    subscribe(family, ntfy)
    family.prompt()
    ntfy.status, tried = 500, []
    for second in range(40):
        before = ntfy.requests.count(("POST", "/"))
        carry(family, later_s=bool(second))
        tried += [second] * (ntfy.requests.count(("POST", "/")) - before)
    assert tried == [0, 5, 15, 35]
    assert "status 500" in family.parent.get(f"{family.path}/phone").text
    ntfy.status = None
    for _ in range(3):
        carry(family, later_s=300)
    assert len(ntfy.messages("ours")) == 1
    assert "status 500" not in family.parent.get(f"{family.path}/phone").text


def test_a_push_outlives_a_sender_that_died_and_has_one_sender_at_a_time(family, ntfy):
    subscribe(family, ntfy)
    family.prompt()
    with family.store.write() as connection:
        [push] = pushes.due_pushes(connection, family.now_s)
        assert pushes.claim_push(connection, push, family.now_s)
        assert pushes.claim_push(connection, push, family.now_s) is None
    carry(family, later_s=30)
    assert not ntfy.messages("ours")
    carry(family, later_s=30)
    assert len(ntfy.messages("ours")) == 1


@pytest.mark.parametrize("cause", ["old episode", "answered", "withdrawn", "night", "other child"])
def test_what_rings_no_phone(family, ntfy, cause):
    subscribe(family, ntfy)
    if cause == "other child":
        add_prompt(family.store, family.web.child("Other"), "2026-03-02T16:21-06:00")
    else:
        at_s = family.prompt(age_s=3600 if cause == "old episode" else 0)
    if cause == "answered":
        family.parent.put(f"{family.api}/prompts/{at_s}/answer", json={"verdict": "usual"})
    elif cause == "withdrawn":
        with family.store.write() as connection:
            connection.execute(update(schema.wearers).values(withdrawn_s=1))
    elif cause == "night":
        family.now_s = unix_s("22:00")
    carry(family)
    assert ntfy.requests == []


def test_a_snooze_holds_pushes_and_then_reminds(family, ntfy):
    _, message = pushed(family, ntfy)
    snoozed = family.web.anonymous().post(message["click"], data={"snooze": "30"})
    assert "Snoozed until 16:51" in snoozed.text
    family.prompt("16:40")
    carry(family, later_s=29 * 60)
    assert len(ntfy.messages("ours")) == 1
    for _ in range(3):
        carry(family, later_s=60)
    times = [re.search(r"\d\d:\d\d", each["message"])[0] for each in ntfy.messages("ours")]
    assert times == ["16:21", "16:21", "16:40"]


def test_a_snooze_for_the_rest_of_the_day_does_not_ring_at_midnight(tmp_path):
    no_night = {"night_start": "00:00", "night_end": "00:00"}
    with a_family(tmp_path / "data", prompts=no_night) as family, Ntfy() as ntfy:
        pushed(family, ntfy)
        family.parent.post(f"{family.path}/snooze", data={"snooze": "today"})
        until = family.parent.get(f"{family.api}/snooze").json()["until"]
        assert until == "2026-03-03T00:00:00-06:00"
        carry(family, later_s=8 * 3600)
        [message] = ntfy.messages("ours")
        assert "click" not in message  # a phone cannot open the gateway's loopback


def test_a_server_with_access_control_gets_the_token_and_the_buttons_do_not(family, ntfy):
    ntfy.token = "tk_family"
    channel = subscribe(family, ntfy, access_token="tk_family")
    assert "buttons would not work" in family.parent.post(f"{channel}/test").json()["problem"]
    ntfy.open_prefix = "stillwatch-reply-"
    assert family.parent.post(f"{channel}/test").json()["problem"] is None
    at_s = family.prompt()
    carry(family)
    ntfy.tap(ntfy.messages("ours")[-1], "Usual")
    carry(family)
    assert family.answer_to(at_s).verdict == "usual"
    shown = (
        family.owner.get(path).text for path in (f"{family.api}/channels", f"{family.path}/phone")
    )
    assert "tk_family" not in json.dumps([ntfy.events, *shown])


def test_something_that_is_not_ntfy_does_not_count_as_delivered(family, ntfy):
    ntfy.status = 200  # with an empty body
    problem = family.owner.post(f"{subscribe(family, ntfy)}/test").json()["problem"]
    assert "not an ntfy server" in problem


def test_a_server_that_is_gone_is_reported(family):
    with Ntfy() as gone:
        channel = subscribe(family, gone)
    assert "could not be reached" in family.owner.post(f"{channel}/test").json()["problem"]


def test_another_childs_channel_is_out_of_reach(family, ntfy):
    subscribe(family, ntfy)
    other = family.web.child("Other")
    stranger = family.web.client("parent", other)
    assert stranger.post(f"/api/v1/children/{other.id}/channels/1/test").status_code == 404
    assert ntfy.requests == []


def test_apprise_carries_a_link_that_answers(family):
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200 if len(received) > 1 else 503)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, args=[0.02], daemon=True).start()
        url = f"json://me:hunter2@127.0.0.1:{hook.server_port}/"
        page = family.owner.post(f"{family.path}/phone", data={"kind": "apprise", "url": url})
        at_s = family.prompt()
        carry(family)
        carry(family, later_s=5)
        carry(family, later_s=600)
        hook.shutdown()
    assert "hunter2" not in page.text + family.owner.get(f"{family.api}/channels").text
    assert len(received) == 2
    assert "Zo" not in received[1]["title"]
    link = received[1]["message"].split()[-1]
    family.web.anonymous().post(link, data={"verdict": "usual"})
    assert family.answer_to(at_s).verdict == "usual"


@pytest.mark.parametrize(
    ("field", "typed"),
    [
        ("server", ""),
        ("server", "ftp://127.0.0.1"),
        ("server", "http://127.0.0.1/topic"),
        ("server", "http://127.0.0.1:port"),
        ("server", "http://me:pw@127.0.0.1"),
        ("server", "http://[::1"),
        ("topic", "two words"),
        ("topic", "t" * 65),
        ("access_token", "tk_a\nb"),
        ("link_base", "javascript:alert(1)"),
        ("url", "no such service"),
    ],
)
def test_a_wrong_field_is_named_and_nothing_is_set_up(family, ntfy, field, typed):
    kind = "apprise" if field == "url" else "ntfy"
    chosen = {"kind": kind, **({"server": ntfy.url} if kind == "ntfy" else {}), field: typed}
    page = family.owner.post(f"{family.path}/phone", data=chosen)
    assert page.status_code == 422
    assert f'href="#field-{field}"' in page.text
    assert field == "access_token" or f'value="{typed}"' in page.text
    assert family.owner.post(f"{family.api}/channels", json=chosen).status_code == 422
    assert family.owner.get(f"{family.api}/channels").json()["items"] == []


@pytest.mark.parametrize("change", ["answer", "snooze", "withdrawal"])
def test_a_push_that_waited_for_the_store_heeds_what_happened_meanwhile(family, ntfy, change):
    subscribe(family, ntfy)
    at_s = family.prompt()
    [errand] = Courier(family.web.site).errands().values()
    method, path, body = {
        "answer": ("PUT", f"prompts/{at_s}/answer", {"verdict": "usual"}),
        "snooze": ("PUT", "snooze", {"minutes": 30}),
        "withdrawal": ("DELETE", "consent", None),
    }[change]
    assert family.parent.request(method, f"{family.api}/{path}", json=body).is_success
    errand()
    assert ntfy.messages("ours") == []
