"""What answers and diary labels do to the stored records, and how they are exported."""

import io
from datetime import date, datetime, time
from itertools import count
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_edge import exporting
from stillwatch_edge.store import answers, diaries, labelled
from stillwatch_edge.store.answers import Answer, Verdict
from stillwatch_edge.store.records import read_records
from stillwatch_edge.store.roster import find_wearer, roster_revision
from stillwatch_models.diary import (
    Activity,
    Diary,
    DiaryDay,
    DiarySlot,
    Dose,
    local_moment,
    read_diary,
    slot_starts,
)
from tests.support.gateway import run, run_json
from tests.support.labels import add_child, add_minutes, add_prompt
from tests.support.postgres import empty_store

_numbers = count()


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def store(request, tmp_path_factory):
    with empty_store(request, tmp_path_factory.mktemp("labels")) as store:
        yield store


class Child:
    """Sits from 16:00, restlessly from 16:10 to 16:20. From 16:30 mostly plays."""

    def __init__(self, store):
        self.store, self.wearer = store, add_child(store, f"child {next(_numbers)}")
        self.id = self.wearer.id
        self.minutes("16:00", ("quiet", 10, 0.2), ("quiet", 10, 0.8), ("quiet", 10, 0.2))
        self.minutes("16:30", ("active", 18, 0.6), ("quiet", 10, 0.2), ("no_data", 2, None))
        self.at_s = add_prompt(store, self.wearer, at("16:16"), risk=0.8)

    def minutes(self, clock, *plan):
        add_minutes(self.store, self.wearer, at(clock).isoformat(), *plan)

    def answer(self, verdict, activity=None, at_s=None):
        with self.store.write() as connection:
            said = Answer(verdict, activity)
            answers.answer_prompt(connection, self.id, at_s or self.at_s, said, now_s=1)

    def label(self, clock, activity):
        with self.store.write() as connection:
            diaries.write_slots(connection, self.id, [DiarySlot(at(clock), activity)])

    def rows(self, view):
        with self.store.read() as connection:
            return labelled.rows_between(connection, view, self.id)

    def day(self):
        [row] = self.rows(labelled.days)
        return row.quiet_minutes, row.risk

    def raised(self):
        with self.store.read() as connection:
            return find_wearer(connection, self.wearer.name).threshold_raise

    def exported(self):
        with self.store.read() as connection:
            return list(exporting.exported_records(connection, [self.wearer]))


@pytest.fixture
def child(store):
    return Child(store)


def at(clock):
    return datetime.fromisoformat(f"2026-03-02T{clock}-06:00")


def test_not_sitting_corrects_the_episode_and_the_days_score(child):
    assert child.day() == (40, 0.35)
    child.answer(Verdict.NOT_SITTING)
    assert child.day() == (30, 0.2)
    corrected = [row for row in child.rows(labelled.minutes) if row.corrected]
    assert [row.start_s for row in corrected] == [child.at_s + 60 * n for n in range(-6, 4)]
    assert {(row.context, row.detected_context, row.risk) for row in corrected} == {
        ("active", "quiet", None)
    }
    assert child.raised() == 0


def test_an_episode_across_midnight_corrects_both_days(child):
    child.minutes("23:52", ("quiet", 12, 0.9))
    at_s = add_prompt(child.store, child.wearer, at("23:58"))
    child.answer(Verdict.NOT_SITTING, at_s=at_s)
    assert [row.quiet_minutes for row in child.rows(labelled.days)] == [40, 0]


def test_usual_raises_the_threshold_once_and_tells_the_gateway(child):
    with child.store.read() as connection:
        revision = roster_revision(connection)
    child.answer(Verdict.USUAL)
    child.answer(Verdict.USUAL)
    assert (child.raised(), child.day()) == (answers.RAISE_STEP, (40, 0.35))
    with child.store.read() as connection:
        assert roster_revision(connection) == revision + 1
    child.answer(Verdict.UNUSUAL)
    assert child.raised() == 0


def test_usual_for_exercise_corrects_the_context_and_leaves_the_threshold(child):
    child.answer(Verdict.USUAL, Activity.EXERCISE)
    assert (child.raised(), child.day()) == (0, (30, 0.2))


@given(st.lists(st.sampled_from(Verdict), max_size=30))
def test_the_raise_stays_within_bounds_and_can_always_come_down(verdicts):
    raised = answers.threshold_raise(verdicts)
    assert 0 <= raised <= answers.MAX_RAISE
    assert answers.threshold_raise([*verdicts, *[Verdict.USUAL] * 5]) == answers.MAX_RAISE
    lowered = answers.threshold_raise([*verdicts, Verdict.UNUSUAL])
    assert lowered == pytest.approx(max(raised - answers.RAISE_STEP, 0))


@pytest.mark.parametrize(
    ("clock", "activity", "day"),
    [
        ("16:00", Activity.EXERCISE, (10, 0.2)),
        ("16:00", Activity.SCHOOL, (40, 0.35)),
        ("16:30", Activity.EXERCISE, (40, 0.35)),  # agrees, so its quiet minutes stand
        ("16:30", Activity.QUIET, (58, 0.428)),  # 18 more at 0.6, and none for the gap
    ],
)
def test_a_label_outranks_the_detector_and_both_are_kept(child, clock, activity, day):
    child.label(clock, activity)
    assert child.day() == day
    [row] = child.rows(labelled.days)
    assert (row.detected_quiet_minutes, row.detected_risk) == (40, 0.35)


def test_an_answer_outranks_the_label_of_its_slot(child):
    child.answer(Verdict.NOT_SITTING)
    child.label("16:00", Activity.QUIET)
    assert child.day() == (30, 0.2)


def test_a_label_holds_for_minutes_that_come_later(child):
    child.label("17:00", Activity.NOT_WEARING)
    child.minutes("17:00", ("quiet", 30, 0.01))
    assert child.day() == (40, 0.35)


_CHANGES = st.tuples(st.sampled_from(["16:00", "16:30"]), st.sampled_from(Activity))


@given(st.lists(_CHANGES, max_size=3), st.sampled_from(Verdict))
def test_taking_every_label_back_restores_the_detectors_records(store, changes, verdict):
    child = Child(store)
    child.answer(verdict)
    for change in changes:
        child.label(*change)
    quiet = sum(row.context == "quiet" for row in child.rows(labelled.minutes))
    assert child.day()[0] == quiet == sum(row.quiet_minutes for row in child.rows(labelled.slots))
    for clock, _ in changes:
        child.label(clock, None)
    with store.write() as connection:
        answers.take_back_answer(connection, child.id, child.at_s)
        detected = [record.as_dict() for record in read_records(connection, child.id)]
    assert child.exported() == [line | {"wearer": child.wearer.name} for line in detected]
    assert child.raised() == 0


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_export_prints_corrections_labels_and_the_diary(child):
    child.answer(Verdict.NOT_SITTING)
    child.label("16:30", Activity.EXERCISE)
    lines = {line["type"]: line for line in child.exported()}
    assert (lines["day"]["risk"], lines["day"]["detected_risk"]) == (0.2, 0.35)
    assert (lines["prompt"]["verdict"], lines["slot"]["activity"]) == ("not_sitting", "exercise")
    whose = "export", "--data", child.store.folder.root, "--wearer", child.wearer.name
    labels = run_json(*whose, "--labels")
    assert [(e["start"][11:16], e["end"][11:16], e["context"], e["verdict"]) for e in labels] == [
        ("16:10", "16:20", "active", "not_sitting"),
        ("16:30", "17:00", "active", None),
    ]
    assert run(*whose, "--diary").stdout.splitlines()[1] == "2026-03-02,16:30,exercise,,,,,,"
    assert "--wearer" in run(*whose[:3], "--diary", status=2).stderr


_NAMES = st.sampled_from(["park", "=cmd()", "-5 mg", 'the "den", upstairs', "'quoted", "Zoë's"])


@given(
    st.sampled_from([date(2026, 3, 8), date(2026, 6, 1), date(2026, 11, 1)]),  # 23, 24 and 25 h
    st.dictionaries(st.integers(0, 7), st.tuples(st.sampled_from(Activity), st.none() | _NAMES)),
    st.dictionaries(st.sampled_from([time(1, 5), time(1, 20), time(23, 59)]), _NAMES),
    _NAMES,
)
def test_an_exported_diary_reads_back_the_same(store, day, labels, doses, day_type):
    wearer = add_child(store, f"child {next(_numbers)}")
    zone = ZoneInfo(wearer.tz)
    starts = slot_starts(day, zone)
    diary = Diary(
        {starts[n]: DiarySlot(starts[n], *said) for n, said in labels.items()},
        {day: DiaryDay(day, day_type, bool(doses))},
        [Dose(local_moment(day, clock, zone), name, name) for clock, name in sorted(doses.items())],
    )
    table = io.StringIO(newline="")
    with store.write() as connection:
        diaries.write_diary(connection, wearer.id, diary)
        rows = exporting.exported_diary(connection, wearer)
        exporting.write_records_csv(table, rows, exporting.DIARY_COLUMNS)
    assert read_diary(table.getvalue().encode(), zone) == diary
