"""Each Bluetooth decoder against published bytes, and against damaged ones."""

import base64
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.ble import banglejs, driver_named, drivers, movesense, pinetime, polar
from stillwatch_bridge.ble.driver import BadPacket, DeviceError, Write
from stillwatch_bridge.ble.timing import Packet
from tests.support.bluetooth.sensors import H10_SETTINGS, VERITY_SETTINGS, delta_body

h = bytes.fromhex
# From figure 3 of Polar's "online measurement" specification, and its SDK's AccDataTest.
H10_RAW = h("02 EA54A2428B455208 01 45FFE4FFB503 45FFE4FFB803")
VERITY_DELTA = h("02 646C76C43CC67F07 80 D0FF6501E40F 0805 FC07FF0C13F211F11AF9EEF8EF0C03")
SIX_BIT_DELTA = h("02 6500000000000000 81 F1FF1400F003 0601 7B0F08")
LISTED = h("F0 01 02 00 00")
VERITY_STARTED = h("F0 02 02 00 00 05 01 40DA7F39")
MOVESENSE_DATA = h("02 63 E8030000 00000000 000000BF 00001C41")


def test_polar_raw_vector():
    stamp_ns, xyz = polar.decode_data(H10_RAW)
    assert stamp_ns == 599618164814402794
    assert np.array_equal(xyz, np.float32([[-0.187, -0.028, 0.949], [-0.187, -0.028, 0.952]]))


def test_polar_delta_vector():
    stamp_ns, counts = polar.decode_data(VERITY_DELTA, factor=1 / 4096)
    assert stamp_ns == 540368444604181604
    assert (counts * 4096).T.tolist() == [
        [-48, -52, -40, -23, -30, -47],
        [357, 364, 383, 368, 350, 362],
        [4068, 4067, 4053, 4079, 4071, 4074],
    ]


def test_polar_deltas_carry_on_across_blocks_with_dirty_padding():
    stamp_ns, xyz = polar.decode_data(SIX_BIT_DELTA + h("04 01 F1 07"))
    milli_g = np.array([[-15, 20, 1008], [-20, 17, 1008], [-19, 16, 1015]])
    assert stamp_ns == 101
    assert np.array_equal(xyz, np.float32(milli_g / 1000))


@pytest.mark.parametrize(("frame_type", "body"), [(0, "FF 02 7F"), (2, "FFFFFF 020000 7F0000")])
def test_polar_raw_frames_of_other_widths(frame_type, body):
    _, xyz = polar.decode_data(H10_RAW[:9] + bytes([frame_type]) + h(body))
    assert np.array_equal(xyz, np.float32([[-0.001, 0.002, 0.127]]))


@given(st.lists(st.tuples(*[st.integers(-32768, 32767)] * 3), min_size=1), st.integers(1, 20))
def test_polar_deltas_of_any_width_come_back(counts, block):
    frame = VERITY_DELTA[:10] + delta_body(np.array(counts), block)
    assert np.array_equal(polar.decode_data(frame, 1 / 4096)[1] * 4096, counts)


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        (VERITY_SETTINGS, "02 02 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03"),
        (H10_SETTINGS, "02 02 00 01 32 00 01 01 10 00 02 01 08 00"),
    ],
)
def test_polar_starts_with_one_value_of_each_setting_however_the_reply_is_split(settings, start):
    for cut in range(len(settings)):
        driver = polar.Polar()
        assert driver.notified(polar.CONTROL, h("F0 01 02 00 01") + settings[:cut]) == []
        assert driver.notified(polar.CONTROL, LISTED + settings[cut:]) == [
            Write(polar.CONTROL, h(start))
        ]


def started_polar(reply=VERITY_STARTED):
    driver = polar.Polar()
    driver.notified(polar.CONTROL, LISTED + VERITY_SETTINGS)
    driver.notified(polar.CONTROL, reply)
    return driver


def test_polar_takes_its_factor_from_the_start_reply():
    [packet] = started_polar().notified(polar.DATA, VERITY_DELTA)
    assert packet.xyz[0] == pytest.approx([-0.011712, 0.087108, 0.992592], abs=1e-7)
    [packet] = started_polar(h("F0 02 02 00 00 01")).notified(polar.DATA, SIX_BIT_DELTA)
    assert packet.xyz[0] == pytest.approx([-0.015, 0.02, 1.008])


def test_polar_ignores_other_streams_and_ends_when_ours_is_stopped():
    driver = started_polar()
    assert driver.notified(polar.DATA, b"\0" + H10_RAW[1:]) == []
    assert driver.notified(polar.CONTROL, h("01 00")) == []
    with pytest.raises(DeviceError, match="stopped measuring"):
        driver.notified(polar.CONTROL, h("01 00 02"))


def test_movesense_subscribes_and_decodes():
    driver = movesense.Movesense()
    assert driver.start()[0].data == h("01 63 2F 4D 65 61 73 2F 41 63 63 2F 35 32")
    [packet] = driver.notified(movesense.DATA, MOVESENSE_DATA)
    assert packet.stamp_ns == 10**9
    assert packet.xyz[0] * 9.80665 == pytest.approx([0, -0.5, 9.75])


def test_movesense_joins_parts_and_drops_one_without_its_partner():
    payload = bytes(4) + np.arange(48, dtype="<f4").tobytes()
    first, rest = h("02 63") + payload[:150], h("03 63") + payload[150:]
    driver = movesense.Movesense()
    assert driver.notified(movesense.DATA, first) == driver.notified(movesense.DATA, first) == []
    [packet] = driver.notified(movesense.DATA, rest)
    assert packet.xyz.ravel() * 9.80665 == pytest.approx(np.arange(48))
    with pytest.raises(BadPacket):
        driver.notified(movesense.DATA, rest)


@pytest.mark.parametrize(("reply", "status"), [("F5 01", 501), ("01 FB", 507)])
def test_movesense_reports_a_refusal_in_either_byte_order(reply, status):
    assert movesense.Movesense().notified(movesense.DATA, h("01 63 C8 00")) == []
    with pytest.raises(DeviceError, match=str(status)):
        movesense.Movesense().notified(movesense.DATA, h("01 63" + reply))


def test_pinetime_has_1024_counts_to_a_g_and_confirms_only_an_unchanged_reading():
    driver = pinetime.PineTime()
    [packet] = driver.notified(pinetime.MOTION, h("0004 00FE 0000 0000 0000 0004"))
    assert packet.xyz.tolist() == [[1, -0.5, 0], [0, 0, 1]]
    assert len(driver.answered(pinetime.MOTION, h("0000 0000 0004"))) == 1
    assert driver.answered(pinetime.MOTION, h("0100 0000 0004")) == []


BATCH = struct.pack("<IIdH", 7, 0, 1000, 2) + struct.pack("<B3hB3h", 0, 4096, 0, 0, 10, 0, -2048, 0)


def watch_line(batch=BATCH, number=0):
    body = b"%d 7 1 2000 80 %s" % (number, base64.b64encode(batch))
    return b"#SW1 %s %d\r\n" % (body, zlib.crc32(body))


def packets_in(events):
    return [event for event in events if isinstance(event, Packet)]


@given(st.integers(1, 200))
def test_bangle_finds_its_lines_among_console_noise_however_they_are_cut(size):
    line = watch_line()
    stream = b"=undefined\r\n>" + line[:30] + b"\x13\x11" + line[30:] + b"Uncaught Error\r\n>"
    driver = banglejs.BangleJs()
    parts = (stream[at : at + size] for at in range(0, len(stream), size))
    [batch] = packets_in(e for part in parts for e in driver.notified(banglejs.FROM_WATCH, part))
    assert batch.xyz.tolist() == [[1, 0, 0], [0, -0.5, 0]]
    assert (batch.first_ns, batch.after_ns.tolist()) == (10**9, [0, 80_000_000])


def test_bangle_takes_nothing_past_a_damaged_line_and_asks_again():
    lines = [watch_line(number=number) for number in range(4)]
    lines[1] = lines[1].replace(b"2000", b"2001")
    events = banglejs.BangleJs().notified(banglejs.FROM_WATCH, b"".join(lines))
    written = b"".join(event.data for event in events if isinstance(event, Write))
    assert len(packets_in(events)) == 1
    assert written.count(b"Stillwatch.start()") == 1


def test_devices_are_known_by_their_advertised_names():
    names = ["Polar H10 1A", "Movesense 20", "InfiniTime", "Bangle.js 5e6f"]
    assert {driver_named(name) for name in names} == set(drivers())
    assert driver_named("Kettle") is driver_named(None) is None
