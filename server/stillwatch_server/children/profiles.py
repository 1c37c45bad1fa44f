"""The list of children, adding one, and a child's details."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated
from zoneinfo import available_timezones

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import Role, search_wearers
from stillwatch_edge.store.device_status import last_contacts
from stillwatch_edge.store.enrolment import (
    add_wearer,
    change_wearer,
    consent_text,
    plain_name,
    unused_name,
)
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.site_views import sites_of
from stillwatch_server.web.access import OwnChild, Owner, SignedIn, ViewedChild
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import child_links, page, redirect
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import Site, ThisSite

_REGIONS = ("Africa", "America", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")

router, api = APIRouter(), APIRouter(tags=["children"])


class Details(BaseModel):
    name: str = Field(description="A name or a pseudonym.")
    tz: str = Field(description="An IANA time zone.", examples=["America/Chicago"])
    group: str | None = Field(default=None, description="A class or other group.")


class NewChild(Details):
    consent: str = Field(description="Who agreed to the recording, and when.")


class Child(Details):
    id: int
    simulated: bool
    has_consent: bool
    site: str | None = Field(description="At a hub, the site that sends the child's records.")


@dataclass
class _Search:
    q: Annotated[str, Query(max_length=100, description="Words of a name or group.")] = ""
    site: Annotated[str, Query(max_length=100, description="At a hub, a site's name.")] = ""


Search = Annotated[_Search, Depends()]


def described(connection: Connection, wearer: Wearer) -> Child:
    return _described(wearer, sites_of(connection, [wearer.id]))


def _described(wearer: Wearer, sites: Mapping[int, str]) -> Child:
    return Child(
        id=wearer.id,
        name=wearer.name,
        tz=wearer.tz,
        group=wearer.group_name,
        simulated=wearer.simulated,
        has_consent=wearer.withdrawn_s is None,
        site=sites.get(wearer.id),
    )


@api.get("/children")
def list_children(site: ThisSite, account: SignedIn, search: Search, paging: Paging) -> Page[Child]:
    """List the children that you may see, by name."""
    with site.store.read() as connection:
        found = search_wearers(
            connection, account, search.q, search.site, offset=paging.offset, limit=paging.limit + 1
        )
        sites = sites_of(connection, [child.id for child in found])
    return paging.from_offset(_described(child, sites) for child in found)


@api.post("/children", status_code=201)
def add_child(site: ThisSite, owner: Owner, new: NewChild) -> Child:
    with site.store.write() as connection:
        name = unused_name(connection, new.name)
        child = add_wearer(connection, name, new.tz, new.consent, group=new.group)
        log_access(connection, owner.name, "changed", "Added the child", child.id)
        return described(connection, child)


@api.get("/children/{child_id}", summary="Details")
def read_child(site: ThisSite, child: ViewedChild) -> Child:
    with site.store.read() as connection:
        return described(connection, child)


@api.put("/children/{child_id}", summary="Details")
def change_child(site: ThisSite, account: SignedIn, child: OwnChild, details: Details) -> Child:
    """Change the name and time zone. Only an owner's change of group counts."""
    # A child is compared with their group, so joining one would show something of its children.
    group = details.group if account.role is Role.OWNER else child.group_name
    with site.store.write() as connection:
        changed = change_wearer(connection, child, details.name, details.tz, group)
        return described(connection, changed)


@router.get("/")
def start() -> Response:
    return redirect("/children")


@router.get("/children")
def children_page(
    request: Request, site: ThisSite, account: SignedIn, search: Search, paging: Paging
) -> Response:
    shown = list_children(site, account, search, paging)
    is_narrowed = bool(search.q or search.site or paging.offset)
    if not (shown.items or is_narrowed or site.is_hub) and account.role is Role.OWNER:
        return redirect("/add-child")
    with site.store.read() as connection:
        heard_s = last_contacts(connection, [child.id for child in shown.items])
    links = {child.id: child_links(request, account, child.id) for child in shown.items}
    values = {"shown": shown, "search": search, "is_narrowed": is_narrowed, "links": links}
    return page(
        request,
        "children/list.html",
        status=200,
        form=None,
        heard_s=heard_s,
        now_s=site.now_s,
        **values,
    )


@router.get("/children/{child_id}", summary="Details")
def first_tab(request: Request, account: SignedIn, child: ViewedChild) -> Response:
    return redirect(next(iter(child_links(request, account, child.id)), "/children"))


@router.get("/add-child")
def new_child_page(request: Request, _: Owner) -> Response:
    return page(request, "children/new.html", zones=zone_names())


@router.post("/add-child")
def new_child_form(request: Request, site: ThisSite, owner: Owner, form: PostedForm) -> Response:
    details = _read_details(site, form)
    form.read("consent", consent_text)
    if not form["agreed"]:
        form.errors["agreed"] = "Tick the box to confirm that a parent or guardian agrees."
    if form.errors:
        return page(request, "children/new.html", form=form, zones=zone_names())
    child = add_child(site, owner, NewChild(consent=form["consent"], **dict(details)))
    return redirect(f"/children/{child.id}/devices", "Added. The last step is to pair a watch.")


@router.get("/children/{child_id}/privacy/details", summary="Details")
def details_page(request: Request, child: OwnChild) -> Response:
    return page(request, "children/details.html", zones=zone_names())


@router.post("/children/{child_id}/privacy/details", summary="Details")
def details_form(
    request: Request, site: ThisSite, account: SignedIn, child: OwnChild, form: PostedForm
) -> Response:
    details = _read_details(site, form, child)
    if form.errors:
        return page(request, "children/details.html", form=form, zones=zone_names())
    change_child(site, account, child, details)
    return redirect(f"/children/{child.id}/privacy", "Saved.")


def zone_names() -> list[str]:
    return sorted(name for name in available_timezones() if name.startswith(_REGIONS))


def _read_details(site: Site, form: Form, child: Wearer | None = None) -> Details:
    with site.store.read() as connection:
        form.read("name", lambda typed: unused_name(connection, typed, child))
    form.read("tz", find_zone)
    group = form.read("group", lambda typed: plain_name("group", typed) if typed.strip() else None)
    return Details(name=form["name"], tz=form["tz"], group=group)
