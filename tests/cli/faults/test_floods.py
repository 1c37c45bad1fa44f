"""One device sends as fast as it can, among 100 good ones."""

import random

import msgpack
import pytest

from tests.support.days import simulated
from tests.support.fleet import START, Fleet, Wearing, afternoon, serving
from tests.support.gateway import eventually

GOOD_DEVICES = 100
LONGEST_LOG_LINES = 40


@pytest.fixture
def good(tmp_path):
    plan = [("calm", 1), ("restless", 1), ("walking", 0.5)]
    kinds = [Wearing(simulated(START, *plan, seed=seed), frame_s=10) for seed in range(7)]
    with serving(tmp_path, {f"w{n}": kinds[n % 7] for n in range(GOOD_DEVICES)}) as fleet:
        yield fleet


@pytest.fixture
def noisy(good):
    login = good.serve.enroll("noisy", "noisy")
    with Fleet(good.serve, login, {"noisy": afternoon(frame_s=1)}) as device:
        yield device


def rubbish(sound, chance):
    fields = msgpack.unpackb(sound)
    faults = [{"v": 2}, {"t_ns": 0}, {"t_ns": 2**61}, {"scale": float("nan")}, {"xyz": bytes(7)}]
    return [
        *(chance.randbytes(chance.randint(1, 300)) for _ in range(1500)),
        *(sound[: chance.randrange(1, len(sound))] for _ in range(500)),
        *(msgpack.packb(fields | chance.choice(faults)) for _ in range(1000)),
        *[b"[" * 200_000, b"{" + b'"a":{' * 40_000] * 5,
    ]


def test_a_flood_of_valid_frames_and_their_repeats(good, noisy):
    noisy.send()
    noisy.publish(noisy.wearings["noisy"].frames[:1000])
    good.deliver()
    noisy.deliver()
    good.finish_and_check()
    noisy.check_results()


def test_a_flood_of_rubbish(good, noisy):
    chance = random.Random(0)
    payloads = rubbish(noisy.wearings["noisy"].frames[0], chance)
    noisy.publish(chance.sample(payloads, len(payloads)))
    good.deliver()
    counted = "SELECT device, sum(count) FROM incidents GROUP BY device"
    eventually(lambda: sum(good.stored(counted)["noisy"]) >= len(payloads))
    good.finish_and_check()
    assert noisy.counts == {"noisy": 0}
    assert "noisy" not in good.stored("SELECT device, id FROM frames")
    assert len(good.serve.log().splitlines()) < LONGEST_LOG_LINES
