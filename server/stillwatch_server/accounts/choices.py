"""The children and sites that a form offers for granting."""

from dataclasses import dataclass

from sqlalchemy import Connection

from stillwatch_edge.store.accounts import Account, search_wearers, wearer_names
from stillwatch_edge.store.site_views import site_names

# A class or two can be ticked off a list. Any more are found by searching.
_MOST_LISTED = 100


@dataclass(frozen=True)
class Choices:
    """Names by id. `is_cut` says that more children match than are offered."""

    children: dict[int, str]
    sites: dict[int, str]
    is_cut: bool


def choices(connection: Connection, owner: Account, ticked: list[int], search: str = "") -> Choices:
    """Offer the children who match. Those ticked are always offered, or saving would drop them."""
    found = search_wearers(connection, owner, search, limit=_MOST_LISTED + 1)
    is_cut = len(found) > _MOST_LISTED
    listed = [] if is_cut and not search else found[:_MOST_LISTED]
    names = wearer_names(connection, ticked) | {child.id: child.name for child in listed}
    return Choices(names, site_names(connection), is_cut)
