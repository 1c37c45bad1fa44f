"""The decoder gives the same packets however its input is cut, and rubbish gives our own error."""

import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_bridge.frame import MAX_FRAME_BYTES
from stillwatch_bridge.message import size_limit
from stillwatch_edge.mqtt import packets
from stillwatch_edge.mqtt.packets import ConnAck, Decoder, ProtocolError, Publish, SubAck
from tests.support.mqtt_wire import publish_packet

LIMIT = 100
publishes = st.builds(
    Publish, st.text(max_size=40), st.binary(max_size=400), st.integers(0, 65535), st.booleans()
) | st.builds(Publish, st.just("t"), st.integers(95, 105).map(bytes), st.just(1), st.just(False))
answers = st.sampled_from(
    [
        (b"\x20\x02\x01\x00", [ConnAck(0)]),
        (b"\x20\x02\x00\x05", [ConnAck(5)]),
        (b"\x90\x03\x00\x01\x01", [SubAck(True)]),
        (b"\x90\x03\x00\x01\x80", [SubAck(False)]),
        (b"\xd0\x00", []),
    ]
)
streams = st.lists(
    answers
    | publishes.map(lambda p: (publish_packet(*p), [p._replace(payload=p.payload[: LIMIT + 1])]))
)
cuts = st.lists(st.integers(0, 2000))


def decoded(data, at=()):
    decoder, edges = Decoder(lambda _: LIMIT), [0, *sorted(at), 10**9]
    try:
        return [packet for a, b in pairwise(edges) for packet in decoder.feed(data[a:b])]
    except ProtocolError as error:
        return str(error)


@given(streams, cuts)
@settings(max_examples=100)
def test_packets_come_out_whole_byte_by_byte_or_cut_anywhere(stream, at):
    data = b"".join(wire for wire, _ in stream)
    expected = [packet for _, some in stream for packet in some]
    assert decoded(data) == decoded(data, range(len(data))) == decoded(data, at) == expected


@given(streams, st.lists(st.tuples(st.integers(0, 2000), st.binary(max_size=5))), cuts)
@settings(max_examples=100)
def test_a_damaged_stream_gives_packets_or_our_error_however_it_is_cut(stream, damage, at):
    data = bytearray(b"".join(wire for wire, _ in stream))
    for place, rubbish in damage:
        place %= len(data) + 1
        data[place : place + 1] = rubbish
    data = bytes(data)
    assert decoded(data) == decoded(data, range(len(data))) == decoded(data, at)


@pytest.mark.parametrize(
    "data",
    [
        b"HTTP/1.1 400 Bad Request\r\n",
        b'INFO {"server_id":',
        b"\x30\xff\xff\xff\xff\x01",
        b"\x30\x03\x00\x09abc",
        b"\x34\x05\x00\x01t\x00\x01",
        b"\x20\xff\xff\x7f",
    ],
)
def test_what_no_broker_sends_is_refused_at_once(data):
    with pytest.raises(ProtocolError):
        Decoder(size_limit).feed(data)


def test_the_largest_packet_passes_without_being_kept():
    decoder, piece = Decoder(size_limit), bytes(2**18)
    tracemalloc.start()
    try:
        found = decoder.feed(b"\x32\xff\xff\xff\x7f\x00\x01t\x00\x07" + piece[6:])
        for _ in range(1023):
            assert not found
            found = decoder.feed(piece)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == [Publish("t", bytes(MAX_FRAME_BYTES + 1), 7, False)]
    assert peak < 2_000_000
    assert decoder.feed(publish_packet("u", b"next")) == [Publish("u", b"next", 0, False)]


@pytest.mark.parametrize("size", [0, 124, 125, 16380, 16381])
def test_what_we_publish_has_the_standards_form(size):
    assert packets.publish("t", bytes(size)) == publish_packet("t", bytes(size))


def test_a_login_and_its_answers_have_the_standards_form():
    assert packets.connect("c", "u", "p", 30) == b"\x10\x13\0\4MQTT\4\xc0\0\x1e\0\1c\0\1u\0\1p"
    assert packets.connect("c", None, "p", 30) == b"\x10\x0d\0\4MQTT\4\0\0\x1e\0\1c"
    assert packets.pubacks([1, 65535]) == b"\x40\x02\x00\x01\x40\x02\xff\xff"
