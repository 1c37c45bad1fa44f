"""The owner invites people, and chooses which children or sites each may see."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import (
    Account,
    Role,
    account_with_id,
    add_account,
    all_accounts,
    grants_of,
    remove_account,
    set_grants,
    set_site_grants,
    wearer_names,
)
from stillwatch_edge.store.site_views import site_names
from stillwatch_edge.store.tokens import issue_invitation
from stillwatch_server.accounts.choices import choices
from stillwatch_server.web.access import Owner, RowId
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.paging import Page, Pager, Paging
from stillwatch_server.web.site import ThisSite, site_of

_NAMED_CHILDREN = 3  # of one person, in the list of people

router, api = APIRouter(), APIRouter(tags=["people"])


class Grants(BaseModel):
    children: list[int] = Field(default=[], description="Ids. An owner sees every child.")
    sites: list[int] = Field(default=[], description="At a hub, ids of sites that are seen whole.")


class NewPerson(Grants):
    name: str
    role: Role


class Person(NewPerson):
    id: int
    has_password: bool


class Invitation(BaseModel):
    person: Person
    link: str = Field(description="Sets the person's password. It works once, for a week.")


def person_of(connection: Connection, account: Account) -> Person:
    children, sites = grants_of(connection, account)
    return Person(
        id=account.id,
        name=account.name,
        role=account.role,
        children=children,
        sites=sites,
        has_password=account.password_hash is not None,
    )


@api.get("/people")
def list_people(site: ThisSite, _: Owner, paging: Paging) -> Page[Person]:
    with site.store.read() as connection:
        return _people(connection, paging)


@api.post("/people", status_code=201)
def invite_person(site: ThisSite, owner: Owner, new: NewPerson) -> Invitation:
    """Make an account, and a link with which its holder chooses a password."""
    with site.store.write() as connection:
        account = add_account(connection, new.name, new.role)
        _grant(connection, owner, account, new)
    return renew_invitation(site, owner, account.id)


@api.post("/people/{person_id}/invitation")
def renew_invitation(site: ThisSite, owner: Owner, person_id: RowId) -> Invitation:
    """Make a new link, for someone who has lost theirs or forgotten their password."""
    with site.store.write() as connection:
        account = _find(connection, person_id)
        log_access(connection, owner.name, "changed", f"Made a password link for {account.name}")
        link = site.url + issue_invitation(connection, account.id)
        return Invitation(person=person_of(connection, account), link=link)


@api.put("/people/{person_id}/children")
def grant_children(site: ThisSite, owner: Owner, person_id: RowId, grants: Grants) -> Person:
    """Let a person see these children and sites, and no others. This holds from their next request.

    Taking a child from a parent pauses that child's pushes.
    """
    with site.store.write() as connection:
        account = _find(connection, person_id)
        _grant(connection, owner, account, grants)
        return person_of(connection, account)


@api.delete("/people/{person_id}", status_code=204)
def remove_person(site: ThisSite, owner: Owner, person_id: RowId) -> None:
    """Remove an account. For an owner or a parent, this pauses their children's pushes."""
    with site.store.write() as connection:
        account = _find(connection, person_id)
        remove_account(connection, account)
        log_access(connection, owner.name, "changed", f"Removed the account of {account.name}")


@router.get("/people")
def people_page(request: Request, owner: Owner, paging: Paging) -> Response:
    return _page(request, owner, paging)


@router.post("/people")
def invite_form(request: Request, site: ThisSite, owner: Owner, form: PostedForm) -> Response:
    role = form.read("role", _role)
    with form.checking("name"):
        if role:
            new = NewPerson(name=form["name"], role=role, **dict(_ticked(form)))
            return page(
                request, "accounts/invited.html", invitation=invite_person(site, owner, new)
            )
    return _page(request, owner, Pager(request), form)


@router.get("/people/{person_id}")
def person_page(
    request: Request,
    site: ThisSite,
    owner: Owner,
    person_id: RowId,
    q: Annotated[str, Query(max_length=100)] = "",
) -> Response:
    with site.store.read() as connection:
        person = person_of(connection, _find(connection, person_id))
        offered = choices(connection, owner, person.children, q)
    return page(request, "accounts/person.html", person=person, offered=offered, search=q)


@router.post("/people/{person_id}/children")
def grant_form(site: ThisSite, owner: Owner, person_id: RowId, form: PostedForm) -> Response:
    grant_children(site, owner, person_id, _ticked(form))
    return redirect("/people", "Saved.")


@router.post("/people/{person_id}/invitation")
def renew_form(request: Request, site: ThisSite, owner: Owner, person_id: RowId) -> Response:
    invitation = renew_invitation(site, owner, person_id)
    return page(request, "accounts/invited.html", invitation=invitation)


@router.post("/people/{person_id}/remove")
def remove_form(site: ThisSite, owner: Owner, person_id: RowId) -> Response:
    remove_person(site, owner, person_id)
    return redirect("/people", "That account is removed.")


def _page(request: Request, owner: Account, pager: Pager, form: Form | None = None) -> Response:
    with site_of(request).store.read() as connection:
        people, offered = _people(connection, pager), choices(connection, owner, [])
        few = (child_id for each in people.items for child_id in each.children[:_NAMED_CHILDREN])
        values = {"people": people, "offered": offered, "names": wearer_names(connection, few)}
    return page(
        request, "accounts/people.html", form=form, status=200, most=_NAMED_CHILDREN, **values
    )


def _people(connection: Connection, pager: Pager) -> Page[Person]:
    accounts = all_accounts(connection)[pager.offset :]
    return pager.from_offset(person_of(connection, account) for account in accounts)


def _grant(connection: Connection, owner: Account, account: Account, wanted: Grants) -> None:
    def log(is_given: bool, to: str, child_id: int | None = None) -> None:
        what = f"{'Gave' if is_given else 'Ended'} access{to} for {account.name}"
        log_access(connection, owner.name, "changed", what, child_id)

    children_before, sites_before = map(set, grants_of(connection, account))
    set_grants(connection, account, wanted.children)
    set_site_grants(connection, account, wanted.sites)
    children, sites = map(set, grants_of(connection, account))
    for child_id in sorted(children_before ^ children):
        log(child_id in children, "", child_id)
    for site_id, name in site_names(connection).items():
        if (site_id in sites) != (site_id in sites_before):
            log(site_id in sites, f" to the site {name}")


def _find(connection: Connection, person_id: int) -> Account:
    account = account_with_id(connection, person_id)
    if account is None:
        raise HTTPException(404, "There is no such person.")
    return account


def _role(typed: str) -> Role:
    if typed not in list(Role):
        raise BadInput("Choose this person's role.")
    return Role(typed)


def _ticked(form: Form) -> Grants:
    def ids(name: str) -> list[int]:
        return [int(each) for each in form.all(name) if each.isdecimal() and len(each) < 10]

    return Grants(children=ids("children"), sites=ids("sites"))
