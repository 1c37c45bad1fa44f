"""Runs a worker and the hub's pages in one process, until a signal stops them."""

import asyncio
import gc
import signal
from collections.abc import Callable

from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_server.hub.config import HubConfig
from stillwatch_server.hub.worker import Worker
from stillwatch_server.serving import serve_hub_pages


def run_hub(
    store: Store,
    config: HubConfig,
    settings: Settings,
    public_url: str | None,
    announce: Callable[[], None],
) -> None:
    """`announce` is called once the pages have their port and their certificate."""

    async def run() -> None:
        stop = asyncio.Event()
        for ending in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(ending, stop.set)
        async with asyncio.TaskGroup() as tasks:
            pages = tasks.create_task(serve_hub_pages(store, settings, stop, public_url))
            await asyncio.wait([pages], timeout=0)  # they take both before their first wait
            worker = tasks.create_task(Worker(store, config).run(), name="worker")
            await asyncio.to_thread(announce)
            gc.freeze()  # or each batch's many rows set off a search through all that is loaded
            await pages
            worker.cancel()

    try:
        asyncio.run(run())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
