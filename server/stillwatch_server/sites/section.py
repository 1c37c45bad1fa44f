"""The list of a hub's sites."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from stillwatch_edge.store.site_views import visible_sites
from stillwatch_server.web.access import SignedIn
from stillwatch_server.web.pages import page
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import Section, Tab, ThisSite
from stillwatch_server.web.times import Moment, moment

router, api = APIRouter(), APIRouter(tags=["sites"])


class SendingSite(BaseModel):
    id: int
    name: str
    last_heard: Moment | None = Field(description="When its newest stored message came in.")
    children: int = Field(description="How many of its children you may see.")
    revoked: bool = Field(description="Whether its login has been ended.")
    refused: int = Field(description="How many of its messages could not be stored.")


@api.get("/sites")
def list_sites(site: ThisSite, account: SignedIn, paging: Paging) -> Page[SendingSite]:
    """List the sites that you are granted, or have a child of."""
    with site.store.read() as connection:
        found = visible_sites(connection, account, paging.offset, paging.limit + 1)
    return paging.from_offset(
        SendingSite(
            id=each.id,
            name=each.name,
            last_heard=moment(each.heard_s) if each.heard_s else None,
            children=each.children,
            revoked=each.is_revoked,
            refused=each.refused,
        )
        for each in found
    )


@router.get("/sites")
def sites_page(request: Request, site: ThisSite, account: SignedIn, paging: Paging) -> Response:
    shown = list_sites(site, account, paging)
    return page(request, "sites/list.html", shown=shown, now_s=site.now_s)


section = Section(pages=[router], api=[api], site_tabs=[Tab("Sites", "/sites", 10)])
