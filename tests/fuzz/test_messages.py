"""What devices and the gateway send each other: frames, acknowledgements, pushes and packets."""

from contextlib import suppress

import msgpack
import numpy as np
import pytest

from stillwatch_bridge.ble import banglejs, movesense, pinetime, polar
from stillwatch_bridge.ble.driver import BATTERY_LEVEL, BadPacket, DeviceError
from stillwatch_bridge.frame import decode_ack, encode_ack
from stillwatch_bridge.message import Message, decode_message
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS
from tests.firmware_bridge import test_ble_decoders as ble
from tests.fuzz import mutations
from tests.fuzz.checks import check_samples
from tests.fuzz.harness import ROUNDS
from tests.support.days import simulated
from tests.support.gateway import frame
from tests.support.sensor_logger import push

WRIST = simulated("2026-03-02T15:00:00Z", ("restless", 1))[:25]
OPTIONAL = {"jitter_ns": bytes(100), "idle_until_ns": int(WRIST.t_ns[-1]) + MINUTE_NS}
MANY = 15 * ROUNDS  # these inputs are small


def read_message(content, _folder):
    message = decode_message(content)
    chunks = [each.samples for each, _ in Message.unpack(0, 0, message.pack()).frames]
    assert all((np.abs(chunk.xyz) <= 64).all() for chunk in chunks)
    check_samples(chunks)


def read_ack(content, _folder):
    assert [type(number) for number in decode_ack(content)] == [int, int]


@pytest.mark.parametrize("more", [{}, OPTIONAL], ids=["plain", "with jitter and sleep"])
def test_frames(more, fuzz):
    sound = frame(WRIST.xyz, WRIST.t_ns[0], WRIST.rate_hz, seq=0, **more)
    fuzz(read_message, sound, mutations.msgpack_tree, rounds=MANY)


def test_acknowledgements(fuzz):
    fuzz(read_ack, encode_ack(3, 7), mutations.msgpack_tree, rounds=MANY)


def test_sensor_loggers_pushes(fuzz):
    fuzz(read_message, push(WRIST[:6], 0), mutations.json_tree, rounds=MANY)


# Damage inside a batch gets behind the checksum of the watch's line, which is made afterwards.
IN_A_LINE = "a batch"
POLAR_DATA = (ble.H10_RAW, ble.VERITY_DELTA, ble.SIX_BIT_DELTA)
POLAR_REPLIES = (ble.LISTED + ble.H10_SETTINGS, ble.VERITY_STARTED)
MOVESENSE_DATA = (ble.MOVESENSE_DATA, b"\2c" + bytes(150), b"\3c" + bytes(10), b"\1c\xc8")
DEVICES = {
    "polar": (
        ble.started_polar,
        [(polar.DATA, data) for data in POLAR_DATA]
        + [(polar.CONTROL, data) for data in POLAR_REPLIES],
    ),
    "movesense": (movesense.Movesense, [(movesense.DATA, data) for data in MOVESENSE_DATA]),
    "pinetime": (pinetime.PineTime, [(pinetime.MOTION, bytes(12))]),
    "bangle": (
        banglejs.BangleJs,
        [(banglejs.FROM_WATCH, ble.watch_line()), (IN_A_LINE, ble.BATCH)],
    ),
}


def follow_link(content, _folder):
    """Take a device's notifications as one link would. An undamaged one must give samples."""
    name, is_sound, notifications = msgpack.unpackb(content)
    driver, now_ns, newest_ns = DEVICES[name][0](), 10**15, -np.inf
    timing = driver.timing()
    for wait_ns, characteristic, data in notifications:
        now_ns += wait_ns
        if characteristic == IN_A_LINE:
            characteristic, data = banglejs.FROM_WATCH, ble.watch_line(data)
        with suppress(BadPacket, DeviceError):
            events = driver.notified(characteristic, data)
            events += driver.answered(BATTERY_LEVEL, data) + driver.answered(characteristic, data)
            for samples in (s for p in ble.packets_in(events) for s in timing.date(p, now_ns)):
                assert (np.abs(samples.xyz) <= 64).all()
                assert (np.diff(samples.t_ns, prepend=newest_ns) > 0).all()
                assert samples.t_ns[-1] < now_ns + MINUTE_NS
                newest_ns = samples.t_ns[-1]
    assert newest_ns > 0 or not is_sound


def damage_link(content, chance):
    name, _, sound = msgpack.unpackb(content)
    notifications = []
    for _, characteristic, data in chance.choices(sound, k=12):
        damaged = chance.choice([data, mutations.binary(data, chance)[:512]])  # GATT's longest
        wait_s = chance.choice([0, 2, 2, 2, 86400]) * chance.random()
        notifications.append([round(wait_s * SECOND_NS), characteristic, damaged])
    return msgpack.packb([name, False, notifications])


@pytest.mark.parametrize("name", DEVICES)
def test_bluetooth_packets(name, fuzz):
    notifications = [[SECOND_NS // 2, *each] for each in DEVICES[name][1] * 12]
    fuzz(follow_link, msgpack.packb([name, True, notifications]), damage_link, rounds=MANY)
