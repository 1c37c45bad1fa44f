from fastapi import APIRouter, HTTPException, Response

from stillwatch_edge.store.accounts import account_with_id
from stillwatch_edge.store.tokens import Kind, find_token
from stillwatch_server.web.logins import sign_in
from stillwatch_server.web.pages import redirect
from stillwatch_server.web.site import Section, ThisSite

public = APIRouter()


@public.get("/guest/{secret}")
def enter_as_guest(site: ThisSite, secret: str) -> Response:
    with site.store.write() as connection:
        token = find_token(connection, Kind.GUEST, secret)
        account = token and account_with_id(connection, token.account_id)
        if account is None:
            raise HTTPException(410, "Start the demo again for a new link.")
        return sign_in(site, connection, account, redirect("/"))


section = Section(public=[public])
