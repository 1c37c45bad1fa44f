"""The gateway's session, against a broker that misbehaves on cue."""

import asyncio
import functools
from contextlib import asynccontextmanager

import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.mqtt import link
from stillwatch_edge.mqtt import session as sessions
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.session import Session
from tests.support.gateway import PATIENCE_S, free_port
from tests.support.mqtt_wire import publish_packet, scripted_broker


def on_a_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), PATIENCE_S))

    return run


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(sessions, "_FIRST_DELAY_S", 0.01)


@asynccontextmanager
async def connected(first_urls=""):
    async with scripted_broker() as (port, next_peer):
        inbox, states = asyncio.Queue(), []
        address = BrokerAddress.parse(f"{first_urls}mqtt://127.0.0.1:{port}")
        session = Session(address, "c", lambda ms: [*map(inbox.put_nowait, ms)], states.append)
        session.next_message, session.inbox, session.states = inbox.get, inbox, states
        running = asyncio.create_task(session.run())
        try:
            yield session, next_peer
        finally:
            running.cancel()
            await asyncio.wait([running])


def puback(packet_id):
    return bytes([0x40, 2, 0, packet_id])


@on_a_loop
async def test_answers_come_when_told_in_order_and_a_repeat_is_not_taken_twice():
    async with connected() as (session, next_peer):
        peer = await (await next_peer()).welcome()
        peer.send(publish_packet("t", b"a", 9) + publish_packet("t", b"b", 3))
        peer.send(publish_packet("t", b"a", 9, is_repeat=True) + publish_packet("t", b"c"))
        taken = [await session.next_message() for _ in range(3)]
        assert [payload for _, payload, _ in taken] == [b"a", b"b", b"c"]
        session.answer([receipt for *_, receipt in reversed(taken)], publish_packet("ack", b"!"))
        written = [await peer.next_packet() for _ in range(3)]
        assert written == [puback(9), puback(3), publish_packet("ack", b"!")]


@on_a_loop
async def test_a_receipt_of_a_lost_link_answers_nothing_on_the_next():
    async with connected() as (session, next_peer):
        peer = await (await next_peer()).welcome()
        peer.send(publish_packet("t", b"old", 1))
        *_, old = await session.next_message()
        peer.writer.close()
        peer = await (await next_peer()).welcome()
        peer.send(publish_packet("t", b"new", 1, is_repeat=True) + publish_packet("t", b"", 2))
        assert (await session.next_message())[1] == b"new"
        session.answer([old, (await session.next_message())[2]])
        assert await peer.next_packet() == puback(2)
        assert session.states == [True, False, True]


@on_a_loop
async def test_a_silent_broker_is_left_but_not_while_we_are_the_ones_not_reading(monkeypatch):
    monkeypatch.setattr(link, "_PING_EVERY_S", 0.1)
    async with connected() as (session, next_peer):
        peer = await (await next_peer()).welcome()
        await session.subscribed
        session.hold(True)
        peer.send(publish_packet("t", b"waits"))
        assert await peer.reader.readexactly(12) == b"\xc0\x00" * 6
        assert session.inbox.empty()
        session.hold(False)
        assert (await session.next_message())[1] == b"waits"
        await next_peer()
        assert session.states == [True, False]


@on_a_loop
async def test_a_dead_node_rubbish_and_a_cluster_that_is_not_ready_are_waited_out(caplog):
    async with connected(f"mqtt://127.0.0.1:{free_port()},") as (session, next_peer):
        (await next_peer()).send(b"HTTP/1.1 400 Bad Request\r\n")
        await (await next_peer()).welcome(code=3)
        await (await next_peer()).welcome(granted=0x80)
        await (await next_peer()).welcome()
        await session.subscribed
    assert caplog.text.count("does not answer") == 1


@pytest.mark.parametrize(
    ("answer", "tries", "cause"), [({"code": 5}, 1, "login"), ({"granted": 0x80}, 4, "subscribe")]
)
@on_a_loop
async def test_a_lasting_refusal_at_the_start_is_bad_input(answer, tries, cause):
    async with connected() as (session, next_peer):
        for _ in range(tries):
            await (await next_peer()).welcome(**answer)
        with pytest.raises(BadInput, match=cause):
            await session.subscribed
