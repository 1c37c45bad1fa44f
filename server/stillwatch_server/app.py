"""The web application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from stillwatch_edge.service import Service


def create_app(service: Service) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="Stillwatch", version=version("stillwatch"), docs_url=None, redoc_url=None)

    @app.get("/healthz")
    async def health() -> JSONResponse:
        """Answer 200 while the gateway takes frames, and 503 while it does not."""
        if service.gateway.is_healthy:
            return JSONResponse({"status": "ok"})
        return JSONResponse({"status": "unavailable"}, status_code=503)

    return app
