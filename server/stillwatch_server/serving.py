"""Runs the gateway and its web application in one event loop, until a signal stops them."""

import asyncio
import signal
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import uvicorn

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.service import Service, running_service
from stillwatch_edge.settings import Settings
from stillwatch_server.app import create_app
from stillwatch_server.web.site import Site

_HTTP_HOST = "127.0.0.1"

# Runs beside the gateway once that takes frames, with the address of the web application.
Companion = Callable[[Service, str], Awaitable[None]]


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
        with _listen(settings.http_port) as listener:
            url = f"http://{_HTTP_HOST}:{settings.http_port}"
            site = Site(service.gateway.store, settings, url, service, clock_ns)
            app = create_app(site)
            config = uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                lifespan="off",
                timeout_graceful_shutdown=2,
            )
            web = _WebServer(config)
            web_task = service.tasks.create_task(web.serve([listener]), name="web")
            jobs = [task(site) for each in app.state.sections.values() for task in each.tasks]
            jobs.append(_once_ready(service, companion, url))
            beside = [service.tasks.create_task(job) for job in jobs]
            await stop.wait()
            site.stopping.set()
            for task in beside:
                task.cancel()
            web.should_exit = True
            await web_task


async def _once_ready(service: Service, companion: Companion, url: str) -> None:
    await service.mqtt.subscribed()
    await companion(service, url)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HTTP_HOST, port))
    except OSError:
        raise BadInput(
            f"The HTTP port {port} is in use or not allowed. Choose another with --http-port."
        ) from None
