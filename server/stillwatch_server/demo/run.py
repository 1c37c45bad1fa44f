"""Enrols the simulated children, gives them a past, and streams them through the real broker."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from datetime import UTC, datetime, time, timedelta
from functools import partial

from stillwatch_bridge.zones import unix_ns
from stillwatch_edge.mqtt.publisher import Publisher
from stillwatch_edge.service import Service
from stillwatch_edge.store.accounts import Role, add_account
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import Credentials, add_device, add_wearer
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.scoring import load_models
from stillwatch_server.demo.children import CHILDREN, GROUP
from stillwatch_server.demo.devices import connect_devices
from stillwatch_server.demo.history import HISTORY_DAYS, History
from stillwatch_server.demo.pool import Pool
from stillwatch_server.web.logins import guest_link

_START, _END = time(15, tzinfo=UTC), time(19, tzinfo=UTC)
MINUTES_PER_SECOND = 5


class Demo:
    """Yesterday afternoon, on a fast clock. The gateway must take its time from `clock_ns`."""

    def __init__(self) -> None:
        self.now = datetime.combine(datetime.now(UTC) - timedelta(days=1), _START)
        self._logins: list[Credentials] = []

    def clock_ns(self) -> int:
        return unix_ns(self.now)

    async def prepare(self, store: Store, url: str) -> str:
        """Store the children and their past, and return a link that signs in to see them."""
        wearers, link = await asyncio.to_thread(self._enrol, store, url)
        models = load_models()
        pool = await asyncio.to_thread(Pool.scored_by, models)
        for child, wearer in zip(CHILDREN, wearers, strict=True):
            history = History(child, wearer.id, pool, models.reference, self.now)
            # A day at a time, so that a stop need not wait for all of it.
            for day in range(HISTORY_DAYS + 1):
                await asyncio.to_thread(_write_day, store, history, day)
        return f"{link}?next=/children/{wearers[0].id}/overview"

    async def play(self, service: Service, on_minute: Callable[[datetime], None]) -> None:
        """Send the afternoon, and return once the gateway has stored all of it."""
        with ExitStack() as stack:
            devices = await connect_devices(service, self._logins, stack)
            while self.now.timetz() < _END:
                start, self.now = self.now, self.now + timedelta(minutes=1)
                await asyncio.gather(
                    _in_daemon_thread(partial(_send_minute, devices, start)),
                    asyncio.sleep(1 / MINUTES_PER_SECOND),
                )
                on_minute(self.now)

    def _enrol(self, store: Store, url: str) -> tuple[list[Wearer], str]:
        consent = "Simulated: this child does not exist."
        with store.write() as connection:
            wearers = []
            for child in CHILDREN:
                wearer = add_wearer(
                    connection, child.name, "UTC", consent, group=GROUP, simulated=True
                )
                self._logins.append(add_device(connection, child.device, wearer))
                wearers.append(wearer)
            return wearers, guest_link(url, connection, add_account(connection, "Demo", Role.OWNER))


def _write_day(store: Store, history: History, day: int) -> None:
    with store.write() as connection:
        history.write_day(connection, day)


def _in_daemon_thread(job: Callable[[], None]) -> asyncio.Future[None]:
    """After a stop no acknowledgement comes, and the process must not wait for a job that does."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            job()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(done)


def _send_minute(devices: list[Publisher], start: datetime) -> None:
    for child, device in zip(CHILDREN, devices, strict=True):
        device.send(child.minute(start))
    for device in devices:
        device.wait_until_acknowledged()
