"""A person's own account: password, API tokens, and signing out."""

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import Account, set_password
from stillwatch_edge.store.enrolment import plain_name
from stillwatch_edge.store.tokens import (
    DAY_S,
    Kind,
    Token,
    find_token,
    issue_token,
    revoke_tokens,
    tokens_of,
)
from stillwatch_server.accounts.passwords import check_password, read_new_password
from stillwatch_server.accounts.people import Person, person_of
from stillwatch_server.web.access import RowId, SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.logins import cookie_name, login_of, sign_in
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import ThisSite, site_of
from stillwatch_server.web.times import Moment, moment

_MAX_TOKENS = 50

router, api = APIRouter(), APIRouter(tags=["your account"])


class NewToken(BaseModel):
    label: str = Field(description="What the token is for.")
    days: int = Field(default=365, ge=1, le=365, description="How long it lasts.")


class ApiToken(BaseModel):
    id: int
    label: str
    created: Moment
    last_used: Moment | None = Field(description="To within an hour.")
    expires: Moment


class IssuedToken(ApiToken):
    token: str = Field(description="Shown this once.")


@api.get("/account")
def read_account(site: ThisSite, account: SignedIn) -> Person:
    """Tell who the login or token stands for."""
    with site.store.read() as connection:
        return person_of(connection, account)


@api.get("/account/tokens")
def list_tokens(site: ThisSite, account: SignedIn, paging: Paging) -> Page[ApiToken]:
    with site.store.read() as connection:
        return paging.of(map(_described, tokens_of(connection, Kind.API, account.id)))


@api.post("/account/tokens", status_code=201)
def create_token(request: Request, account: SignedIn, new: NewToken) -> IssuedToken:
    """Make an API token with your own rights. One token cannot make another."""
    login = login_of(request)
    if login is None or login.csrf is None:
        raise HTTPException(403, "A token cannot make tokens. Sign in with your password.")
    label = plain_name("token", new.label)
    with site_of(request).store.write() as connection:
        if len(tokens_of(connection, Kind.API, account.id)) >= _MAX_TOKENS:
            raise BadInput(f"An account may have {_MAX_TOKENS} tokens. Revoke one first.")
        secret = issue_token(connection, Kind.API, account.id, label, new.days * DAY_S)
        log_access(connection, account.name, "changed", "Made an API token")
        token = find_token(connection, Kind.API, secret)
    assert token is not None
    return IssuedToken(token=secret, **dict(_described(token)))


@api.delete("/account/tokens/{token_id}", status_code=204)
def revoke_token(site: ThisSite, account: SignedIn, token_id: RowId) -> None:
    with site.store.write() as connection:
        if not revoke_tokens(connection, id=token_id, kind=Kind.API, account_id=account.id):
            raise HTTPException(404, "You have no such token.")
        log_access(connection, account.name, "changed", "Revoked an API token")


@router.get("/account")
def account_page(request: Request, account: SignedIn) -> Response:
    return _page(request, account)


@router.post("/account/tokens")
def token_form(request: Request, account: SignedIn, form: PostedForm) -> Response:
    with form.checking("label"):
        issued = create_token(request, account, NewToken(label=form["label"]))
        return _page(request, account, issued=issued)
    return _page(request, account, form)


@router.post("/account/tokens/{token_id}/revoke")
def revoke_form(site: ThisSite, account: SignedIn, token_id: RowId) -> Response:
    revoke_token(site, account, token_id)
    return redirect("/account", "That token no longer works.")


@router.post("/account/password")
def password_form(
    request: Request, site: ThisSite, account: SignedIn, form: PostedForm
) -> Response:
    if not check_password(request, account.name, form["current"]):
        form.errors["current"] = "That is not your current password."
    password_hash = read_new_password(form)
    if form.errors or password_hash is None:
        return _page(request, account, form)
    done = redirect("/account", "Your password is changed. Other logins and tokens have ended.")
    with site.store.write() as connection:
        set_password(connection, account, password_hash)
        log_access(connection, account.name, "changed", "Their password")
        return sign_in(site, connection, account, done)


@router.post("/logout")
def log_out(request: Request, site: ThisSite, account: SignedIn, form: PostedForm) -> Response:
    login = login_of(request)
    which = {"id": login.token_id} if login and not form["everywhere"] else {}
    with site.store.write() as connection:
        revoke_tokens(connection, kind=Kind.LOGIN, account_id=account.id, **which)
    response = redirect("/login", "You are signed out.")
    response.delete_cookie(cookie_name(site), secure=site.is_tls)
    return response


def _page(
    request: Request, account: Account, form: Form | None = None, issued: IssuedToken | None = None
) -> Response:
    site = site_of(request)
    with site.store.read() as connection:
        tokens = [_described(token) for token in tokens_of(connection, Kind.API, account.id)]
    return page(
        request, "accounts/account.html", form=form, site=site, tokens=tokens, issued=issued
    )


def _described(token: Token) -> ApiToken:
    return ApiToken(
        id=token.id,
        label=token.label,
        created=moment(token.created_s),
        last_used=moment(token.used_s) if token.used_s else None,
        expires=moment(token.expires_s),
    )
