"""Many wearers whose minutes, 600 s windows and slots all end together."""

from datetime import UTC

import pytest
from sqlalchemy import func, select

from stillwatch import Day, Minute, Slot
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake import lanes, scorer
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_device, add_wearer
from stillwatch_edge.store.records import read_records
from stillwatch_models import ended_minutes
from stillwatch_models.analyser import Analyser
from stillwatch_models.minute_cutter import MinuteCutter
from stillwatch_models.scoring import Models, load_models
from stillwatch_models.windows import SlotFeatures, Windows
from tests.support.days import ns, of_type, replayed, simulated
from tests.support.gateway import eventually, frames

START, KINDS = "2026-03-02T15:20:00Z", ("calm", "restless", "walking", "off_wrist")
SAMPLES = [simulated(START, (KINDS[seed % 4], 10), seed=seed) for seed in range(20)]
FRAMES = [frames(samples.xyz, ns(START), 25, frame_s=10) for samples in SAMPLES]


class School:
    def __init__(self, store):
        self.store = store
        with store.write() as connection:
            self.wearers = [add_wearer(connection, f"w{n}", "UTC", "A test") for n in range(20)]
            for number, wearer in enumerate(self.wearers):
                add_device(connection, f"d{number}", wearer)
        self.restart()

    def restart(self):
        self.intake = Intake(self.store, Settings(), lambda: ns("2026-03-02T15:30:01Z"))

    def send(self, seqs):
        arrivals = [(f"d{n}", own[seq]) for seq in seqs for n, own in enumerate(FRAMES)]
        return self.intake.step(arrivals)

    def finish(self):
        while self.intake.step([]).has_more_to_do:
            pass

    def count(self, table):
        with self.store.read() as connection:
            return connection.scalar(select(func.count()).select_from(table))

    def stored(self, number):
        with self.store.read() as connection:
            wearer_id = self.wearers[number].id
            means = select(schema.slot_features.c.means).filter_by(wearer_id=wearer_id)
            return list(read_records(connection, wearer_id)), connection.scalar(means)


@pytest.fixture
def school(tmp_path, monkeypatch):
    monkeypatch.setattr(scorer, "RUSH_S", 1000)
    monkeypatch.setattr(scorer, "RUSH_PAUSE_S", 1000)
    monkeypatch.setattr(lanes, "SILENCE_S", 1000)
    with Store.open(DataFolder(tmp_path)) as store:
        yield School(store)


def alone(samples):
    analyser = Analyser(UTC, load_models(), features=True)
    *_, features = of_type(SlotFeatures, analyser.push(samples))
    return replayed(samples), features.values.tobytes()


@pytest.mark.parametrize("crashes", [False, True])
def test_minutes_come_first_and_the_rest_follows_as_in_a_replay(school, monkeypatch, crashes):
    school.send(range(59))
    outcome = school.send([59])
    assert outcome.minute_delays_s == [1] * 20
    assert not outcome.has_more_to_do
    put_off = schema.slots, schema.slot_features, schema.checkpoints
    assert [school.count(table) for table in (schema.minutes, *put_off)] == [200, 0, 0, 0]
    if crashes:
        school.restart()
    monkeypatch.setattr(scorer, "RUSH_S", 0)
    school.finish()
    assert school.count(schema.checkpoints) == 20
    for number, samples in enumerate(SAMPLES):
        records, features = school.stored(number)
        expected, expected_features = alone(samples)
        assert records == expected
        assert features == expected_features
        assert len(of_type(Slot, records)) == 1


def test_minutes_that_end_together_share_their_calls(school, monkeypatch):
    sizes, score = [], Models.score_minutes
    monkeypatch.setattr(
        Models, "score_minutes", lambda self, grids: sizes.append(len(grids)) or score(self, grids)
    )
    school.send(range(6))
    assert sizes == [ended_minutes.BATCH_MINUTES, 20 - ended_minutes.BATCH_MINUTES]


def test_one_minute_that_breaks_a_batch_costs_the_others_nothing(school, monkeypatch):
    score, poison = Models.score_minutes, []

    def fails_on_the_first_wearers(self, grids):
        poison.extend([] if poison else [grids[0].tobytes()])
        assert poison[0] not in [grid.tobytes() for grid in grids]
        return score(self, grids)

    with monkeypatch.context() as patch:
        patch.setattr(Models, "score_minutes", fails_on_the_first_wearers)
        outcome = school.send(range(6))
    assert outcome.incidents == {("d0", "scoring_failed"): 1}
    for number in range(1, 20):
        assert school.stored(number)[0] == of_type(Minute, replayed(SAMPLES[number]))[:1]


def test_a_stop_amid_the_rush_leaves_nothing_undone(school):
    school.send(range(60))
    school.intake.close()
    assert [school.stored(number)[0] for number in range(20)] == list(map(replayed, SAMPLES))


def test_a_gateway_that_is_behind_does_not_take_waiting_devices_for_silent(school, monkeypatch):
    monkeypatch.setattr(lanes, "SILENCE_S", 4)
    monkeypatch.setattr(scorer, "RUSH_S", 0)
    monkeypatch.setattr(lanes, "_BUSY_FRAMES", 5)
    school.send(range(4))
    now_s = lanes.time.monotonic() + 10
    monkeypatch.setattr(lanes.time, "monotonic", lambda: now_s)
    school.intake.step([(f"d{number}", FRAMES[number][4]) for number in range(10)])
    assert school.count(schema.minutes) == 0
    school.finish()
    assert school.count(schema.minutes) == 10


def test_a_large_gateway_has_the_second_core_run_its_models(school, monkeypatch):
    expected = [of_type(Minute, replayed(samples))[:3] for samples in SAMPLES]
    monkeypatch.setattr(lanes, "_LANES_FOR_TWO_CORES", 20)
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    school.send([0])
    eventually(lambda: school.intake._lanes.scorer.second_core.is_ready)
    monkeypatch.delattr(Models, "score_minutes")
    school.send(range(1, 18))
    school.intake.close()
    assert [of_type(Minute, school.stored(number)[0]) for number in range(20)] == expected


def fail(*_, **__):
    raise ArithmeticError


@pytest.mark.parametrize("part", [(MinuteCutter, "push"), (Analyser, "close")])
def test_a_failure_does_not_take_along_the_slot_that_waits(school, monkeypatch, part):
    school.send(range(60))
    later = frames(SAMPLES[0].xyz, ns("2026-03-02T15:30:00Z"), 25, frame_s=60, first_seq=60)[0]
    monkeypatch.setattr(*part, fail)
    assert school.intake.step([("d0", later)]).incidents == {("d0", "scoring_failed"): 1}
    monkeypatch.undo()
    assert school.stored(0) == alone(SAMPLES[0])


def test_a_failure_in_work_that_was_put_off_costs_no_later_minute_and_no_slot(school, monkeypatch):
    school.send(range(9))
    with monkeypatch.context() as patch:
        patch.setattr(Windows, "add", fail)
        patch.setattr(scorer, "RUSH_S", 0)
        assert school.intake.step([]).incidents["d0", "scoring_failed"] == 1
        school.finish()
    school.send(range(9, 60))
    monkeypatch.setattr(Windows, "add", fail)
    school.intake.close()
    monkeypatch.undo()
    for kind in (Minute, Slot, Day):
        assert of_type(kind, school.stored(0)[0]) == of_type(kind, replayed(SAMPLES[0]))
