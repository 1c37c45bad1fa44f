import sqlite3

import pytest
from sqlalchemy import event

from tests.support.web import Web

TOKEN = "0123456789abcdef"


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ({}, {}, 200),
        ({}, {"X-Forwarded-For": "192.168.1.9"}, 401),
        ({}, {"Host": "192.168.1.2"}, 401),
        ({"host_names": ["proxy.example"]}, {}, 401),
        ({"url": "https://hub.example"}, {"Host": "localhost"}, 401),
        ({"lan": True}, {}, 401),
        ({"lan": True}, {"Authorization": "Bearer "}, 401),
        ({"metrics_token": TOKEN}, {}, 401),
        ({"metrics_token": TOKEN}, {"Authorization": f"Bearer {TOKEN}é".encode()}, 401),
        ({"metrics_token": TOKEN, "lan": True}, {"Authorization": f"Bearer {TOKEN}"}, 200),
    ],
)
def test_only_a_local_scraper_needs_no_secret(tmp_path, settings, headers, status):
    with Web(tmp_path, **settings) as web:
        answer = web.anonymous().get("/metrics", headers=headers)
    assert answer.status_code == status
    assert ("stillwatch_store_up 1.0" in answer.text) == (status == 200)


def test_it_answers_while_the_store_is_down(tmp_path):
    def refuse(*_):
        raise sqlite3.OperationalError("unable to open database file")

    with Web(tmp_path, metrics_token=TOKEN) as web:
        web.store.engine.dispose()
        event.listen(web.store.engine, "do_connect", refuse)
        answer = web.anonymous().get("/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
    assert "stillwatch_store_up 0.0" in answer.text
    assert "process_cpu_seconds_total" in answer.text
