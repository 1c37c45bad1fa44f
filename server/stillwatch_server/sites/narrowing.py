"""Cuts a gateway's sections down to what a hub can serve.

Records flow one way. A change made at a hub would never reach the gateway, and a push sent from
it would ring a phone twice. So a route or task is the gateway's unless it is listed here.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from fastapi import APIRouter, HTTPException, Request
from fastapi.routing import APIRoute

from stillwatch_edge.store.site_views import sites_of
from stillwatch_server.web.access import RowId, SignedIn, granted_child
from stillwatch_server.web.site import Section, site_of

_CHILD = "/children/{child_id}"
_ANY_GATEWAY = "the site's own gateway"
_WHOLE_SECTIONS = ("accounts", "clinic", "monitoring", "sites")
# Of the other sections, only a GET of these.
_PAGES = {"/", "/children", _CHILD} | {
    f"{_CHILD}/{path}"
    for path in ("privacy", "privacy/export", "diary/diary.csv", "diary/labels.csv")
}
_API = {"/children", _CHILD} | {
    f"{_CHILD}/{path}"
    for path in ("records", "prompts", "labels", "consent", "diary.csv", "diary/{date}", "export")
}


def for_hub(sections: Mapping[str, Section]) -> dict[str, Section]:
    return {
        name: section if name in _WHOLE_SECTIONS else _narrowed(section)
        for name, section in sections.items()
    }


def _narrowed(section: Section) -> Section:
    return replace(
        section,
        pages=[APIRouter(routes=list(_routes(section.pages, _PAGES)))],
        api=[APIRouter(routes=list(_routes(section.api, _API)))],
        public=[APIRouter(routes=list(_routes(section.public, set())))],
        tasks=(),
        site_tabs=[tab for tab in section.site_tabs if tab.path in _PAGES],
        child_tabs=[tab for tab in section.child_tabs if _CHILD + tab.path in _PAGES],
    )


def _routes(routers: Sequence[APIRouter], served: set[str]) -> Iterator[APIRoute]:
    """Yield each route, or in its place one that says where to go."""
    for route in (route for router in routers for route in router.routes):
        if not isinstance(route, APIRoute):
            continue
        if route.path in served and route.methods == {"GET"}:
            yield route
        else:
            yield APIRoute(
                route.path,
                _refusal(route.path),
                methods=route.methods,
                response_model=None,
                include_in_schema=False,
            )


def _refusal(path: str) -> Callable[..., NoReturn]:
    if "{child_id}" in path:
        return _refuse_for_child
    return _refuse


def _refuse() -> NoReturn:
    _send_to(_ANY_GATEWAY)


def _refuse_for_child(request: Request, account: SignedIn, child_id: RowId) -> NoReturn:
    child = request.state.child = granted_child(request, account, child_id)
    with site_of(request).store.read() as connection:
        home = sites_of(connection, [child.id]).get(child.id)
    _send_to(f"the gateway of the site {home}" if home else _ANY_GATEWAY)


def _send_to(gateway: str) -> NoReturn:
    detail = f"This hub only shows what its sites send. Sign in at {gateway}, and do it there."
    raise HTTPException(409, detail)
