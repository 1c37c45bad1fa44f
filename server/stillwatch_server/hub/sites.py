"""Adds and revokes sites. The database says who may log in, and the cluster is told."""

import asyncio
import json
import re
import time
from dataclasses import dataclass

from sqlalchemy import Connection, func, insert, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.access_log import COMMAND_LINE, log_access
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.facts import get_fact, lasting_secret, set_fact
from stillwatch_edge.store.hub_schema import refused_messages, site_wearers, sites
from stillwatch_edge.uplink.link import LinkFailed, connected
from stillwatch_edge.uplink.login import SITE_NAME, Login
from stillwatch_server.hub.config import HubConfig
from stillwatch_server.hub.logins import site_login, sites_account, system_login

MAX_SITES = 10_000  # their keys are listed in one token, which NATS limits to 1 MB
_ISSUED = "hub_logins_issued_s"
_REPLY_S = 5


@dataclass(frozen=True)
class SiteStatus:
    site: str
    revoked: bool
    wearers: int
    heard_s: int | None
    refused: int
    last_refusal: str | None


def add_site(connection: Connection, config: HubConfig, name: str) -> Login:
    """Return a new login for a site. Its old one, if it had one, ends."""
    if not re.fullmatch(SITE_NAME, name):
        raise BadInput(
            f"{name[:80]!r} cannot be a site's name. Use up to 40 small letters, digits, - and _, "
            "starting with a letter or digit."
        )
    others = select(func.count(sites.c.login_key)).where(sites.c.name != name)
    if (connection.scalar(others) or 0) >= MAX_SITES:
        raise BadInput(f"A hub takes {MAX_SITES:,} sites at most. Revoke one, or make another hub.")
    # The database names the hub, so its sites carry on when it gets a new cluster.
    login, key = site_login(config, lasting_secret(connection, "hub_id"), name)
    if not connection.execute(update(sites).filter_by(name=name).values(login_key=key)).rowcount:
        connection.execute(insert(sites).values(name=name, login_key=key))
    _logins_changed(connection, f"Gave the site {name} a login")
    return login


def revoke_site(connection: Connection, name: str) -> None:
    """End a site's login. Its records stay."""
    if not connection.execute(update(sites).filter_by(name=name).values(login_key=None)).rowcount:
        raise BadInput(f"There is no site {name[:80]!r}. `stillwatch hub status` lists them.")
    _logins_changed(connection, f"Revoked the site {name}")


def publish_logins(store: Store, config: HubConfig) -> None:
    """Tell the cluster which logins hold. It cuts off whoever uses another."""
    # Under the writers' lock, so that an older list cannot overtake a newer one.
    with store.write() as connection:
        keys = select(sites.c.login_key).where(sites.c.login_key.is_not(None)).order_by("id")
        account = sites_account(config, connection.scalars(keys).all(), logins_issued_s(connection))
        asyncio.run(_publish(config, account))


def logins_issued_s(connection: Connection) -> int:
    """Return a time that rises with each change to the sites' logins."""
    return int(get_fact(connection, _ISSUED) or 1)


def site_statuses(connection: Connection) -> list[SiteStatus]:
    wearers = select(func.count(site_wearers.c.wearer_id)).filter_by(site_id=sites.c.id)
    reasons = select(refused_messages.c.reason).filter_by(site_id=sites.c.id)
    query = select(
        sites.c.name,
        sites.c.login_key.is_(None),
        wearers.scalar_subquery(),
        sites.c.heard_s,
        sites.c.refused,
        reasons.order_by(refused_messages.c.id.desc()).limit(1).scalar_subquery(),
    )
    return [SiteStatus(*row) for row in connection.execute(query.order_by(sites.c.name))]


def _logins_changed(connection: Connection, what: str) -> None:
    issued_s = max(int(time.time()), logins_issued_s(connection) + 1)
    set_fact(connection, _ISSUED, str(issued_s))
    log_access(connection, COMMAND_LINE, "changed", what)


async def _publish(config: HubConfig, account: str) -> None:
    async with connected(system_login(config)) as client:
        reply = await client.request("$SYS.REQ.CLAIMS.UPDATE", account.encode(), _REPLY_S)
    if error := json.loads(reply.data).get("error"):
        raise LinkFailed(f"The cluster refuses the sites' logins: {error.get('description')}.")
