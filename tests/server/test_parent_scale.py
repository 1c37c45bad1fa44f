"""The parent's side with many children. Work is counted, not timed."""

import threading
from contextlib import contextmanager

from sqlalchemy import event, insert, select

from stillwatch_edge.store import pushes, schema
from stillwatch_edge.store.channels import add_channel
from stillwatch_server.parent.push.courier import Courier
from stillwatch_server.parent.push.ntfy import TOPICS_AT_ONCE
from stillwatch_server.parent.push.runners import Runners
from stillwatch_server.parent.push.setup import ntfy_channel
from tests.server.test_parent_pushes import carry, family, ntfy, pushed, subscribe
from tests.support.gateway import eventually
from tests.support.labels import add_prompt

__all__ = ["family", "ntfy"]


def add_crowd(family, ntfy, count):
    """Add children who each have a channel, and a copy of the family's one prompt."""
    with family.store.write() as connection:
        prompt = connection.execute(select(schema.prompts)).one()._asdict()
        rows = [{"name": f"Child {n}", "tz": "UTC", "simulated": True} for n in range(count)]
        ids = connection.scalars(insert(schema.wearers).returning(schema.wearers.c.id), rows).all()
        connection.execute(insert(schema.prompts), [prompt | {"wearer_id": each} for each in ids])
        for each in ids:
            add_channel(connection, each, ntfy_channel(ntfy.url, f"topic{each}", ""), now_s=0)


@contextmanager
def counting_steps(store):
    """Give a list that gains an item for every ten steps of SQLite's machine."""
    steps = []

    def count(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 10)

    event.listen(store.engine, "checkout", count)
    yield steps
    event.remove(store.engine, "checkout", count)
    store.engine.dispose()


def test_one_familys_push_link_and_poll_do_not_go_through_the_other_children(family, ntfy):
    subscribe(family, ntfy)
    family.prompt()
    [send] = Courier(family.web.site).errands().values()
    add_crowd(family, ntfy, 500)
    with counting_steps(family.store) as steps:
        send()
        assert family.web.anonymous().get(ntfy.messages("ours")[0]["click"]).is_success
        assert family.parent.get("/prompts/waiting").json()
    assert 0 < len(steps) < 250  # reading each child once takes 500


def test_idle_work_does_not_grow_with_the_prompts_of_the_past(family, ntfy):
    subscribe(family, ntfy)
    family.prompt()
    family.now_s += pushes.LIFE_S
    with family.store.write() as connection:
        prompt = connection.execute(select(schema.prompts)).one()._asdict()
        connection.execute(insert(schema.prompts), [prompt | {"at_s": n} for n in range(3000)])
    with counting_steps(family.store) as steps:
        assert Courier(family.web.site).errands() == {}
        assert family.owner.get("/prompts/waiting").json() == {}
        page = family.parent.get(f"{family.api}/prompts?limit=2&offset=1&answered=false").json()
    assert [each["id"] for each in page["items"]] == [1, 2]
    assert "offset=3" in page["next"]
    assert 0 < len(steps) < 250


def test_the_owners_banner_passes_over_a_snoozed_child(family):
    add_prompt(family.store, family.web.child("Other"), "2026-03-02T16:20-06:00")
    family.prompt()
    assert "Zoë" in family.owner.get("/prompts/waiting").json()["text"]
    family.parent.put(f"{family.api}/snooze", json={"minutes": 30})
    assert "Other" in family.owner.get("/prompts/waiting").json()["text"]
    assert family.parent.get("/prompts/waiting").json() == {}


def test_answers_are_fetched_in_requests_that_a_server_takes(family, ntfy):
    at_s, message = pushed(family, ntfy)
    add_crowd(family, ntfy, 2 * TOPICS_AT_ONCE)
    family.now_s += 60
    with family.store.write() as connection:
        for push in pushes.due_pushes(connection, family.now_s):
            pushes.claim_push(connection, push, family.now_s)
    ntfy.tap(message, "Usual")
    carry(family)
    assert family.answer_to(at_s).verdict == "usual"
    lengths = [len(path) for method, path in ntfy.requests if method == "GET"]
    assert len(lengths) == 3
    assert max(lengths) < 4000


def test_a_backlog_is_worked_off_once_and_past_an_errand_that_hangs():
    runners, release, done = Runners(2), threading.Event(), []
    errands = {"hangs": lambda: release.wait() and done.append("hangs"), "fails": lambda: 1 / 0}
    runners.add(errands | {n: lambda n=n: done.append(n) for n in range(50)})
    eventually(lambda: len(done) == 50)
    runners.add({"hangs": lambda: done.append("twice")})
    release.set()
    eventually(lambda: "hangs" in done)
    runners.add({"fails": lambda: done.append("again")})
    eventually(lambda: "again" in done)
    assert done == [*range(50), "hangs", "again"]
