"""A device's backlog waits on disk: it holds up nobody, keeps its order, and is not lost."""

import tempfile
from collections import deque
from itertools import count
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_edge.mqtt.admission import MAX_UNSETTLED, Admission
from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.mqtt.overflow import Overflow


class Bench:
    """Plays both the broker, with its window, and the gateway."""

    is_storing = True

    def __init__(self, folder, **limits):
        self.overflow = Overflow(folder / "broker" / "overflow", **limits)
        self.admission = Admission(self, self.overflow)
        self.queue, self.inbox, self.stored = deque(), deque(), []
        self.unanswered, self.receipts = set(), count()
        self.offer = self.inbox.append

    def publish(self, device, payloads):
        self.queue += [(device, payload, next(self.receipts)) for payload in payloads]
        self.flow()

    def flow(self):
        while True:
            for receipt in self.admission.collect_due():
                self.unanswered.remove(receipt)
            self.admission.refill()
            room = min(MAX_UNSETTLED - len(self.unanswered), len(self.queue))
            if not room:
                return
            arrivals = [self.queue.popleft() for _ in range(room)]
            self.unanswered.update(receipt for *_, receipt in arrivals)
            self.admission.admit(arrivals)

    def step(self, most=1000):
        for _ in range(min(most, len(self.inbox))):
            delivery = self.inbox.popleft()
            self.stored.append((delivery.device, delivery.payload))
            delivery.settled(None)
        self.flow()

    def drained(self, device):
        self.flow()
        while self.inbox:
            self.step()
        return [payload for name, payload in self.stored if name == device]


def numbered(first, last, size=4):
    return [number.to_bytes(size) for number in range(first, last)]


@pytest.mark.parametrize(
    ("flooders", "frames", "size"), [(1, 20_000, 4), (9, 2000, 4), (1, 400, 10**5)]
)
def test_a_hundred_devices_behind_a_flood_get_in_at_once(tmp_path, flooders, frames, size):
    bench = Bench(tmp_path)
    for number in range(flooders):
        bench.publish(f"flood-{number}", numbered(0, frames, size))
    for number in range(100):
        bench.publish(f"good-{number}", [b"live"])
    assert [delivery.payload for delivery in bench.inbox].count(b"live") == 100
    assert len(bench.inbox) < 3 * MAX_UNSETTLED
    assert sum(len(delivery.payload) for delivery in bench.inbox) < 20_000_000
    assert bench.drained("flood-0") == numbered(0, frames, size)


@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 1500), st.integers(0, 900)), max_size=8
    )
)
def test_every_payload_comes_once_and_in_order_and_leaves_nothing_behind(bursts):
    with tempfile.TemporaryDirectory() as folder:
        bench, sent = Bench(Path(folder)), dict.fromkeys("abc", 0)
        for device, frames, served in bursts:
            bench.publish(device, numbered(sent[device], sent[device] + frames))
            sent[device] += frames
            bench.step(served)
        for device, frames in sent.items():
            assert bench.drained(device) == numbered(0, frames)
        assert not bench.unanswered
        assert bench.overflow.size_bytes == 0
        assert not list(Path(folder).glob("broker/overflow/*"))


def test_what_the_broker_was_told_to_forget_outlasts_a_kill(tmp_path):
    before = Bench(tmp_path)
    before.publish("a", numbered(0, 5000))
    before.step(700)
    assert not before.unanswered
    after = Bench(tmp_path)
    after.publish("a", numbered(5000, 5010))
    found = after.drained("a")
    assert found == sorted(found)
    assert {payload for _, payload in before.stored} | set(found) == set(numbered(0, 5010))


@given(st.binary(max_size=30), st.integers(0, 20))
def test_a_damaged_parcel_gives_what_can_be_read_and_goes(rubbish, kept):
    with tempfile.TemporaryDirectory() as folder:
        Bench(Path(folder)).overflow.put("a", numbered(0, 3))
        [path] = Path(folder).glob("broker/overflow/*")
        path.write_bytes(path.read_bytes()[:kept] + rubbish)
        assert Bench(Path(folder)).drained("a")[: kept // 6] == numbered(0, kept // 6)
        assert not path.exists()


def test_an_endless_flood_takes_half_the_room_and_then_loses_only_its_own(tmp_path, caplog):
    bench = Bench(tmp_path, max_bytes=2_000_000)
    bench.publish("flood", numbered(0, 50_000, size=100))
    assert 1_000_000 <= bench.overflow.size_bytes < 1_110_000
    bench.publish("backlog", numbered(0, 3000, size=100))
    assert bench.drained("backlog") == numbered(0, 3000, size=100)
    assert len(bench.drained("flood")) + bench.overflow.dropped == 50_000
    assert caplog.text.count("floods") == 1


@pytest.mark.parametrize("trouble", ["disk", "store", "name"])
def test_what_cannot_be_set_aside_stays_with_the_broker(tmp_path, trouble):
    bench, device = Bench(tmp_path), "../a" if trouble == "name" else "a"
    bench.is_storing = trouble != "store"
    if trouble == "disk":
        (tmp_path / "broker").touch()
    bench.publish(device, numbered(0, 3000))
    assert len(bench.queue) == 3000 - MAX_UNSETTLED
    assert bench.drained(device) == numbered(0, 3000)


def test_a_relays_backlogs_that_fill_the_overflow_together_wait_and_lose_nothing(tmp_path):
    bench, backlog = Bench(tmp_path, max_bytes=2_000_000), numbered(0, 4000, size=100)
    for number in range(12):
        bench.publish(f"d{number}", backlog)
    assert bench.queue
    assert 2_000_000 <= bench.overflow.size_bytes < 2_110_000
    assert all(bench.drained(f"d{number}") == backlog for number in range(12))
    assert not bench.unanswered
    assert not bench.overflow.dropped
    assert not bench.admission.is_full


@pytest.mark.parametrize("trouble", ["disk", "store"])
def test_what_cannot_be_set_aside_does_not_pass_what_was(tmp_path, monkeypatch, trouble):
    bench = Bench(tmp_path)
    for first in range(0, 3000, 100):
        bench.publish("a", numbered(first, first + 100))
    bench.is_storing = trouble != "store"
    if trouble == "disk":
        monkeypatch.setattr(bench.overflow, "put", lambda *_: False)
    bench.publish("a", numbered(3000, 6000))
    assert bench.drained("a") == numbered(0, 6000)
    assert not bench.unanswered


@pytest.mark.parametrize("has_had_own_broker", [False, True])
def test_an_erasure_waits_for_the_overflow_and_costs_others_nothing(tmp_path, has_had_own_broker):
    bench, storage = Bench(tmp_path), BrokerStorage(tmp_path / "broker")
    for device in ("erased", "other"):
        bench.publish(device, numbered(0, 3000))
    if has_had_own_broker:
        (tmp_path / "broker" / "jetstream").mkdir()
    storage.wipe(1)
    assert storage.is_wiped_since(1)
    assert not storage.is_clean_of(1)
    assert bench.drained("other") == numbered(0, 3000)
    bench.publish("other", numbered(3000, 6000))
    storage.wipe(1)
    assert bench.overflow.size_bytes
    assert storage.is_clean_of(1)
