"""Reads what a hub knows of its sites. At a gateway there are none."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationError
from sqlalchemy import Connection, func, or_, select

from stillwatch_edge.store.accounts import Account, Role, is_granted
from stillwatch_edge.store.hub_schema import site_cards, site_grants, site_wearers, sites
from stillwatch_models.cards import Card


@dataclass(frozen=True)
class VisibleSite:
    """`children` counts only those whom the reader may see."""

    id: int
    name: str
    heard_s: int | None
    is_revoked: bool
    refused: int
    children: int


def visible_sites(
    connection: Connection, account: Account, offset: int, limit: int
) -> list[VisibleSite]:
    """Return, by name, the sites that an account is granted or has a child of."""
    member = site_wearers.c
    counts = (
        select(member.site_id, func.count(member.wearer_id).label("children"))
        .where(is_granted(account, member.wearer_id))
        .group_by(member.site_id)
        .subquery()
    )
    query = select(sites, func.coalesce(counts.c.children, 0).label("children"))
    query = query.outerjoin(counts, counts.c.site_id == sites.c.id)
    if account.role is not Role.OWNER:
        whole = select(site_grants.c.site_id).filter_by(account_id=account.id)
        query = query.where(or_(counts.c.children > 0, sites.c.id.in_(whole)))
    rows = connection.execute(query.order_by(sites.c.name).offset(offset).limit(limit))
    return [
        VisibleSite(row.id, row.name, row.heard_s, row.login_key is None, row.refused, row.children)
        for row in rows
    ]


def site_names(connection: Connection) -> dict[int, str]:
    rows = connection.execute(select(*sites.c["id", "name"]).order_by(sites.c.name))
    return {row.id: row.name for row in rows}


def sites_of(connection: Connection, wearer_ids: Collection[int]) -> dict[int, str]:
    """Return the name of each wearer's site."""
    query = select(site_wearers.c.wearer_id, sites.c.name).select_from(site_wearers).join(sites)
    rows = connection.execute(query.where(site_wearers.c.wearer_id.in_(wearer_ids)))
    return {row.wearer_id: row.name for row in rows}


def cards_from_site(connection: Connection, wearer_id: int) -> dict[str, Card]:
    """Return the model cards of a wearer's own site, so that no other can change their pages."""
    own_site = select(site_wearers.c.site_id).filter_by(wearer_id=wearer_id)
    query = select(*site_cards.c["name", "card"]).where(site_cards.c.site_id.in_(own_site))
    cards = {}
    for name, text in connection.execute(query):
        with suppress(ValidationError):  # from a newer gateway; the scores are shown without it
            cards[name] = Card.model_validate_json(text)
    return cards
