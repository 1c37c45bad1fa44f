"""Only a screening's own staff reach anything of it. Even an owner must be among them."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Response

from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.accounts import Account
from stillwatch_server.school.screenings import (
    STAFF_ROLES,
    Member,
    Screening,
    members,
    screenings_of,
)
from stillwatch_server.web.access import RowId, SignedIn, account_in
from stillwatch_server.web.forms import Form
from stillwatch_server.web.pages import page
from stillwatch_server.web.site import Site, ThisSite, site_of


def _own_screening(site: ThisSite, account: SignedIn, screening_id: RowId) -> Screening:
    with site.store.read() as connection:
        for screening in screenings_of(connection, account, id=screening_id):
            return screening
    raise HTTPException(404, "There is no such screening among those whose staff you are on.")


Staff = Annotated[Account, Depends(account_in(STAFF_ROLES))]
OwnScreening = Annotated[Screening, Depends(_own_screening)]


def _own_member(site: ThisSite, screening: OwnScreening, pupil_id: RowId) -> Member:
    for member in members_of(site, screening):
        if member.id == pupil_id:
            return member
    raise HTTPException(404, "This screening has no such child.")


OwnMember = Annotated[Member, Depends(_own_member)]


def members_of(site: Site, screening: Screening) -> list[Member]:
    with site.store.read() as connection:
        return members(connection, screening)


def log_for(site: Site, account: Account, action: str, what: str, whom: Iterable[Member]) -> None:
    """Note an access in the log of each child whom it concerns."""
    with site.store.write() as connection:
        for member in whom:
            log_access(connection, account.name, action, what, member.id)


def step_page(
    request: Request, screening: Screening, step: str, form: Form | None = None, **values: object
) -> Response:
    """Render `school/STEP.html` inside the screening's heading and steps."""
    everyone = members_of(site_of(request), screening)
    values |= {"screening": screening, "members": everyone, "step": step}
    return page(request, f"school/{step}.html", form=form, status=200, **values)
