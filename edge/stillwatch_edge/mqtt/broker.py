"""Runs the embedded broker, keeps its logins up to date, and mends it when it fails."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Self

from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.folder import DataFolder, replace_private
from stillwatch_edge.gateway import Gateway
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.broker_api import BrokerApi
from stillwatch_edge.mqtt.broker_config import GATEWAY_USERNAME, broker_config
from stillwatch_edge.mqtt.broker_process import BrokerProcess, is_running
from stillwatch_edge.mqtt.broker_queue import FLOOD_FRAMES, BrokerQueue
from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.network import EVERY_ADDRESS, LOOPBACK, listening_address, prepare_tls
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import hash_password
from stillwatch_edge.store.erasure import erasure_count
from stillwatch_edge.store.roster import all_logins, roster_revision

_GATEWAY_WAIT_S = 60
_POLL_S, _TEND_EVERY_S = 0.5, 4
_MAX_BACKOFF_S = 8
_TRIM_EVERY_S, _TRIM_ABOVE_BYTES = 60, 1024 * 1024
_SHUT_OUT_S = 30
_TIDY_AT_MOST_EVERY_S = 3600
_SPARE_FILES = 200
_REVISION, _CALL = "revision", "call"  # files: which roster it has, and a request to look again

log = logging.getLogger("stillwatch.broker")


class EmbeddedBroker:
    """A nats-server of our own, which speaks MQTT."""

    def __init__(self, store: Store, settings: Settings) -> None:
        host, port = listening_address(settings), settings.mqtt_port
        self._folder, self._store, self._host = store.folder.broker, store, host
        password, self._keeper_password = secrets.token_hex(20), secrets.token_hex(20)
        self._gateway_hash = hash_password(password)
        reach_at = LOOPBACK if host == EVERY_ADDRESS else host
        pem = prepare_tls(store.folder, settings)
        self.address = BrokerAddress(reach_at, port, GATEWAY_USERNAME, password, bool(pem), pem)
        self._storage = BrokerStorage(self._folder)
        self._process = BrokerProcess(self._storage.config)
        self._takes_devices = True
        self._alone: set[str] = set()  # the devices that share their login with no other
        self._shut_out: dict[str, float] = {}  # devices, and until when
        self._revision, self._config, self._devices = -1, "", 0
        self._tend_due_s = self._trim_due_s = self._tidy_due_s = self._answered_s = time.monotonic()

    async def __aenter__(self) -> Self:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        try:
            if self._storage.is_new():
                self._storage.wipe((await asyncio.to_thread(self._stored_state))[1])
            await self._start()
        except BaseException:
            await self._process.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._process.stop()

    async def watch(self, gateway: Gateway) -> None:
        """Keep the broker working for this gateway. Runs until cancelled."""
        pause_s = _POLL_S / 4
        while True:
            await asyncio.sleep(pause_s)
            try:
                await self._revive(gateway)
                if self._needs_tending():
                    await self._tend(gateway)
                    self._tend_due_s = time.monotonic() + _TEND_EVERY_S
                pause_s = _POLL_S
            except (StillwatchError, OSError, DBAPIError) as error:
                log.error("%s", error)
                pause_s = min(2 * pause_s, _MAX_BACKOFF_S)

    async def _revive(self, gateway: Gateway) -> None:
        if gateway.is_listening or not gateway.is_storing:
            self._answered_s = time.monotonic()
        if not self._process.is_alive:
            trouble = "has stopped"
        elif self._process.has_failed_to_write and self._storage.has_room():
            trouble = "could not write to the disk"
        elif time.monotonic() - self._answered_s > _GATEWAY_WAIT_S:
            trouble = "does not serve the gateway"
        else:
            return
        log.warning("The embedded broker %s. Starting it again.", trouble)
        await self._process.stop()
        await self._start()

    def _needs_tending(self) -> bool:
        """A look at the store each poll would take a quarter of all the CPU that a family needs."""
        if (self._folder / _CALL).exists():
            (self._folder / _CALL).unlink()
            self._tend_due_s = 0
        is_due = time.monotonic() >= self._tend_due_s or not self._queue.is_bounded
        return is_due or self._storage.queue_bytes() > _TRIM_ABOVE_BYTES

    async def _tend(self, gateway: Gateway) -> None:
        revision, erasures = await asyncio.to_thread(self._stored_state)
        self._let_back_in()
        if not self._storage.is_wiped_since(erasures):
            await self._wipe(erasures)
        elif revision != self._revision:
            await self._reload()
        if not gateway.is_listening or self._process.has_failed_to_write:
            return
        if not self._queue.is_bounded:
            await self._queue.bound()
        is_due = time.monotonic() >= self._trim_due_s
        if is_due or self._storage.queue_bytes() > _TRIM_ABOVE_BYTES:
            unsent = await self._queue.trim()
            if unsent > FLOOD_FRAMES and gateway.is_storing:
                await self._shut_out_flooders()
        if is_due:
            self._trim_due_s = time.monotonic() + _TRIM_EVERY_S
            if gateway.is_storing and time.monotonic() >= self._tidy_due_s:
                await self._tidy(erasures)

    async def _shut_out_flooders(self) -> None:
        """The broker takes frames faster than it passes them on, and cannot slow one client."""
        flooders = self._alone.intersection(await self._queue.flooders())
        for device in flooders - self._shut_out.keys():
            log.warning("Device %s: it floods the broker, and is shut out for a while.", device)
            self._shut_out[device] = time.monotonic() + _SHUT_OUT_S
            await self._reload()

    def _let_back_in(self) -> None:
        for device, until_s in list(self._shut_out.items()):
            if until_s < time.monotonic():
                del self._shut_out[device]
                self._revision = -1  # until a reload has worked

    async def _tidy(self, erasures: int) -> None:
        if await self._queue.is_cluttered(self._devices):
            log.info("Clearing the broker of the sessions of clients that never came back.")
            self._tidy_due_s = time.monotonic() + _TIDY_AT_MOST_EVERY_S
            await self._wipe(erasures, only_if_drained=True)

    async def _wipe(self, erasures: int, *, only_if_drained: bool = False) -> None:
        """Start afresh. Devices are shut out meanwhile, so that no other child's frame is lost."""
        self._takes_devices = False
        try:
            await self._reload()
            if await _until(self._queue.is_drained) or not only_if_drained:
                await self._process.stop()
                await asyncio.to_thread(self._storage.wipe, erasures)
                await self._start()
                await _until(self._queue.has_subscriber)
        finally:
            self._takes_devices = True
        await self._reload()

    async def _start(self) -> None:
        revision, config = await asyncio.to_thread(self._wanted_config)
        replace_private(self._storage.config, config)
        is_up = await self._process.start()
        api = BrokerApi(self._process.port, self._keeper_password)
        self._queue, self._answered_s = BrokerQueue(api, self._storage), time.monotonic()
        self._note_loaded(is_up, revision, config)

    async def _reload(self) -> None:
        revision, config = await asyncio.to_thread(self._wanted_config)
        # A reload checks every connected login again, and most revisions change none.
        is_loaded = config == self._config
        if not is_loaded:
            self._config = ""
            replace_private(self._storage.config, config)
            is_loaded = await self._process.reload()
        self._note_loaded(is_loaded, revision, config)

    def _note_loaded(self, is_loaded: bool, revision: int, config: str) -> None:
        if is_loaded:
            self._revision, self._config = revision, config
            replace_private(self._folder / _REVISION, str(revision))
        elif "listen" in self._process.last_error:
            raise BadInput(
                f"The MQTT port {self._host}:{self.address.port} is in use or not allowed. Choose "
                "another with --mqtt-port, or use the broker that is there with --broker."
            )
        else:
            raise StillwatchError(f"The embedded broker did not start: {self._process.last_error}")

    def _stored_state(self) -> tuple[int, int]:
        with self._store.read() as connection:
            return roster_revision(connection), erasure_count(connection)

    def _wanted_config(self) -> tuple[int, str]:
        with self._store.read() as connection:
            revision, logins = roster_revision(connection), all_logins(connection)
        self._devices = sum(len(login.devices) for login in logins)
        # A relay's login is never shut out, since its other devices would be too.
        self._alone = {login.devices[0] for login in logins if len(login.devices) == 1}
        _warn_of_file_limit(len(logins))
        logins = [each for each in logins if not self._shut_out.keys() >= set(each.devices)]
        if not self._takes_devices:
            revision, logins = -1, []
        own_logins = self._gateway_hash, self._keeper_password
        return revision, broker_config(self._folder, self._host, self.address, own_logins, logins)


def wait_for_logins(folder: DataFolder, revision: int, timeout_s: float = 30) -> bool:
    """Wait until a running broker knows this roster revision. Return False if it never does."""
    deadline_s = time.monotonic() + timeout_s
    with suppress(OSError):
        (folder.broker / _CALL).touch(mode=0o600)
    while is_running(folder.broker):
        with suppress(FileNotFoundError):
            if int((folder.broker / _REVISION).read_text()) >= revision:
                return True
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.05)
    return True


async def _until(is_done: Callable[[], Awaitable[bool]]) -> bool:
    """Wait for the gateway, but not for ever: devices resend what it never acknowledged."""
    deadline_s = time.monotonic() + _GATEWAY_WAIT_S
    while time.monotonic() < deadline_s:
        if await is_done():
            return True
        await asyncio.sleep(0.1)
    return False


def _warn_of_file_limit(logins: int) -> None:
    import resource  # absent on Windows, where `enroll` still works

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]  # the broker raises its own to this
    if 0 < limit < logins + _SPARE_FILES:
        log.warning(
            "The broker may open %d files, too few for %d logins to connect. Raise the hard "
            "limit, with `ulimit -n` or systemd's LimitNOFILE.",
            *(limit, logins),
        )
