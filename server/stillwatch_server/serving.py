"""Runs the gateway and its web application in one event loop, until a signal stops them."""

import asyncio
import gc
import re
import signal
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.network import listening_address, prepare_tls, site_url
from stillwatch_edge.service import Service, running_service
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_server.app import create_app
from stillwatch_server.web.site import Site

# Runs beside the gateway once that takes frames, with the address of the web application.
Companion = Callable[[Service, str], Awaitable[None]]

_ORIGIN = re.compile(r"https?://[A-Za-z0-9][A-Za-z0-9.-]*(:\d{1,5})?/?")
# At Python's default, the records of a school's minute set off a full collection while they wait.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


class _WebServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave the signals to us: the gateway must drain before the process ends."""
        yield


def serve(
    folder: DataFolder,
    settings: Settings,
    companion: Companion,
    clock_ns: Callable[[], int] = time.time_ns,
) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    try:
        asyncio.run(_serve(folder, settings, companion, clock_ns))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def _serve(
    folder: DataFolder, settings: Settings, companion: Companion, clock_ns: Callable[[], int]
) -> None:
    stop = asyncio.Event()
    for ending in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(ending, stop.set)
    async with running_service(folder, settings, clock_ns) as service:
        site = Site(service.gateway.store, settings, site_url(settings), service, clock_ns)
        ready = service.tasks.create_task(_once_ready(service, companion, site.url))
        await serve_site(site, service.tasks, stop)
        ready.cancel()


async def serve_hub_pages(
    store: Store, settings: Settings, stop: asyncio.Event, public_url: str | None = None
) -> None:
    """Serve a hub's pages until `stop` is set. `public_url` is that of a proxy in front of them."""
    site = Site(store, settings, hub_url(settings, public_url), is_hub=True)
    if settings.uses_tls:
        store.folder.root.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        async with asyncio.TaskGroup() as tasks:
            await serve_site(site, tasks, stop)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


def hub_url(settings: Settings, public_url: str | None = None) -> str:
    """Return where people reach a hub's pages."""
    if public_url is None:
        return site_url(settings)
    if not _ORIGIN.fullmatch(public_url):
        raise BadInput(
            "The hub's public address must be a scheme and a host, with no path. "
            "Give one such as https://hub.example.org."
        )
    return public_url.removesuffix("/")


async def serve_site(site: Site, tasks: asyncio.TaskGroup, stop: asyncio.Event) -> None:
    """Answer requests, and run each section's tasks, until `stop` is set."""
    with _listen(site.settings) as listener:
        app = create_app(site)
        gc.freeze()  # or each full collection walks all the libraries, and stalls every step
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        web = _WebServer(_web_config(app, site))
        web_task = tasks.create_task(web.serve([listener]), name="web")
        jobs = [job for section in app.state.sections.values() for job in section.tasks]
        running = [tasks.create_task(job(site)) for job in jobs]
        await stop.wait()
        site.stopping.set()
        for task in running:
            task.cancel()
        web.should_exit = True
        await web_task


def _web_config(app: FastAPI, site: Site) -> uvicorn.Config:
    # The embedded broker, if there is one, has made the certificate ready.
    pem = site.service and site.service.broker.pinned
    return uvicorn.Config(
        app,
        ssl_certfile=pem or prepare_tls(site.store.folder, site.settings),
        log_config=None,
        access_log=False,  # paths hold the secrets of links
        server_header=False,
        # A client must not choose the address that its tries count against. Only a hub's proxy is
        # believed: one on this computer, or those in the variable FORWARDED_ALLOW_IPS.
        proxy_headers=site.is_hub and site.url != site_url(site.settings),
        ws="none",
        lifespan="off",
        timeout_graceful_shutdown=2,
    )


async def _once_ready(service: Service, companion: Companion, url: str) -> None:
    await service.mqtt.subscribed()
    await companion(service, url)


def _listen(settings: Settings) -> socket.socket:
    try:
        return socket.create_server((listening_address(settings), settings.http_port))
    except OSError:
        raise BadInput(
            f"The HTTP port {settings.http_port} is in use or not allowed. "
            "Choose another with --http-port."
        ) from None
