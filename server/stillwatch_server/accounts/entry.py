"""The ways in: a password, the set-up link, an invitation, and the demo's link."""

import re

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import FileResponse
from sqlalchemy import Connection

from stillwatch_edge.store.accounts import (
    Account,
    Role,
    account_with_id,
    add_account,
    has_owner,
    set_password,
)
from stillwatch_edge.store.enrolment import plain_name
from stillwatch_edge.store.login_attempts import forget_attempts
from stillwatch_edge.store.tokens import Kind, find_token, revoke_tokens
from stillwatch_server.accounts.passwords import check_password, read_new_password
from stillwatch_server.web.forms import PostedForm
from stillwatch_server.web.logins import login_of, sign_in
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.site import Site, ThisSite

# A browser reads `//host` and `/\host` as another site.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


async def _from_our_own_page(request: Request) -> None:
    """Stand in for the CSRF token, which nobody has before they sign in."""
    origin = request.headers.get("origin")
    if request.method == "POST" and origin and origin.partition("://")[2] != request.url.netloc:
        raise HTTPException(403, "That form came from another site. Open Stillwatch itself.")


router = APIRouter(dependencies=[Depends(_from_our_own_page)])


@router.get("/login")
def login_page(request: Request, site: ThisSite) -> Response:
    if login_of(request):
        return redirect(_destination(request))
    with site.store.read() as connection:
        return page(request, "accounts/login.html", is_set_up=has_owner(connection))


@router.post("/login")
def log_in(request: Request, site: ThisSite, form: PostedForm) -> Response:
    account = check_password(request, form["name"], form["password"])
    if account is None:
        form.errors["password"] = "That name and password do not match. Check both."
        return page(request, "accounts/login.html", form=form, is_set_up=True)
    with site.store.write() as connection:
        return sign_in(site, connection, account, redirect(_destination(request)))


@router.get("/setup/{secret}")
def setup_page(request: Request, site: ThisSite, secret: str) -> Response:
    with site.store.read() as connection:
        _check_setup(connection, secret)
    return page(request, "accounts/setup.html")


@router.post("/setup/{secret}")
def set_up(request: Request, site: ThisSite, secret: str, form: PostedForm) -> Response:
    with site.store.read() as connection:
        _check_setup(connection, secret)
    form.read("name", lambda name: plain_name("person", name))
    password_hash = read_new_password(form)
    if form.errors:
        return page(request, "accounts/setup.html", form=form)
    with site.store.write() as connection:
        _check_setup(connection, secret)
        revoke_tokens(connection, kind=Kind.SETUP)
        owner = add_account(connection, form["name"], Role.OWNER, password_hash)
        return sign_in(site, connection, owner, redirect("/", "Your account is ready."))


@router.get("/join/{secret}")
def invitation_page(request: Request, site: ThisSite, secret: str) -> Response:
    with site.store.read() as connection:
        return page(request, "accounts/join.html", invited=_invited(connection, secret))


@router.post("/join/{secret}")
def join(request: Request, site: ThisSite, secret: str, form: PostedForm) -> Response:
    with site.store.read() as connection:
        invited = _invited(connection, secret)
    password_hash = read_new_password(form)
    if form.errors or password_hash is None:
        return page(request, "accounts/join.html", form=form, invited=invited)
    with site.store.write() as connection:
        set_password(connection, _invited(connection, secret), password_hash)
        forget_attempts(connection, invited.name)
        return sign_in(site, connection, invited, redirect("/", "Your password is set."))


@router.get("/guest/{secret}")
def enter_as_guest(request: Request, site: ThisSite, secret: str) -> Response:
    with site.store.read() as connection:
        guest = _holder(connection, Kind.GUEST, secret, "Start the demo again for a new link.")
    with site.store.write() as connection:
        return sign_in(site, connection, guest, redirect(_destination(request)))


@router.get("/trust")
def trust_page(request: Request, site: ThisSite) -> Response:
    _check_own_authority(site)
    return page(request, "accounts/trust.html")


@router.get("/trust/stillwatch.crt")
def authority_certificate(site: ThisSite) -> Response:
    from stillwatch_edge.certificates import authority_file

    _check_own_authority(site)
    return FileResponse(authority_file(site.store.folder), media_type="application/x-x509-ca-cert")


def _check_own_authority(site: Site) -> None:
    if not site.has_own_authority:
        raise HTTPException(404, "This gateway has no certificate of its own to install.")


def _check_setup(connection: Connection, secret: str) -> None:
    if has_owner(connection):
        raise HTTPException(410, "Stillwatch is already set up. Sign in instead.")
    if not find_token(connection, Kind.SETUP, secret):
        raise HTTPException(410, "Use the newest link, which Stillwatch printed as it started.")


def _invited(connection: Connection, secret: str) -> Account:
    remedy = "It has been used, or is over a week old. Ask the owner for a new one."
    return _holder(connection, Kind.INVITATION, secret, remedy)


def _holder(connection: Connection, kind: Kind, secret: str, remedy: str) -> Account:
    token = find_token(connection, kind, secret)
    account = account_with_id(connection, token.account_id) if token else None
    if account is None:
        raise HTTPException(410, remedy)
    return account


def _destination(request: Request) -> str:
    path = request.query_params.get("next", "")
    return path if _OWN_PATH.fullmatch(path) else "/"
