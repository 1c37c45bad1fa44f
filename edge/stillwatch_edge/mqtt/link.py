"""One connection to a broker, on the event loop: it reads in bulk, and notices a dead peer."""

import asyncio
from collections.abc import Callable
from typing import cast

from stillwatch_bridge.message import size_limit
from stillwatch_edge.mqtt import packets
from stillwatch_edge.mqtt.address import KEEPALIVE_S, BrokerAddress
from stillwatch_edge.mqtt.packets import Decoder, Packet, ProtocolError

# A wake-up costs as much as ten frames, so after a small read the next ones gather in the socket.
_REST_S, _SMALL_READ_BYTES = 0.05, 64 * 1024
_CONNECT_TIMEOUT_S = 10
# Silence is counted in pings and not by the clock, so that a stall of our own is not held
# against the broker.
_PING_EVERY_S, _UNANSWERED_PINGS = 5.0, 3
_CLOSE_TIMEOUT_S = 2


class Link(asyncio.Protocol):
    """Hands each read's packets to `on_packets`, until the connection ends."""

    def __init__(self, on_packets: Callable[[list[Packet]], None]) -> None:
        self._on_packets = on_packets
        self._loop = asyncio.get_running_loop()
        self._decoder = Decoder(size_limit)
        self._transport: asyncio.Transport | None = None
        self._ended: asyncio.Future[str] = self._loop.create_future()
        self._rest: asyncio.TimerHandle | None = None
        self._is_held = False
        self._unanswered_pings = 0

    async def run(self, address: BrokerAddress, client_id: str) -> str:
        """Connect, log in and stay. Return why the connection ended."""
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await self._loop.create_connection(
                    lambda: self, address.host, address.port, ssl=address.tls_context()
                )
        except (OSError, UnicodeError) as error:
            return str(error) or "no answer in time"
        try:
            self.send(packets.connect(client_id, address.username, address.password, KEEPALIVE_S))
            while not (await asyncio.wait([self._ended], timeout=_PING_EVERY_S))[0]:
                self._ping()
            return self._ended.result()
        finally:
            self.abort("the gateway stops")

    def send(self, data: bytes) -> None:
        """Write, unless the connection has ended. An answer is likely, so any rest ends."""
        if data and self._transport:
            self._transport.write(data)
            self._end_rest()

    def hold(self, is_held: bool) -> None:
        """Stop reading, so that the broker keeps what follows, or go on."""
        self._is_held = is_held
        self._pace()

    async def close(self) -> None:
        """Take leave. The broker closes first, so it has read all our answers by then."""
        if self._transport:
            self._is_held = False
            self.send(packets.DISCONNECT)
            await asyncio.wait([self._ended], timeout=_CLOSE_TIMEOUT_S)

    def abort(self, why: str) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.abort()
        if not self._ended.done():
            self._ended.set_result(why)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        # Without this, the TLS layer goes on waking for each record during a rest.
        if limit_reading := getattr(transport, "set_read_buffer_limits", None):
            limit_reading(high=1, low=0)

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.abort(str(error or "it closed the connection"))

    def data_received(self, data: bytes) -> None:
        self._unanswered_pings = 0
        if len(data) < _SMALL_READ_BYTES and self._rest is None:
            self._rest = self._loop.call_later(_REST_S, self._end_rest)
            self._pace()
        try:
            self._on_packets(self._decoder.feed(data))
        except ProtocolError as error:
            self.abort(f"it does not speak MQTT 3.1.1: {error}")

    def _ping(self) -> None:
        if self._unanswered_pings >= _UNANSWERED_PINGS:
            self.abort("it has fallen silent")
        self._unanswered_pings += not self._is_held
        self.send(packets.PING)

    def _end_rest(self) -> None:
        if self._rest:
            self._rest.cancel()
        self._rest = None
        self._pace()

    def _pace(self) -> None:
        if self._transport is None:
            return
        if self._is_held or self._rest:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()
