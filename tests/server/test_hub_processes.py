"""Two servers of one hub's pages, as a proxy in front of them would use them."""

import asyncio
from contextlib import asynccontextmanager

import httpx
import pytest
from sqlalchemy import select

from stillwatch import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.accounts_schema import login_attempts
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.tokens import digest
from stillwatch_server.accounts.first_run import setup_link
from stillwatch_server.serving import hub_url, serve_hub_pages
from tests.support.gateway import free_port

HOST, PASSWORD = "hub.example.org", "a long enough password"


@asynccontextmanager
async def serving(store, public_url):
    settings, stop = Settings(http_port=free_port()), asyncio.Event()
    task = asyncio.create_task(serve_hub_pages(store, settings, stop, public_url))
    await asyncio.sleep(0)  # it listens before its first pause
    try:
        async with httpx.AsyncClient(
            base_url=hub_url(settings), timeout=60, trust_env=False
        ) as client:
            yield client
    finally:
        stop.set()
        await task


@pytest.fixture
def store(postgres_url, tmp_path):
    with Store.connect(postgres_url, DataFolder(tmp_path)) as store:
        yield store


def test_the_owner_set_up_at_one_is_signed_in_at_the_other(store):
    async def journey():
        public = f"http://{HOST}"
        async with serving(store, public) as first, serving(store, public) as second:
            first.headers["Host"] = second.headers["Host"] = HOST
            form = {"name": "Owner", "password": PASSWORD, "again": PASSWORD}
            made = await first.post(setup_link(store, ""), data=form)
            second.headers["Cookie"] = "; ".join(f"{k}={v}" for k, v in made.cookies.items())
            return await second.get("/children")

    assert "has sent a child yet" in asyncio.run(journey()).text


@pytest.mark.parametrize(
    ("public", "counted"), [(f"http://{HOST}", "192.0.2.7"), (None, "127.0.0.1")]
)
def test_only_behind_a_proxy_is_a_forwarded_address_believed(store, public, counted):
    async def try_a_password():
        async with serving(store, public) as client:
            form, via = {"name": "x", "password": "wrong"}, {"X-Forwarded-For": "192.0.2.7"}
            await client.post("/login", data=form, headers=via)

    asyncio.run(try_a_password())
    with store.read() as connection:
        assert connection.scalar(select(login_attempts.c.client_digest)) == digest(counted)


@pytest.mark.parametrize("typed", [HOST, f"https://{HOST}/pages", f"https://a:b@{HOST}", ""])
def test_a_public_address_is_a_scheme_and_a_host(typed):
    with pytest.raises(BadInput, match="public address"):
        hub_url(Settings(), typed)
