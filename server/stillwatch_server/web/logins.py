"""Tells who sent a request, by cookie or API token, and gives a browser its cookie."""

import time
from contextlib import suppress
from dataclasses import dataclass

from fastapi import Request, Response
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import Account, account_with_id
from stillwatch_edge.store.tokens import LIFE_S, Kind, digest, find_token, issue_token, note_use
from stillwatch_server.web.site import Site, site_of

_NOTE_USE_EVERY_S = 3600


@dataclass(frozen=True)
class Login:
    """`csrf` is None for an API token, which no browser sends by itself."""

    account: Account
    token_id: int
    csrf: str | None


def cookie_name(site: Site) -> str:
    # Cookies ignore the port, and a demo must not sign its user out of the real gateway.
    # A hub's processes share their logins, whichever port each listens on.
    which = "hub" if site.is_hub else site.settings.http_port
    return f"{'__Host-' if site.is_tls else ''}stillwatch-{which}"


def csrf_token(cookie: str) -> str:
    return digest(f"csrf:{cookie}")


def find_login(request: Request) -> Login | None:
    site = site_of(request)
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        kind, secret = Kind.API, bearer.strip()
    else:
        kind, secret = Kind.LOGIN, request.cookies.get(cookie_name(site), "")
    if not secret:
        return None
    with site.store.read() as connection:
        token = find_token(connection, kind, secret)
        account = account_with_id(connection, token.account_id) if token else None
    if token is None or account is None:
        return None
    if time.time() - (token.used_s or 0) > _NOTE_USE_EVERY_S:
        # A full disk must not lock out the owner who has come to free it.
        with suppress(DBAPIError), site.store.write() as connection:
            note_use(connection, token)
    return Login(account, token.id, csrf_token(secret) if kind is Kind.LOGIN else None)


def login_of(request: Request) -> Login | None:
    """Return the login that the guard found as the request came in."""
    return getattr(request.state, "login", None)


def sign_in(site: Site, connection: Connection, account: Account, response: Response) -> Response:
    secret = issue_token(connection, Kind.LOGIN, account.id)
    log_access(connection, account.name, "signed in", "")
    response.set_cookie(
        cookie_name(site), secret, LIFE_S[Kind.LOGIN], secure=site.is_tls, httponly=True
    )
    return response


def guest_link(url: str, connection: Connection, account: Account) -> str:
    """Return a link that signs in whoever opens it, for a day. Only for simulated data."""
    return f"{url}/guest/{issue_token(connection, Kind.GUEST, account.id)}"
