"""Virtual Polar, Movesense and PineTime devices. `play` sends samples at their true times."""

import struct

import numpy as np
from bumble.att import ATT_Error

from tests.support.bluetooth.peripheral import Peripheral

POLAR_2019_NS = 599_616_000_000_000_000
VERITY_SETTINGS = bytes.fromhex("00 01 34 00 01 01 10 00 02 01 08 00 04 01 03")
H10_SETTINGS = bytes.fromhex("00 04 19 00 32 00 64 00 C8 00 01 01 10 00 02 03 02 00 04 00 08 00")


def delta_body(counts, block=8):
    """Return Polar's compressed form of integer triples."""
    body, deltas = struct.pack("<3h", *counts[0]), np.diff(counts, axis=0)
    for at in range(0, len(deltas), block):
        fields = deltas[at : at + block].ravel().tolist()
        width = max(abs(field) for field in fields).bit_length() + 1
        bits = sum(field % 2**width << width * index for index, field in enumerate(fields))
        size = -(-width * len(fields) // 8)
        body += bytes([width, len(fields) // 3]) + bits.to_bytes(size, "little")
    return body


class Sensor(Peripheral):
    async def play(self, samples):
        for at in range(0, len(samples), self.packet_samples):
            part = slice(at, at + self.packet_samples)
            t_ns = samples.t_ns[part]
            self.air.reach(t_ns[-1] + self.air.delay_ns())
            for data in self.packets(t_ns, samples.xyz[part]) if self.is_streaming else ():
                await self.notify(self.data, data)


class PolarH10(Sensor):
    """Goes on measuring after a lost link, unless it was told to stop."""

    name, rate_hz, packet_samples, settings, started = "Polar H10 1A2B", 50, 36, H10_SETTINGS, b"\1"
    control, data = "fb005c81-02e7-f387-1cad-8acd2d8df0c8", "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
    is_measuring = is_charging = needs_pairing = False

    def services(self):
        pmd = {self.control: lambda: b"\x0f\x05", self.data: None}
        return super().services() | {"fb005c80-02e7-f387-1cad-8acd2d8df0c8": pmd}

    def on_write(self, data):
        if self.needs_pairing and not self.is_paired:
            raise ATT_Error(0x05)
        self.soon(self._answer(data[0]))

    async def _answer(self, opcode):
        status = 0 if opcode != 2 else 13 if self.is_charging else 6 if self.is_measuring else 0
        parameters = b"" if status else {1: self.settings, 2: self.started}.get(opcode, b"")
        if opcode == 3:
            self.is_measuring = self.is_streaming = False
        await self.notify(self.control, bytes([0xF0, opcode, 2, status, 0]) + parameters)
        if opcode == 2 and not status:
            self.is_measuring = self.is_streaming = True

    def packets(self, t_ns, xyz):
        header = struct.pack("<BQB", 2, self.clock_at(t_ns[-1]), 0x01)
        return [header + np.rint(xyz * 1000).astype("<i2").tobytes()]


class PolarVerity(PolarH10):
    name, rate_hz, settings = "Polar Sense 3C4D", 52, VERITY_SETTINGS
    started = bytes.fromhex("05 01 40 DA 7F 39")

    def packets(self, t_ns, xyz):
        header = struct.pack("<BQB", 2, self.clock_at(t_ns[-1]), 0x80)
        return [header + delta_body(np.rint(xyz / 0.000244).astype(int))]


class Movesense(Sensor):
    name, rate_hz, packet_samples = "Movesense 2034", 52, 24
    commands, data = "34800001-7185-4d5d-b431-630e7050e8f0", "34800002-7185-4d5d-b431-630e7050e8f0"

    def services(self):
        gsp = {self.commands: None, self.data: None}
        return super().services() | {"34802252-7185-4d5d-b431-630e7050e8f0": gsp}

    def on_write(self, data):
        self.reference, self.is_streaming = data[1], data[0] == 1 and data[2:] == b"/Meas/Acc/52"

    def packets(self, t_ns, xyz):
        payload = struct.pack("<I", self.clock_at(t_ns[0]) // 10**6 % 2**32)
        payload += (xyz * 9.80665).astype("<f4").tobytes()
        parts = zip((2, 3), (payload[:150], payload[150:]), strict=True)
        return [bytes([kind, self.reference]) + part for kind, part in parts if part]


class PineTime(Sensor):
    name, rate_hz, packet_samples, firmware = "InfiniTime", 10, 1, b"1.15.0"
    data, reading = "00030002-78fc-48fe-8e23-433b3a1942d0", struct.pack("<3h", 0, 0, 1024)

    def services(self):
        return super().services() | {
            "180A": {"2A26": lambda: self.firmware},
            "00030000-78fc-48fe-8e23-433b3a1942d0": {self.data: lambda: self.reading},
        }

    def on_subscription(self, is_on):
        self.is_streaming = is_on

    def packets(self, t_ns, xyz):
        before, self.reading = self.reading, np.rint(xyz * 1024).astype("<i2").tobytes()
        return [] if self.reading == before else [self.reading]
