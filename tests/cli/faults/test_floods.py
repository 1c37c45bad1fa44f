"""Among 100 good devices, one floods the gateway with valid frames and one with rubbish."""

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


def alone(serve, name, wearing):
    """Return a device with a login and a connection of its own."""
    return Fleet(serve, serve.enroll(name, name), {name: wearing})


def rubbish(sound, chance):
    fields = msgpack.unpackb(sound)
    faults = [{"v": 2}, {"t_ns": 0}, {"t_ns": 2**61}, {"scale": float("nan")}, {"xyz": bytes(7)}]
    return [
        *(chance.randbytes(chance.randint(1, 300)) for _ in range(1500)),
        *(sound[: chance.randrange(1, len(sound))] for _ in range(500)),
        *(msgpack.packb(fields | chance.choice(faults)) for _ in range(1000)),
        *[b"[" * 200_000, b"{" + b'"a":{' * 40_000] * 5,
    ]


def test_floods_cost_the_others_nothing(good):
    chance, backlog, serve = random.Random(0), afternoon(frame_s=2), good.serve
    payloads = rubbish(backlog.frames[0], chance)
    with alone(serve, "eager", backlog) as eager, alone(serve, "broken", backlog) as broken:
        eager.send()
        eager.publish(backlog.frames[:500])  # repeats
        broken.publish(chance.sample(payloads, len(payloads)))
        good.deliver()
        eager.deliver()
        counted = "SELECT device, sum(count) FROM incidents GROUP BY device"
        eventually(lambda: sum(good.stored(counted)["broken"]) >= len(payloads))
        good.finish_and_check()
        eager.check_results()
    assert broken.counts == {"broken": 0}
    assert "broken" not in good.stored("SELECT device, id FROM frames")
    assert serve.log().count("a frame is refused") < LONGEST_LOG_LINES
