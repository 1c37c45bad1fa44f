import itertools
import logging
import random
import time

import pytest
from sqlalchemy import func, select

from stillwatch import Minute, Prompt
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake import lanes, rescoring
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.intake.lane import Lane
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_device, add_wearer, assign_device
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import find_wearer
from tests.support.days import ns, of_type, replayed, simulated
from tests.support.gateway import frame, frames

START = "2026-03-02T15:00:00Z"
EPISODE = simulated(START, ("calm", 40), ("restless", 12), ("calm", 3.5))
SHORT = simulated(START, ("calm", 3))


def payloads(samples, **options):
    return frames(samples.xyz, int(samples.t_ns[0]), samples.rate_hz, **options)


class Bench:
    """An intake on a real store, with the wearers Ada and Ben."""

    def __init__(self, store):
        self.store, self.now_ns, self.acks = store, ns("2026-03-02T16:00:00Z"), {}
        with store.write() as connection:
            for name in ("Ada", "Ben"):
                add_device(connection, name.lower(), add_wearer(connection, name, "UTC", "A test"))
        self.restart()

    def restart(self, **settings):
        self.intake = Intake(self.store, Settings(**settings), lambda: self.now_ns)

    def send(self, payloads, device="ada", listened_s=0):
        arrivals = [(device, payload) for payload in payloads]
        while True:
            outcome = self.intake.step(arrivals, listened_s)
            self.acks |= {(name, boot): seq for name, boot, seq in outcome.acks}
            if not (arrivals or outcome.has_more_to_do):
                return
            arrivals, listened_s = [], 0

    def records(self, name="Ada"):
        with self.store.read() as connection:
            return list(read_records(connection, find_wearer(connection, name).id))

    def rows(self, query):
        with self.store.read() as connection:
            return [tuple(row) for row in connection.execute(query)]

    def count(self, table):
        return self.rows(select(func.count()).select_from(table))[0][0]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    # Every step finds the device silent, which is the hardest case for matching a replay.
    monkeypatch.setattr(lanes, "SILENCE_S", -1)
    monkeypatch.setattr(rescoring, "SILENCE_S", 0)
    with Store.open(DataFolder(tmp_path)) as store:
        yield Bench(store)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_and_repeated_frames_with_crashes_give_the_replays_records(bench, seed):
    rng, sent = random.Random(seed), payloads(EPISODE)
    order = sorted(
        [*range(len(sent)), *range(0, len(sent), 7)], key=lambda i: i + rng.uniform(0, 30)
    )
    while order:
        size = rng.randint(1, 40)
        bench.send([sent[seq] for seq in order[:size]])
        del order[:size]
        if rng.random() < 0.4:
            bench.restart()
    assert len(of_type(Prompt, bench.records())) == 1
    assert bench.records() == replayed(EPISODE)
    assert bench.acks == {("ada", 1): len(sent) - 1}
    assert (bench.count(schema.frames), bench.count(schema.held_frames)) == (len(sent), 0)


def test_acknowledgements_wait_for_a_missing_frame_and_then_move_past_it(bench):
    sent = payloads(SHORT)
    bench.send(sent[:7] + sent[8:])
    bench.send([], listened_s=19)
    assert bench.acks == {("ada", 1): 6}
    bench.send([], listened_s=1)
    assert bench.acks == {("ada", 1): 17}
    assert [minute.coverage for minute in of_type(Minute, bench.records())] == pytest.approx(
        [1, 5 / 6, 1], abs=0.002
    )
    bench.restart()
    bench.send([sent[7]])
    assert bench.records() == replayed(SHORT)


def test_days_old_frames_behind_new_ones_are_scored_and_ring_no_phone(bench):
    old = simulated("2026-02-27T15:00:00Z", ("calm", 40), ("restless", 12))
    bench.send(payloads(EPISODE))
    bench.send(payloads(old, boot=2))
    on_old_day = [record for record in bench.records() if "02-27" in str(record.key[1])]
    assert on_old_day == replayed(old)
    assert bench.rows(select(schema.prompts.c.rings).order_by("at_s")) == [(False,), (True,)]
    assert bench.count(schema.stale_spans) == 0


def test_the_same_samples_under_a_new_boot_change_nothing(bench):
    bench.send(payloads(EPISODE))
    bench.send(payloads(EPISODE, boot=2))
    assert bench.records() == replayed(EPISODE)


@pytest.mark.parametrize("ahead_ns", [300_000_000, -300_000_000])
def test_two_devices_on_one_child_are_not_interleaved(bench, ahead_ns):
    with bench.store.write() as connection:
        add_device(connection, "spare", find_wearer(connection, "Ada"))
    other_wrist = frames(-SHORT.xyz, ns(START) + ahead_ns, 25, frame_s=1)
    for own, other in zip(payloads(SHORT, frame_s=1), other_wrist[:-1], strict=False):
        bench.intake.step([("ada", own), ("spare", other)])
    bench.send(payloads(SHORT, frame_s=1))
    bench.send(frames(-SHORT.xyz[:3000], ns(START) + ahead_ns, 25, boot=2), device="spare")
    assert bench.records() == replayed(SHORT)


def test_bad_frames_are_counted_and_logged_and_stop_nobody(bench, caplog):
    xyz, t_ns = SHORT.xyz[:25], ns(START)
    bad = [
        b"\xc1rubbish",
        frame(xyz, t_ns, float("nan"), 0),
        frame(SHORT.xyz, t_ns, 25, 0),
        frame(xyz, ns("2026-03-02T17:00:00Z"), 25, 0),
    ]
    arrivals = [("ben", payload) for payload in bad] + [("eve\n", frame(xyz, t_ns, 25, 0))]
    good = [("ada", payload) for payload in payloads(SHORT)]
    with caplog.at_level(logging.WARNING):
        outcome = bench.intake.step(list(itertools.chain(*zip(good, itertools.cycle(arrivals)))))
    assert outcome.acks == [("ada", 1, 17)]
    assert (bench.records(), bench.records("Ben")) == (replayed(SHORT), [])
    assert set(bench.rows(select(schema.incidents))) == {
        *{("ben", reason, 4) for reason in ("malformed", "not_a_number", "oversized")},
        *{("ben", "future_dated", 3), ("", "unknown_device", 3)},
    }
    assert len(caplog.messages) == 5
    assert "\n" not in "".join(caplog.messages)


def test_a_change_of_rate_is_counted_and_scoring_goes_on(bench):
    faster = simulated("2026-03-02T15:03:00Z", ("calm", 2), rate_hz=100)
    bench.send(payloads(SHORT) + payloads(faster, first_seq=18))
    assert bench.records() == replayed(SHORT, faster)
    assert bench.rows(select(schema.incidents)) == [("ada", "rate_change", 1)]


def test_a_fault_in_scoring_one_wearer_spares_the_others(bench, monkeypatch):
    cut = Lane.cut
    monkeypatch.setattr(Lane, "cut", lambda lane, d, f: 1 / 0 if d == "ben" else cut(lane, d, f))
    bench.send(payloads(SHORT), device="ben")
    bench.send(payloads(SHORT))
    assert bench.records() == replayed(SHORT)
    assert bench.count(schema.frames) == 36


def test_the_budget_survives_a_restart(bench):
    later = simulated("2026-03-02T15:56:00Z", ("calm", 40), ("restless", 12), seed=1)
    assert len(of_type(Prompt, replayed(EPISODE, later))) == 2
    bench.now_ns = ns("2026-03-02T18:00:00Z")
    for boot, samples in enumerate((EPISODE, later)):
        bench.restart(prompts={"daily_budget": 1})
        bench.send(payloads(samples, boot=boot))
    assert len(of_type(Prompt, bench.records())) == 1


def test_a_device_that_is_handed_on_leaves_earlier_samples_with_the_first_child(bench):
    with bench.store.write() as connection:
        ben, handed_ns = find_wearer(connection, "Ben"), ns("2026-03-02T15:02:00Z")
        assign_device(connection, "ada", ben, reassign=True, from_ns=handed_ns)
    bench.send(payloads(SHORT))
    assert [len(of_type(Minute, bench.records(name))) for name in ("Ada", "Ben")] == [2, 1]


def test_a_silent_device_gets_its_last_minute_only_after_a_pause(bench, monkeypatch):
    monkeypatch.setattr(lanes, "SILENCE_S", 1000)
    bench.send(payloads(SHORT)[:-1])
    assert len(of_type(Minute, bench.records())) == 2
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() + 1001)
    bench.send([])
    assert bench.records() == replayed(SHORT[:-250])


def test_a_restart_amid_the_release_of_held_frames_loses_none(bench):
    sent = [("ada", payload) for payload in payloads(EPISODE)]
    bench.intake.step(sent[1:])
    assert bench.intake.step(sent[:1]).has_more_to_do
    bench.restart()
    bench.send([])
    assert bench.records() == replayed(EPISODE)


def test_a_boot_number_may_come_round_again(bench):
    parts = [EPISODE[first : first + 4500] for first in (0, 4500, 9000)]
    for boot, part in zip((0, 1, 0), parts, strict=True):
        bench.send(payloads(part, boot=boot))
    assert bench.records() == replayed(*parts)


def test_a_crash_right_after_a_checkpoint_still_closes_the_last_minute(bench, monkeypatch):
    samples = simulated("2026-03-02T15:08:05Z", ("calm", 2))
    with monkeypatch.context() as patch:
        patch.setattr(lanes, "SILENCE_S", 1000)
        bench.send(payloads(samples))
    bench.restart()
    bench.send([])
    assert bench.records() == replayed(samples)


def send_late(bench, samples, late):
    sent = payloads(samples)
    bench.now_ns = int(samples.t_ns[-1])
    bench.send(sent[: late.start] + sent[late.stop :])
    bench.send([], listened_s=20)
    bench.send(sent[late])


def test_late_frames_do_not_give_an_episode_a_second_prompt(bench):
    send_late(bench, simulated(START, ("calm", 40), ("restless", 55)), slice(6 * 38, 6 * 85))
    assert len(of_type(Prompt, bench.records())) == 1


def test_late_frames_correct_the_minutes_around_them(bench):
    samples = simulated(START, ("off_wrist", 80), rate_hz=10)
    send_late(bench, samples, slice(6 * 20, 6 * 50))
    assert bench.records() == replayed(samples)


def test_a_late_frame_of_the_open_minute_outlasts_its_closing(bench):
    sent = payloads(SHORT)
    bench.send(sent[:7] + sent[8:9])
    bench.send([], listened_s=20)
    bench.send(sent[7:8])
    bench.send(sent[9:])
    assert bench.records() == replayed(SHORT)
