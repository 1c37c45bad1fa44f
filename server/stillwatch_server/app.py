"""The web application, put together from each sub-package's section."""

import asyncio
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy import delete, false

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.network import own_hosts
from stillwatch_edge.store.schema import facts
from stillwatch_server.sites.narrowing import for_hub
from stillwatch_server.web.access import bearer_scheme, signed_in
from stillwatch_server.web.failures import explain_failures, store_failed
from stillwatch_server.web.guard import API_PREFIX, STORE_FAILURES, Guard
from stillwatch_server.web.pages import PACKAGE
from stillwatch_server.web.site import Section, Site, site_of

_basics = APIRouter()


def create_app(site: Site) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="Stillwatch", version=version("stillwatch"), docs_url=None, redoc_url=None)
    app.state.site, app.state.sections = site, _sections_for(site)
    host_names = [*own_hosts(site.settings), urlsplit(site.url).hostname or "localhost"]
    app.add_middleware(Guard, host_names=host_names, store_failed=store_failed)
    explain_failures(app)
    app.include_router(_basics)
    for section in app.state.sections.values():
        _include(app, section)
    for folder in sorted(PACKAGE.glob("*/static")):
        app.mount(f"/static/{folder.parent.name}", StaticFiles(directory=folder))
    return app


def find_sections() -> dict[str, Section]:
    names = sorted(path.parent.name for path in PACKAGE.glob("*/section.py"))
    return {name: import_module(f"{__package__}.{name}.section").section for name in names}


def _sections_for(site: Site) -> dict[str, Section]:
    sections = find_sections()
    if site.is_hub:
        return for_hub(sections)
    return {name: section for name, section in sections.items() if name != "sites"}


def _include(app: FastAPI, section: Section) -> None:
    login = Depends(signed_in)
    for router in section.public:
        app.include_router(router, include_in_schema=False)
    for router in section.pages:
        app.include_router(router, dependencies=[login], include_in_schema=False)
    for router in section.api:
        app.include_router(router, prefix=API_PREFIX, dependencies=[Depends(bearer_scheme), login])


@_basics.get("/healthz", tags=["gateway"])
async def health(request: Request) -> JSONResponse:
    """Answer 200 while the gateway takes frames, or a hub's database takes records, else 503."""
    site = site_of(request)
    if site.is_hub:
        is_healthy = await asyncio.to_thread(_can_store, site)
    else:
        is_healthy = site.service is None or site.service.gateway.is_healthy
    if is_healthy:
        return JSONResponse({"status": "ok"})
    return JSONResponse({"status": "unavailable"}, status_code=503)


def _can_store(site: Site) -> bool:
    """Try a change that matches no row. A standby answers queries, but refuses even this."""
    try:
        with site.store.write(alone=False) as connection:
            connection.execute(delete(facts).where(false()))
    except STORE_FAILURES:
        return False
    return True


@_basics.get("/static/plotly.min.js", include_in_schema=False)
def plotly_script() -> FileResponse:
    spec = find_spec("plotly")  # finds the package without the cost of importing it
    if spec is None or spec.origin is None:
        raise StillwatchError("The plotly package is missing. Install Stillwatch again.")
    script = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return FileResponse(script, headers={"Cache-Control": "private, max-age=86400"})
