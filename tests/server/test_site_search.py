"""Finding and granting children among many, on both databases."""

import re

import pytest
from sqlalchemy import insert

from stillwatch_edge.store.schema import wearers
from tests.support.web import Web


@pytest.fixture
def web(any_store):
    with Web(any_store) as web:
        rows = [{"name": f"Pupil {n:03}", "tz": "UTC", "simulated": True} for n in range(250)]
        with web.store.write() as connection:
            connection.execute(insert(wearers), rows)
        yield web


def test_children_are_searched_by_each_word_as_plain_text(web):
    emile, owner = web.child("Émile 100%", group="Year_3"), web.client("owner")

    def found(text, client=owner):
        items = client.get("/api/v1/children", params={"q": text}).json()["items"]
        return [each["name"] for each in items]

    for text in ("émile", "ÉMILE", "%", "_", "year_3 100"):
        assert found(text) == [emile.name], text
    assert found("PUPIL 017") == ["Pupil 017"]
    assert found("\\") == found("émile 017") == []
    assert owner.get("/children?q=%00").status_code == 200
    assert found("l", web.client("parent", emile)) == [emile.name]
    assert "No child matches" in owner.get("/children?q=nobody").text


def test_a_search_is_paged(web):
    owner, path, names = web.client("owner"), "/api/v1/children?q=pupil&limit=100", []
    web.child("Other")
    while path:
        answer = owner.get(path).json()
        names, path = names + [each["name"] for each in answer["items"]], answer["next"]
    assert names == [f"Pupil {n:03}" for n in range(250)]


def test_a_form_offers_those_granted_and_those_searched_for(web):
    granted, owner = web.child("Granted"), web.client("owner")
    page = f"/people/{web.client('teacher', granted).account.id}"

    def boxes(path):
        return re.findall(r'name="children" value="(\d+)"( checked)?', owner.get(path).text)

    assert boxes("/people") == []
    assert boxes(page) == [(str(granted.id), " checked")]
    assert boxes(f"{page}?q=017") == [(str(granted.id), " checked"), ("18", "")]
    assert len(boxes(f"{page}?q=pupil")) == 101
