"""A broker's side of MQTT, scripted by a test. It shares no code with the product."""

import asyncio
from contextlib import asynccontextmanager


def publish_packet(topic, payload, packet_id=0, is_repeat=False):
    name, number = topic.encode(), packet_id.to_bytes(2) if packet_id else b""
    body = len(name).to_bytes(2) + name + number + payload
    digits = [len(body) >> shift & 127 for shift in range(0, len(body).bit_length(), 7)]
    length = [digit + 128 for digit in digits[:-1]] + digits[-1:]
    return bytes([0x30 + 8 * is_repeat + 2 * bool(packet_id), *length]) + body


class Peer:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.send = reader, writer, writer.write

    async def next_packet(self):
        """Return the next short packet that is no ping."""
        while (head := await self.reader.readexactly(2))[0] == 0xC0:
            pass
        return head + await self.reader.readexactly(head[1])

    async def welcome(self, code=0, granted=1):
        await self.next_packet()
        self.send(bytes([0x20, 2, 0, code]))
        if code == 0:
            await self.next_packet()
            self.send(bytes([0x90, 3, 0, 1, granted]))
        return self


@asynccontextmanager
async def scripted_broker():
    """Yield a port on loopback, and a function that awaits the next connection to it."""
    peers, writers = asyncio.Queue(), []

    def arrive(reader, writer):
        writers.append(writer)
        peers.put_nowait(Peer(reader, writer))

    async with await asyncio.start_server(arrive, "127.0.0.1", 0) as server:
        try:
            yield server.sockets[0].getsockname()[1], peers.get
        finally:
            for writer in writers:
                writer.close()
