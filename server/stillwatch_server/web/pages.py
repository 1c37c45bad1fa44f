"""Responses: a rendered page, a redirect with a notice, and a download."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse, StreamingResponse
from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup

from stillwatch_edge.store.accounts import Account
from stillwatch_edge.store.roster import Wearer
from stillwatch_server.web.access import audit
from stillwatch_server.web.forms import Form
from stillwatch_server.web.logins import login_of
from stillwatch_server.web.site import FAMILY, Tab, sections_of, site_of
from stillwatch_server.web.times import ago, day_and_time

PACKAGE = Path(__file__).parents[1]
_NOTICE_COOKIE = "stillwatch-notice"


@cache
def templates() -> Environment:
    """`NAME/page.html` is in the sub-package NAME's `templates`, and a bare name in ours."""
    folders = {path.parent.name: FileSystemLoader(path) for path in PACKAGE.glob("*/templates")}
    environment = Environment(
        loader=ChoiceLoader([PrefixLoader(folders), folders["web"]]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(day_and_time=day_and_time, ago=ago)
    environment.globals.update(qr_code=_qr_code)
    return environment


def page(
    request: Request,
    template: str,
    /,
    *,
    form: Form | None = None,
    status: int = 200,
    **values: object,
) -> Response:
    """Render a page. A form with errors makes the status 422."""
    form = form or Form()
    context = _frame(request) | {"form": form} | values
    html = templates().get_template(template).render(context)
    response = HTMLResponse(html, 422 if form.errors and status == 200 else status)
    if context["notice"]:
        response.delete_cookie(_NOTICE_COOKIE)
    return response


def redirect(path: str, notice: str | None = None) -> Response:
    """Go on to a page after a change. That page shows the notice, once."""
    response = RedirectResponse(path, 303)
    if notice:
        response.set_cookie(_NOTICE_COOKIE, quote(notice[:300]), max_age=30, httponly=True)
    return response


def download(
    request: Request,
    child: Wearer | None,
    filename: str,
    content: str | bytes | Iterable[bytes],
    media_type: str,
) -> Response:
    """Send a file, and log the export. Keep a child's name out of `filename`."""
    filename = re.sub(r"[^A-Za-z0-9._-]+", "-", filename)
    audit(request, "exported", filename, child)
    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    if isinstance(content, str | bytes):
        return Response(content, headers=headers, media_type=media_type)
    return StreamingResponse(content, headers=headers, media_type=media_type)


def child_links(request: Request, account: Account, child_id: int) -> dict[str, str]:
    """Return the label of each of a child's pages that the account may open, by path."""
    tabs = (tab for section in sections_of(request) for tab in section.child_tabs)
    return _links(tabs, account, f"/children/{child_id}")


def _qr_code(text: str, title: str) -> Markup:
    import segno

    return Markup(segno.make_qr(text).svg_inline(omitsize=True, light="#fff", title=title))


def _frame(request: Request) -> dict[str, object]:
    login, child = login_of(request), getattr(request.state, "child", None)
    site_links, links = {}, {}
    if login:
        tabs = (tab for section in sections_of(request) for tab in section.site_tabs)
        site_links = _links(tabs, login.account, "")
        links = child_links(request, login.account, child.id) if child else {}
    return {
        "request": request,
        "is_hub": site_of(request).is_hub,
        "command": site_of(request).command,
        "account": login and login.account,
        "is_family": bool(login and login.account.role in FAMILY),
        "csrf": (login and login.csrf) or "",
        "child": child,
        "site_links": site_links,
        "child_links": links,
        "current_links": (_current(request, site_links), _current(request, links)),
        "notice": unquote(request.cookies.get(_NOTICE_COOKIE, "")),
    }


def _links(tabs: Iterable[Tab], account: Account, prefix: str) -> dict[str, str]:
    ordered = sorted(tabs, key=lambda tab: tab.order)
    return {prefix + tab.path: tab.label for tab in ordered if account.role in tab.roles}


def _current(request: Request, links: Mapping[str, str]) -> str | None:
    here = f"{request.url.path}/"
    return max((path for path in links if here.startswith(f"{path}/")), key=len, default=None)
