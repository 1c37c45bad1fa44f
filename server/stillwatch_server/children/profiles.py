"""The list of children, adding one, and a child's details."""

from zoneinfo import available_timezones

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import Role, granted_wearers
from stillwatch_edge.store.device_status import device_statuses
from stillwatch_edge.store.enrolment import (
    add_wearer,
    change_wearer,
    consent_text,
    plain_name,
    unused_name,
)
from stillwatch_edge.store.roster import Wearer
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


def described(wearer: Wearer) -> Child:
    return Child(
        id=wearer.id,
        name=wearer.name,
        tz=wearer.tz,
        group=wearer.group_name,
        simulated=wearer.simulated,
        has_consent=wearer.withdrawn_s is None,
    )


@api.get("/children")
def list_children(site: ThisSite, account: SignedIn, paging: Paging) -> Page[Child]:
    """List the children that you may see."""
    with site.store.read() as connection:
        return paging.of(map(described, granted_wearers(connection, account)))


@api.post("/children", status_code=201)
def add_child(site: ThisSite, owner: Owner, new: NewChild) -> Child:
    with site.store.write() as connection:
        name = unused_name(connection, new.name)
        child = add_wearer(connection, name, new.tz, new.consent, group=new.group)
        log_access(connection, owner.name, "changed", "Added the child", child.id)
    return described(child)


@api.get("/children/{child_id}", summary="Details")
def read_child(child: ViewedChild) -> Child:
    return described(child)


@api.put("/children/{child_id}", summary="Details")
def change_child(site: ThisSite, account: SignedIn, child: OwnChild, details: Details) -> Child:
    """Change the name and time zone. Only an owner's change of group counts."""
    # A child is compared with their group, so joining one would show something of its children.
    group = details.group if account.role is Role.OWNER else child.group_name
    with site.store.write() as connection:
        return described(change_wearer(connection, child, details.name, details.tz, group))


@router.get("/")
def start() -> Response:
    return redirect("/children")


@router.get("/children")
def children_page(request: Request, site: ThisSite, account: SignedIn, paging: Paging) -> Response:
    with site.store.read() as connection:
        wearers = granted_wearers(connection, account)
        shown = paging.of(wearers)
        devices = {child.id: device_statuses(connection, child) for child in shown.items}
    if not wearers and account.role is Role.OWNER:
        return redirect("/add-child")
    links = {child.id: child_links(request, account, child) for child in shown.items}
    return page(
        request, "children/list.html", shown=shown, devices=devices, links=links, now_s=site.now_s
    )


@router.get("/children/{child_id}", summary="Details")
def first_tab(request: Request, account: SignedIn, child: ViewedChild) -> Response:
    return redirect(next(iter(child_links(request, account, child)), "/children"))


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
