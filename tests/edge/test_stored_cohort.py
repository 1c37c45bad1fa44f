from datetime import date, datetime
from functools import partial

import numpy as np
import pytest

pytest.importorskip("sklearn")

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.erasing import erase
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.settings import Settings
from stillwatch_edge.store import enrolment
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.diaries import write_days, write_slots
from stillwatch_edge.stored_cohort import find_stored
from stillwatch_edge.study_cache import cache_folder
from stillwatch_models.diary import Activity, DiaryDay, DiarySlot
from stillwatch_models.study.cache import FeatureCache
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.methods.quiet_context.reading import read_slots
from stillwatch_models.study.slots import UNSAID
from tests.support.cohorts import fidgeting, write_rows
from tests.support.days import ns, simulated, write_table
from tests.support.gateway import frames
from tests.support.labels import add_prompt

START = "2026-03-02T09:00:00Z"


@pytest.fixture
def store(tmp_path):
    with Store.open(DataFolder(tmp_path / "data")) as opened:
        yield opened


def wear(store, name, samples=None):
    with store.write() as connection:
        wearer = enrolment.add_wearer(connection, name, "UTC", "A test")
        enrolment.add_device(connection, name, wearer)
    if samples is not None:
        intake = Intake(store, Settings())
        intake.step([(name, each) for each in frames(samples.xyz, ns(START), samples.rate_hz, 40)])
        intake.close()
    return wearer


def cohort_of(store, rows):
    table = write_rows(store.folder.root.parent / "cohort.csv", rows)
    return load_cohort(table, tz="UTC", find_wearer=partial(find_stored, store.folder))


def test_a_store_gives_the_slots_and_samples_that_the_file_gives(store, tmp_path):
    samples = simulated(START, ("calm", 40), ("walking", 5))
    wear(store, "ada", samples)
    file = write_table(tmp_path / "ada.csv", samples).name
    rows = [{"subject": "ada", "label": "adhd"}, {"subject": "file", "label": "adhd", "file": file}]
    stored, from_file = cohort_of(store, rows).subjects
    expected = read_slots(from_file)[0].columns()
    for name, column in read_slots(stored)[0].columns().items():
        np.testing.assert_allclose(column, expected[name], rtol=1e-5, atol=1e-6, err_msg=name)
    [journal] = stored.recordings()
    assert sum(map(len, journal.samples())) == len(samples)


def test_diaries_and_answers_label_the_slots(store):
    ada = wear(store, "ada", simulated(START, ("calm", 120), rate_hz=10))
    verdicts = {"09:45": Verdict.UNUSUAL, "10:15": Verdict.NOT_SITTING}
    prompts = {add_prompt(store, ada, f"2026-03-02T{at}Z"): said for at, said in verdicts.items()}
    with store.write() as connection:
        write_slots(connection, ada.id, [DiarySlot(datetime.fromisoformat(START), Activity.SCHOOL)])
        write_days(connection, ada.id, [DiaryDay(date(2026, 3, 2), "virtual school", True)])
        for at_s, verdict in prompts.items():
            answer_prompt(connection, ada.id, at_s, Answer(verdict), now_s=at_s)
    slots = find_stored(store.folder, "ada").slots()
    assert slots.said_quiet.tolist() == [0, 1, 0, UNSAID]
    assert (set(slots.day_type), set(slots.medicated)) == ({2}, {True})


def test_a_store_is_evaluated_without_those_who_withdrew_and_nothing_is_cached(store):
    rows = [{"subject": f"c{n}", "label": "control" if n % 2 else "adhd"} for n in range(8)]
    for n in range(6):
        wear(store, f"c{n}", fidgeting(n % 2 == 0, np.random.default_rng(n))[0])
    wear(store, "c6")
    gone = wear(store, "c7")
    with store.write() as connection:
        enrolment.withdraw_consent(connection, gone)
    cache, method = (
        FeatureCache(cache_folder(store.folder)),
        find_method("quiet-context", quick=True),
    )
    found = evaluate(cohort_of(store, rows), method, cache=cache)
    assert found.comparison[0]["auc"] > 0.8
    assert [each.reason for each in found.left_out] == [
        "the store holds nothing of this wearer",
        "consent is withdrawn",
    ]
    assert not cache.folder.exists()


def test_erasing_a_wearer_empties_the_feature_cache(store):
    cached = cache_folder(store.folder) / "features.npz"
    cached.parent.mkdir()
    cached.touch()
    erase(store, wear(store, "ada"), who="a test")
    assert not cached.exists()


def test_an_unknown_wearer_is_named_with_the_row(store):
    with pytest.raises(BadInput, match="row 2: There is no wearer 'bo'"):
        cohort_of(store, [{"subject": "bo", "label": "adhd"}])
