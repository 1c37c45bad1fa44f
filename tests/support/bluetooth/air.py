"""A bleak backend on bumble, so that the real BleakClient reaches virtual peripherals."""

import asyncio
import random
from contextlib import asynccontextmanager, suppress
from functools import partial
from uuid import UUID

import bleak
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDeviceNotFoundError, BleakError, BleakGATTProtocolError
from bumble import att, controller, gatt_client, gatt_server, hci, host, l2cap
from bumble.core import AdvertisingData, BaseBumbleError
from bumble.device import Device, Peer
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from stillwatch_edge.bluetooth import feed

SECOND_NS = 10**9


class Air:
    """The radio link, the gateway's adapter, and a clock that moves only when it is told to.

    Attributes:
        wall_error_ns: how wrong the gateway's wall clock is.
        fault: if set, what starting a scan raises.
        most_at_once: the most scans and connects that were ever under way together.
    """

    def __init__(self, now_ns, uptime_s=3600):
        self.now_ns, self.wall_error_ns = now_ns, 0
        self.booted_ns = now_ns - uptime_s * SECOND_NS
        self.link, self.peripherals, self.central = LocalLink(), {}, None
        self.fault, self.busy, self.most_at_once, self.scans = None, 0, 0, 0
        self.random = random.Random(0)

    def install(self, setattr):
        """Stand in for the system's Bluetooth and steady clock. Takes `monkeypatch.setattr`."""
        scanner, client = partial(_Scanner, self), partial(_Client, self)
        setattr(bleak, "get_platform_scanner_backend_type", lambda: (scanner, "bumble"))
        setattr(bleak, "get_platform_client_backend_type", lambda: (client, "bumble"))
        setattr(feed, "steady_ns", lambda: self.now_ns - self.booted_ns)
        # bumble formats every packet for its debug log, which is half the cost of a notification.
        for packet in (att.ATT_PDU, hci.HCI_Event, hci.HCI_AclDataPacket):
            setattr(packet, "__str__", object.__repr__)
        for module in (controller, gatt_client, gatt_server, hci, host, l2cap):
            setattr(module, "color", lambda text, *_, **__: text)
        return self

    def wall_ns(self):
        return self.now_ns + self.wall_error_ns

    def reach(self, t_ns):
        self.now_ns = max(self.now_ns, int(t_ns))

    def delay_ns(self):
        """Return a radio's delay: within a connection interval, and now and then far longer."""
        retries_ms = self.random.uniform(0, 400) if self.random.random() < 0.01 else 0
        return round((self.random.uniform(3, 33) + retries_ms) * 10**6)

    def device(self, address):
        chip = controller.Controller(address, link=self.link)
        return Device(address=hci.Address(address), host=host.Host(chip, AsyncPipeSink(chip)))

    async def adapter(self):
        if self.central is None:
            self.central = self.device("F0:00:00:00:00:00")
            await self.central.power_on()
        for peripheral in self.peripherals.values():
            await peripheral.power_on()
        return self.central

    def occupy(self, change):
        self.busy += change
        self.most_at_once = max(self.most_at_once, self.busy)


class _Scanner(BaseBleakScanner):
    def __init__(self, air, detection_callback, service_uuids, scanning_mode, **_):
        super().__init__(detection_callback, service_uuids)
        self.air = air

    async def start(self):
        self.air.scans += 1
        if self.air.fault:
            raise self.air.fault
        self.air.occupy(+1)
        central = await self.air.adapter()
        central.on("advertisement", self._heard)
        await central.start_scanning(active=False)

    async def stop(self):
        self.air.central.remove_listener("advertisement", self._heard)
        self.air.occupy(-1)
        await self.air.central.stop_scanning()

    def _heard(self, advertisement):
        address = advertisement.address.to_string(False)
        name = advertisement.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        data = AdvertisementData(name, {}, {}, [], None, self.air.peripherals[address].rssi, ())
        device = self.create_or_update_device(address, address, name, None, data)
        self.call_detection_callbacks(device, data)


class _Client(BaseBleakClient):
    def __init__(self, air, device, **options):
        super().__init__(device, **options)
        self.air, self.peer, self.peripheral = air, None, air.peripherals[self.address]

    @property
    def is_connected(self):
        return self.peer is not None

    @property
    def mtu_size(self):
        return self.peer.connection.att_mtu

    async def connect(self, pair, **_):
        # bumble hangs for good on a device that is not advertising.
        if not self.peripheral.device.is_advertising:
            raise BleakDeviceNotFoundError(self.address)
        self.air.occupy(+1)
        try:
            async with _as_bleak_errors():
                connection = await self.air.central.connect(hci.Address(self.address))
                self.peer = peer = Peer(connection)
                connection.on("disconnection", self._lost)
                await peer.request_mtu(247)
                self.services = await _discover(peer)
        finally:
            self.air.occupy(-1)

    async def disconnect(self):
        if self.peer:
            with suppress(BleakError):
                async with _as_bleak_errors():
                    await self.peer.connection.disconnect()

    async def read_gatt_char(self, characteristic, **_):
        async with self._linked():
            return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(self, characteristic, data, response):
        async with self._linked():
            await characteristic.obj.write_value(bytes(data), with_response=response)

    async def start_notify(self, characteristic, callback, **_):
        def deliver(data):
            callback(bytearray(data))
            self.peripheral.delivered += 1

        async with self._linked():
            await characteristic.obj.subscribe(deliver)

    async def pair(self, *_, **__):
        """Only notes the wish: the key exchange is the operating system's."""
        self.peripheral.is_paired = True

    async def _unused(self, *_, **__):
        raise NotImplementedError

    stop_notify = unpair = read_gatt_descriptor = write_gatt_descriptor = _unused

    def _linked(self):
        if not self.is_connected:
            raise BleakError("Not connected")
        return _as_bleak_errors()

    def _lost(self, _):
        self.peer = None
        self._disconnected_callback()


@asynccontextmanager
async def _as_bleak_errors():
    cancels_before = asyncio.current_task().cancelling()
    try:
        yield
    except att.ATT_Error as error:
        raise BleakGATTProtocolError(error.error_code) from None
    except BaseBumbleError as error:
        raise BleakError(str(error)) from None
    except asyncio.CancelledError:
        if asyncio.current_task().cancelling() > cancels_before:
            raise
        raise BleakError("Disconnected") from None


async def _discover(peer):
    def uuid_of(proxy):
        return str(UUID(bytes=proxy.uuid.to_bytes(force_128=True)[::-1]))

    found = BleakGATTServiceCollection()
    for proxy in await peer.discover_services():
        service = BleakGATTService(proxy, proxy.handle, uuid_of(proxy))
        found.add_service(service)
        for each in await proxy.discover_characteristics():
            found.add_characteristic(
                BleakGATTCharacteristic(each, each.handle, uuid_of(each), [], lambda: 20, service)
            )
    return found
