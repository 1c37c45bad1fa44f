"""Runs set-up steps on a Bangle.js, each confirmed before the next."""

import asyncio
from collections.abc import Callable, Sequence

from bleak import BleakClient

from stillwatch_bridge.ble import banglejs
from stillwatch_bridge.ble.banglejs_setup import FAILED, Step
from stillwatch_bridge.ble.driver import DeviceError, Write
from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_edge.bluetooth import radio as radios
from stillwatch_edge.bluetooth.radio import RADIO_ERRORS, Radio

# Loading an app after its boot code has changed takes a watch several seconds.
STEP_S = 30.0


async def only_watch_near(radio: Radio) -> str:
    """Return the address of the one Bangle.js in range."""
    nearby = await radio.scan(radios.SEARCH_S)
    addresses = [each.address for each in nearby if each.kind == banglejs.BangleJs.kind]
    if not addresses:
        raise StillwatchError(
            "No Bangle.js is near. Turn on its Bluetooth, and disconnect it from any phone "
            "or running `stillwatch serve`."
        )
    if len(addresses) > 1:
        raise BadInput(
            f"Several watches are near: {', '.join(addresses)}. Name one with --address."
        )
    return addresses[0]


async def run_steps(
    radio: Radio, address: str, steps: Sequence[Step], progress: Callable[[float], None]
) -> None:
    terminal = _Terminal()
    try:
        async with radio.connected(address, terminal.lose) as client:
            await terminal.open(client)
            for done, step in enumerate(steps, 1):
                await terminal.run(client, step)
                progress(done / len(steps))
    except DeviceError as error:
        raise StillwatchError(f"The watch at {address}: {error}") from None
    except RADIO_ERRORS as error:
        cause = str(error) or "no answer came"
        raise StillwatchError(f"The link to {address} failed: {cause}. Try again.") from None


class _Terminal:
    def __init__(self) -> None:
        self._console = banglejs.Console()
        self._lines: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._may_write = asyncio.Event()
        self._may_write.set()

    def lose(self) -> None:
        self._lines.put_nowait(None)
        self._may_write.set()

    async def open(self, client: BleakClient) -> None:
        if client.services.get_service(banglejs.BangleJs.service) is None:
            raise DeviceError("It is no Bangle.js. Check the address with `stillwatch scan`.")
        async with asyncio.timeout(STEP_S):
            await client.start_notify(banglejs.FROM_WATCH, self._hear)
            await self._write(client, banglejs.CLEAR_LINE)

    async def run(self, client: BleakClient, step: Step) -> None:
        try:
            async with asyncio.timeout(STEP_S):
                for write in banglejs.statement(step.code):
                    await self._write(client, write)
                await self._confirmation(step)
        except TimeoutError:
            raise DeviceError(step.failure) from None

    async def _confirmation(self, step: Step) -> None:
        while (line := await self._lines.get()) is not None:
            if line.endswith(step.confirmation):
                return
            if line.endswith(FAILED):
                raise DeviceError(step.failure)
        raise DeviceError("The link was lost. Move the watch closer, and try again.")

    async def _write(self, client: BleakClient, write: Write) -> None:
        await self._may_write.wait()
        await client.write_gatt_char(write.characteristic, write.data, response=True)

    def _hear(self, _: object, data: bytearray) -> None:
        if data.rfind(banglejs.XOFF) > data.rfind(banglejs.XON):
            self._may_write.clear()
        elif banglejs.XON in data:
            self._may_write.set()
        for line in self._console.lines(bytes(data)):
            self._lines.put_nowait(line)
