"""The access log: all of it for an owner, and a child's part for their family."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from stillwatch_edge.store.access_log import read_log
from stillwatch_edge.store.accounts import wearer_names
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.web.access import OwnChild, Owner
from stillwatch_server.web.pages import page
from stillwatch_server.web.paging import Page, Pager, Paging
from stillwatch_server.web.site import Site, ThisSite
from stillwatch_server.web.times import Moment, moment

router, api = APIRouter(), APIRouter(tags=["access log"])


class Access(BaseModel):
    at: Moment
    who: str
    action: str
    what: str
    child_id: int | None


@api.get("/access-log")
def whole_access_log(site: ThisSite, _: Owner, paging: Paging) -> Page[Access]:
    """List who viewed, changed or exported what, newest first."""
    return _read(site, paging)


@api.get("/children/{child_id}/access-log", summary="Access log")
def child_access_log(site: ThisSite, child: OwnChild, paging: Paging) -> Page[Access]:
    """List who viewed, changed or exported this child's data, newest first."""
    return _read(site, paging, child)


@router.get("/access-log")
def log_page(request: Request, site: ThisSite, _: Owner, paging: Paging) -> Response:
    entries = _read(site, paging)
    with site.store.read() as connection:
        names = wearer_names(connection, (each.child_id for each in entries.items if each.child_id))
    return page(request, "accounts/log.html", entries=entries, names=names)


@router.get("/children/{child_id}/privacy/log", summary="Access log")
def child_log_page(request: Request, site: ThisSite, child: OwnChild, paging: Paging) -> Response:
    return page(request, "accounts/log.html", entries=_read(site, paging, child), names={})


def _read(site: Site, pager: Pager, child: Wearer | None = None) -> Page[Access]:
    matching = {"wearer_id": child.id} if child else {}
    with site.store.read() as connection:
        entries = read_log(connection, pager.offset, pager.limit + 1, **matching)
    return pager.from_offset(
        Access(
            at=moment(entry.at_s, child),
            who=entry.who,
            action=entry.action,
            what=entry.what,
            child_id=entry.wearer_id,
        )
        for entry in entries
    )
