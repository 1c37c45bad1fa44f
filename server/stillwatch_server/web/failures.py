"""Turns what went wrong into a plain page, or into JSON for the API."""

import logging
from collections.abc import Mapping
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_server.web.guard import STORE_FAILURES, is_api
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.site import site_of

_TITLES = {
    403: "That is not allowed",
    404: "Nothing is here",
    409: "That is done at the gateway",
    410: "This link no longer works",
}

log = logging.getLogger("stillwatch.web")


def explain_failures(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        if error.status_code == 401 and not (is_api(request) or error.headers):
            here = f"{request.url.path}?{request.url.query}".removesuffix("?")
            is_worth_return = request.method == "GET" and here != "/"
            return redirect(f"/login?{urlencode({'next': here})}" if is_worth_return else "/login")
        detail = (
            "There is nothing at this address." if error.detail == "Not Found" else error.detail
        )
        return _failure(request, error.status_code, detail, error.headers)

    @app.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> Response:
        # Never the input itself, which may be a password.
        problems = (
            f"`{'.'.join(map(str, each['loc'][1:] or each['loc']))}`: {each['msg'].rstrip('.')}."
            for each in error.errors()[:5]
        )
        return _failure(request, 422, " ".join(problems))

    @app.exception_handler(StillwatchError)
    def failed(request: Request, error: StillwatchError) -> Response:
        return _failure(request, 422 if isinstance(error, BadInput) else 503, str(error))

    for kind in STORE_FAILURES:
        app.add_exception_handler(kind, store_failed)


def store_failed(request: Request, error: Exception) -> Response:
    log.error("The store failed during a request: %s", getattr(error, "orig", error))
    if site_of(request).is_hub:
        cause = "The hub's database does not answer. Each site keeps its records meanwhile."
    else:
        cause = "The store is busy, or its disk is full."
    return _failure(request, 503, f"{cause} Try again shortly.", {"Retry-After": "10"})


def _failure(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    detail = str(detail).encode(errors="replace").decode()
    if is_api(request) or "text/html" not in request.headers.get("accept", ""):
        return JSONResponse({"detail": detail}, status, headers)
    title = _TITLES.get(status, "That did not work")
    response = page(request, "failure.html", status=status, title=title, detail=detail)
    response.headers.update(headers or {})
    return response
