"""Who may do what. This is the one place where access to a child is checked."""

import hmac
from collections.abc import Callable, Collection
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request
from fastapi.security import HTTPBearer

from stillwatch_edge.store.access_log import log_access, log_view
from stillwatch_edge.store.accounts import Account, Role, granted_wearers
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.web.logins import login_of
from stillwatch_server.web.site import EVERYONE, FAMILY, OWNERS, site_of

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
RowId = Annotated[int, Path(ge=1, lt=2**31)]
# Only describes the API's tokens to OpenAPI.
bearer_scheme = HTTPBearer(auto_error=False, description="A token from the Account page.")


async def signed_in(request: Request) -> Account:
    """Require a login, and for a change made with a cookie, the page's CSRF token."""
    login = login_of(request)
    if login is None:
        raise HTTPException(401, "Sign in first.")
    if login.csrf and request.method not in SAFE_METHODS:
        sent = request.headers.get("x-csrf-token") or (await request.form()).get("csrf")
        if not hmac.compare_digest(str(sent).encode(errors="replace"), login.csrf.encode()):
            raise HTTPException(403, "This page is out of date. Load it again, and try once more.")
    return login.account


SignedIn = Annotated[Account, Depends(signed_in)]


def account_in(roles: Collection[Role]) -> Callable[[Account], Account]:
    def check(account: SignedIn) -> Account:
        if account.role not in roles:
            raise HTTPException(403, f"A {account.role}'s account cannot do this. Ask the owner.")
        return account

    return check


def granted_child(request: Request, account: Account, child_id: int) -> Wearer:
    with site_of(request).store.read() as connection:
        for child in granted_wearers(connection, account, id=child_id):
            return child
    # The same answer whether or not the child exists.
    raise HTTPException(404, "There is no such child among those you may see.")


def child_for(roles: Collection[Role]) -> Callable[[Request, Account, int], Wearer]:
    """Make a dependency that gives the child of `{child_id}`, and logs the access."""

    def check(request: Request, account: SignedIn, child_id: RowId) -> Wearer:
        child = granted_child(request, account, child_id)
        account_in(roles)(account)
        request.state.child = child
        if request.method in SAFE_METHODS:
            log_view(site_of(request).store, account.name, route_title(request), child_id)
        return child

    return check


Owner = Annotated[Account, Depends(account_in(OWNERS))]
ViewedChild = Annotated[Wearer, Depends(child_for(EVERYONE))]
OwnChild = Annotated[Wearer, Depends(child_for(FAMILY))]


def route_title(request: Request) -> str:
    route = request.scope["route"]
    return str(route.summary or route.name.replace("_", " ").capitalize())


def audit(request: Request, action: str, what: str, child: Wearer | None = None) -> None:
    """Add to the access log. Views of a child, and changes to one, are logged without this."""
    login = login_of(request)
    who = login.account.name if login else "Someone with a link"
    with site_of(request).store.write() as connection:
        log_access(connection, who, action, what, child.id if child else None)
