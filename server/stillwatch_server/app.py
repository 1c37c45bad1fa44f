"""The web application, put together from each sub-package's section."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.network import own_hosts
from stillwatch_server.web.access import bearer_scheme, signed_in
from stillwatch_server.web.failures import explain_failures
from stillwatch_server.web.guard import API_PREFIX, Guard
from stillwatch_server.web.pages import PACKAGE
from stillwatch_server.web.site import Section, Site, site_of

_basics = APIRouter()


def create_app(site: Site) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="Stillwatch", version=version("stillwatch"), docs_url=None, redoc_url=None)
    app.state.site, app.state.sections = site, find_sections()
    app.add_middleware(Guard, host_names=own_hosts(site.settings))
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
    """Answer 200 while the gateway takes frames, and 503 while it does not."""
    service = site_of(request).service
    if service is None or service.gateway.is_healthy:
        return JSONResponse({"status": "ok"})
    return JSONResponse({"status": "unavailable"}, status_code=503)


@_basics.get("/static/plotly.min.js", include_in_schema=False)
def plotly_script() -> FileResponse:
    spec = find_spec("plotly")  # finds the package without the cost of importing it
    if spec is None or spec.origin is None:
        raise StillwatchError("The plotly package is missing. Install Stillwatch again.")
    script = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return FileResponse(script, headers={"Cache-Control": "private, max-age=86400"})
