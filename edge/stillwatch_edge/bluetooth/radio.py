"""One Bluetooth adapter, which scans or connects for one caller at a time."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from stillwatch_bridge.ble import driver_named
from stillwatch_bridge.ble.driver import DeviceError
from stillwatch_bridge.errors import StillwatchError

SEARCH_S = 6.0
_CONNECT_S = 30
_ANSWER_S = 10
_DISCONNECT_S = 3
# BlueZ forgets a device half a minute after it last heard it.
_SIGHTING_KEEPS_S = 10
# What bleak lets through when a link, the adapter or the system's Bluetooth service fails.
RADIO_ERRORS = (BleakError, OSError, EOFError)

_NO_ADAPTER = (
    "This computer has no usable Bluetooth adapter. Plug one in, "
    "or check `bluetooth_adapter` in the settings."
)
_NO_PERMISSION = (
    "Stillwatch may not use Bluetooth. On Linux, add this account to the group `bluetooth` and "
    "log in again; on macOS, allow the terminal under Privacy & Security, Bluetooth."
)
_SWITCHED_OFF = "Bluetooth is switched off. Switch it on; on Linux, `bluetoothctl power on`."
_NO_SERVICE = (
    "The system's Bluetooth service does not answer. On Linux, install bluez and run "
    "`sudo systemctl enable --now bluetooth`."
)
# By bleak's reason, or else by a word of the system's own message.
_ADVICE = {
    "POWERED_OFF": _SWITCHED_OFF,
    "NotReady": _SWITCHED_OFF,
    "DENIED": _NO_PERMISSION,
    "AccessDenied": _NO_PERMISSION,
    "NotAuthorized": _NO_PERMISSION,
    "PermissionError": _NO_PERMISSION,
    "NO_BL": _NO_ADAPTER,
    "not found": _NO_ADAPTER,
    "InProgress": "Another program is using the Bluetooth adapter. Stop it, or restart Bluetooth.",
}

log = logging.getLogger("stillwatch.bluetooth")


class BluetoothUnavailable(StillwatchError):
    """The computer's own Bluetooth cannot be used. The message says what to do."""


@dataclass(frozen=True)
class Nearby:
    """A device that a scan heard. `kind` is None if its name is not one that we know."""

    address: str
    name: str | None
    kind: str | None
    rssi_dbm: int


class Radio:
    def __init__(self, adapter: str | None = None, max_links: int = 1) -> None:
        self._options: dict[str, Any] = {"bluez": {"adapter": adapter}} if adapter else {}
        self._max_links, self._links = max_links, 0
        self._turn = asyncio.Lock()
        self._sightings: dict[str, tuple[BLEDevice, float]] = {}
        self._searched_s = -1.0  # when a search last ran its full length

    async def scan(self, seconds: float) -> list[Nearby]:
        """Return the devices that are advertising, the strongest signal first."""
        async with self._turn:
            heard = await self._listen(seconds)
        return sorted(heard, key=lambda nearby: -nearby.rssi_dbm)

    @asynccontextmanager
    async def connected(self, address: str, lost: Callable[[], None]) -> AsyncIterator[BleakClient]:
        """Give a new client, so that no subscription of an earlier link can live on in it."""
        asked_s = time.monotonic()
        async with self._turn:
            if self._links >= self._max_links:
                raise DeviceError(
                    f"The adapter already has its {self._max_links} links. "
                    "Raise `bluetooth_max_links` in the settings if it can take more."
                )
            device = await self._find(address, asked_s)
            client = BleakClient(device, lambda _: lost(), timeout=_CONNECT_S, **self._options)
            try:
                async with asyncio.timeout(_CONNECT_S + _ANSWER_S):
                    await client.connect()
            except BaseException:
                # A connect that is left pending makes BlueZ refuse all later ones.
                await _disconnect(client)
                raise
            self._links += 1
        try:
            yield client
        finally:
            self._links -= 1
            await _disconnect(client)

    async def _find(self, address: str, asked_s: float) -> BLEDevice:
        """One search serves all who waited through it, so absent devices cost one wait in all."""
        fresh_s = time.monotonic() - _SIGHTING_KEEPS_S
        was_heard = address in self._sightings
        self._sightings = {key: seen for key, seen in self._sightings.items() if seen[1] > fresh_s}
        if address not in self._sightings and (was_heard or self._searched_s < asked_s):
            await self._listen(SEARCH_S, until=address)
            if address not in self._sightings:
                self._searched_s = time.monotonic()
        if address not in self._sightings:
            raise DeviceError("It is out of range, switched off, or connected to something else.")
        return self._sightings.pop(address)[0]

    async def _listen(self, seconds: float, until: str | None = None) -> list[Nearby]:
        heard: dict[str, Nearby] = {}
        found = asyncio.Event()

        def note(device: BLEDevice, advertisement: AdvertisementData) -> None:
            address = device.address.upper()
            self._sightings[address] = device, time.monotonic()
            heard[address] = _nearby(
                address, advertisement.local_name or device.name, advertisement
            )
            if address == until:
                found.set()

        try:
            async with asyncio.timeout(seconds + _ANSWER_S), BleakScanner(note, **self._options):
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await found.wait()
        except RADIO_ERRORS as error:
            raise BluetoothUnavailable(_advice(error)) from None
        return list(heard.values())


def _nearby(address: str, name: str | None, advertisement: AdvertisementData) -> Nearby:
    # Anyone in range chooses this text, so it may hold nothing that steers a terminal.
    plain = "".join(filter(str.isprintable, name or "")).strip() or None
    driver = driver_named(plain)
    return Nearby(address, plain, driver.kind if driver else None, advertisement.rssi)


def _advice(error: Exception) -> str:
    is_explained = isinstance(error, BleakBluetoothNotAvailableError)
    clue = str(error.args[1]) if is_explained else f"{type(error).__name__} {error}"
    return next((advice for word, advice in _ADVICE.items() if word in clue), _NO_SERVICE)


async def _disconnect(client: BleakClient) -> None:
    try:
        async with asyncio.timeout(_DISCONNECT_S):
            await client.disconnect()
    except RADIO_ERRORS as error:
        log.debug("Disconnecting failed: %r", error)
