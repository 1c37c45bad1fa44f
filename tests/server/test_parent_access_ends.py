"""Whoever loses access to a child hears no more of them, and answers nothing."""

import pytest
from sqlalchemy import update

from stillwatch_edge.store import pushes
from stillwatch_edge.store.accounts_schema import accounts
from stillwatch_edge.store.channels import NewChannel, add_channel, read_channels
from tests.server.test_parent_pushes import carry, family, ntfy, pushed, subscribe

__all__ = ["family", "ntfy"]


def end_access(family, person, keeping=None):
    with family.store.write() as connection:  # an owner counts once they have a password
        connection.execute(update(accounts).values(password_hash="a hash"))
    path = f"/api/v1/people/{person.account.id}"
    if keeping is None:
        assert family.owner.delete(path).is_success
    else:
        assert family.owner.put(f"{path}/children", json={"children": keeping}).is_success


def paused(family):
    with family.store.read() as connection:
        return [channel.is_paused for channel in read_channels(connection)]


@pytest.mark.parametrize(("role", "keeping"), [("parent", None), ("parent", []), ("owner", None)])
def test_their_phone_is_shut_out_and_the_others_can_go_on(family, ntfy, role, keeping):
    leaver = family.web.client(role, family.child)
    at_s, message = pushed(family, ntfy)
    end_access(family, leaver, keeping)

    ntfy.tap(message, "Usual")
    for said in ({"verdict": "usual"}, {"snooze": "today"}):
        assert family.web.anonymous().post(message["click"], data=said).status_code == 410
    assert family.web.anonymous().get(message["click"]).status_code == 410
    family.prompt("16:22")
    carry(family, later_s=60)
    assert "Pushes to your phone are paused" in family.parent.get(f"{family.path}/prompts").text

    family.now_s += 3600
    assert "/resume" in family.parent.get(f"{family.path}/phone").text
    assert family.parent.post(f"{family.path}/phone/1/resume").is_success
    [channel] = family.parent.get(f"{family.api}/channels").json()["items"]
    later_s = family.prompt("17:22")
    carry(family)
    [new] = ntfy.messages(channel["subscribe_url"].rpartition("/")[2])
    assert "17:22" in new["message"]
    assert new["actions"][0]["url"] != message["actions"][0]["url"]
    ntfy.tap(new, "Unusual")
    carry(family)
    assert family.answer_to(later_s).verdict == "unusual"
    assert family.answer_to(at_s) is None
    assert ntfy.messages("ours") == [message]


def test_an_address_that_cannot_be_changed_waits_for_the_owner(family):
    with family.store.write() as connection:
        new = NewChannel(kind="apprise", secret_url="json://127.0.0.1:1/")
        add_channel(connection, family.child.id, new, now_s=family.now_s)
    family.prompt()
    end_access(family, family.web.client("parent", family.child))
    assert family.parent.post(f"{family.api}/channels/1/resume").status_code == 403
    assert family.parent.post(f"{family.path}/phone/1/resume").status_code == 403
    with family.store.read() as connection:
        assert pushes.due_pushes(connection, family.now_s) == []
    assert family.owner.post(f"{family.api}/channels/1/resume").json()["paused"] is False
    with family.store.read() as connection:
        assert len(pushes.due_pushes(connection, family.now_s)) == 1


def test_a_test_push_does_not_end_a_pause(family, ntfy):
    channel = subscribe(family, ntfy)
    end_access(family, family.parent)
    tested = family.owner.post(f"{channel}/test").json()
    assert (tested["problem"], tested["paused"]) == (None, True)


def test_only_the_addresses_that_they_should_no_longer_hear_are_paused(family, ntfy):
    kept, same_topic, apart = map(family.web.child, ("Kept", "Same topic", "Apart"))
    subscribe(family, ntfy)
    for child, topic in ((kept, "ours"), (same_topic, "ours"), (apart, "theirs")):
        chosen = {"kind": "ntfy", "server": ntfy.url, "topic": topic}
        family.owner.post(f"/api/v1/children/{child.id}/channels", json=chosen)
    leaver = family.web.client("parent", family.child, kept)
    end_access(family, leaver, [family.child.id, kept.id])
    end_access(family, family.web.client("clinician", family.child))
    assert not any(paused(family))
    end_access(family, leaver, [kept.id])
    assert paused(family) == [True, False, True, False]


def test_a_removed_owner_cannot_come_back_by_a_link_that_they_made(family):
    leaver = family.web.client("owner")
    made = leaver.post(f"/api/v1/people/{family.parent.account.id}/invitation").json()
    assert "new-password" in family.web.anonymous().get(made["link"]).text
    end_access(family, leaver)
    assert family.web.anonymous().get(made["link"]).is_client_error
