"""What all virtual peripherals have in common."""

import asyncio
import time

from bumble.core import AdvertisingData
from bumble.gatt import Characteristic, CharacteristicValue, Service

# Generous, since a wait ends as soon as its condition holds.
PATIENCE_S = 90
_ALL = Characteristic.Properties.from_string("READ,WRITE,NOTIFY")


async def until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        await asyncio.sleep(0.01)
    return result


class Peripheral:
    """Its clock runs `drift` fast, and shows `clock_ns` at the moment when it is made."""

    name, rate_hz, battery, drift, rssi = "Kettle", 50, 77, 100e-6, -60

    def __init__(self, air, clock_ns=0, **attributes):
        self.air, self.address = air, f"F0:00:00:00:00:{len(air.peripherals) + 1:02X}"
        air.peripherals[self.address] = self
        self.device = self.connection = None
        self.is_in_range, self.is_streaming, self.is_paired = True, False, False
        self.connects, self.delivered, self.written = 0, 0, []
        self._characteristics, self._tasks = {}, set()
        vars(self).update(attributes)
        self.set_clock(clock_ns)

    def services(self):
        """Return each service's characteristics, with a function for their value or None."""
        return {"180F": {"2A19": lambda: bytes([self.battery])}}

    def on_write(self, data):
        pass

    def on_link(self, is_up):
        self.is_streaming = False

    def set_clock(self, clock_ns):
        self._clock = self.air.now_ns, clock_ns

    def clock_at(self, t_ns):
        set_ns, shown_ns = self._clock
        return shown_ns + round((int(t_ns) - set_ns) * (1 + self.drift))

    async def power_on(self):
        if self.device:
            return
        self.device = self.air.device(self.address)
        for uuid, readers in self.services().items():
            self.device.add_service(Service(uuid, [self._add(*each) for each in readers.items()]))
        self.device.on("connection", self._connected)
        await self.device.power_on()
        await self._advertise()

    async def leave(self):
        self.is_in_range = False
        if self.connection:
            await self.connection.disconnect()
        elif self.device:
            await self.device.stop_advertising()

    async def come_back(self):
        self.is_in_range = True
        await self._advertise()

    async def notify(self, uuid, data):
        """Return once the gateway has it, so that the clock stands still until then."""
        connection, expected = self.connection, self.delivered + 1
        characteristic = self._characteristics[uuid]
        if connection and any(
            self.device.gatt_server.subscribers.get(connection, {}).get(characteristic.handle, b"")
        ):
            await self.device.notify_subscriber(connection, characteristic, data)
            while self.delivered < expected and self.connection is connection:  # noqa: ASYNC110
                await asyncio.sleep(0)

    def soon(self, coroutine):
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _add(self, uuid, read):
        def write(_, data):
            self.on_write(data)
            self.written.append(data)

        value = CharacteristicValue(read=lambda _: read() if read else b"", write=write)
        characteristic = Characteristic(uuid, _ALL, "READABLE,WRITEABLE", value)
        characteristic.on("subscription", lambda _, notify, __: self.on_subscription(notify))
        self._characteristics[uuid] = characteristic
        return characteristic

    def on_subscription(self, is_on):
        pass

    async def _advertise(self):
        if self.is_in_range and self.device and not self.connection:
            data = AdvertisingData([(AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode())])
            await self.device.start_advertising(
                advertising_data=bytes(data),
                advertising_interval_min=20,
                advertising_interval_max=20,
            )

    def _connected(self, connection):
        self.connection, self.connects = connection, self.connects + 1
        connection.on("disconnection", self._disconnected)
        self.on_link(True)

    def _disconnected(self, _):
        self.connection = None
        self.on_link(False)
        self.soon(self._advertise())
