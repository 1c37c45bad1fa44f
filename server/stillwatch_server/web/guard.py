"""What every request passes through: Host check, login, size limit and protective headers."""

import ipaddress
import re
from collections.abc import Callable, Collection
from typing import TypeVar

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, PlainTextResponse
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stillwatch_server.web.access import SAFE_METHODS, audit, route_title
from stillwatch_server.web.logins import find_login, login_of

API_PREFIX = "/api/v1"
MAX_BODY_BYTES = 1_000_000
STORE_FAILURES = (DBAPIError, PoolTimeout)
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self' 'unsafe-inline'",  # Plotly styles its charts inline
    "img-src 'self' data: blob:",
    "connect-src 'self'",
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",  # a link's secret must not reach another site
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Endpoint = TypeVar("Endpoint", bound=Callable[..., object])


def body_limit(max_bytes: int, *, without_login: bool = False) -> Callable[[Endpoint], Endpoint]:
    """Give a route its own limit. Put this below the router's decorator."""

    def mark(endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["body_limit"] = max_bytes, without_login
        return endpoint

    return mark


def is_api(request: Request) -> bool:
    return f"{request.scope['path']}/".startswith(f"{API_PREFIX}/")


class Guard:
    def __init__(
        self,
        app: ASGIApp,
        host_names: Collection[str],
        store_failed: Callable[[Request, Exception], Response],
    ) -> None:
        self._store_failed = store_failed
        self._app, self._host_names = app, {name.lower() for name in host_names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request, app = Request(scope), self._app
        if not self._is_ours(request.headers.get("host", "")):
            remedy = "Use its address, or add the name to the `host_names` setting."
            app = PlainTextResponse(f"Stillwatch does not answer to this name. {remedy}", 400)
        elif not scope["path"].startswith(("/static/", "/healthz", "/metrics")):
            app = await self._after_login(request)
        await app(scope, _limited(request, receive), _finishing(request, send))

    async def _after_login(self, request: Request) -> ASGIApp:
        try:
            request.state.login = await run_in_threadpool(find_login, request)
        except STORE_FAILURES as error:  # the application's own handlers lie further in
            return self._store_failed(request, error)
        if is_api(request) and request.state.login is None:
            detail = "Sign in, or send an API token as `Authorization: Bearer TOKEN`."
            return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        return self._app

    def _is_ours(self, host: str) -> bool:
        """Refuse a stranger's name that points at us. A bare address cannot be rebound."""
        name = re.sub(r":\d{1,5}\Z", "", host)
        if name.startswith("[") and name.endswith("]"):
            name = name[1:-1]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name.lower().removesuffix(".") in self._host_names
        return True


def _limited(request: Request, receive: Receive) -> Receive:
    declared, received = request.headers.get("content-length", ""), 0

    async def limited() -> Message:
        nonlocal received
        # The route is known by the time that anything reads the body.
        limit, is_open = getattr(request.scope.get("endpoint"), "body_limit", (MAX_BODY_BYTES, 1))
        if not (is_open or login_of(request)):
            raise HTTPException(401, "Sign in first.")
        if not (declared.isdecimal() and int(declared) > limit):
            message = await receive()
            received += len(message.get("body", b""))
            if received <= limit:
                return message
        raise HTTPException(413, f"That is too large. Send at most {limit / 1e6:g} MB.")

    return limited


def _finishing(request: Request, send: Send) -> Send:
    async def finishing(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            if request.scope["path"].startswith("/static/"):
                headers.setdefault("Cache-Control", "no-cache")
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
            child = getattr(request.state, "child", None)
            if child and request.method not in SAFE_METHODS and message["status"] < 400:
                await run_in_threadpool(audit, request, "changed", route_title(request), child)
        await send(message)

    return finishing
