import dataclasses
from datetime import UTC, datetime
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("skl2onnx")

from sklearn.ensemble import RandomForestClassifier

from stillwatch_models.cards import open_session
from stillwatch_models.diary import Activity
from stillwatch_models.records import Context
from stillwatch_models.study.cohort import Cohort, Subject
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.folds import leave_one_out
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.method import Features, Study, Unusable
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.methods.quiet_context import days
from stillwatch_models.study.methods.quiet_context.classifiers import CLASSIFIERS, QUICK_FOREST
from stillwatch_models.study.methods.quiet_context.context_forest import ContextForest
from stillwatch_models.study.methods.quiet_context.filling import Filler
from stillwatch_models.study.methods.quiet_context.forest import LightForest
from stillwatch_models.study.methods.quiet_context.graph import to_graph
from stillwatch_models.study.methods.quiet_context.learning import Learner, fit_choice
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.slots import Said, Slots, SlotTable
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Variant
from stillwatch_models.study.workers import Workers
from tests.support.cohorts import (
    fidgeting,
    read_cohort_rows,
    wrist_days,
    write_cohort,
    write_rows,
)


def by_variant(evaluation):
    return {row["variant"]: row for row in evaluation.comparison}


def habits(rng, subjects=16, effect=0.0):
    """Three days of each subject, which are far more like each other than like anyone else's."""
    labels = np.arange(subjects) % 2 == 0
    rows = rng.normal(size=(subjects, 1, 216)) + 0.1 * rng.normal(size=(subjects, 3, 216))
    rows[labels, :, 7] += effect
    return list(rows.astype(np.float32)), labels


def slots_of(*half_hours):
    """Each is `(day, hour, minutes by context, value of every feature, what was said)`."""
    table = SlotTable()
    for day, hour, minutes, value, said in half_hours:
        start = datetime(2026, 3, day, hour, tzinfo=UTC)
        contexts = [Context(name) for name, count in minutes.items() for _ in range(count)]
        for index, context in enumerate(contexts):
            table.note_minute(int(start.timestamp()) + 60 * index, 0, context)
        features = np.full(216, value, np.float32)
        table.note_features(start, features, -features)
        table.said[start] = said
    return table.slots()


def test_fidgeting_in_quiet_time_is_found_by_each_way_of_finding_quiet_time(tmp_path):
    table = write_cohort(tmp_path, fidgeting, subjects=10)
    said = {"09:00": "exercise", "09:30": "sitting/quiet"}
    diary = [{"date": "2026-03-02", "time": time, "activity": said[time]} for time in said]
    write_rows(tmp_path / "diary.csv", diary)
    rows = [
        row | {"diary": "diary.csv", "rating": index % 3 + 8 * (row["label"] == "adhd")}
        for index, row in enumerate(read_cohort_rows(table))
    ]
    found = evaluate(load_cohort(write_rows(table, rows)), find_method("quiet-context", quick=True))
    results, tables = by_variant(found), found.as_dict()["tables"]
    for name in ("detected context", "parents' labels", "context forest", "energy alone"):
        assert results[name]["auc"] >= 0.95, name
    assert results["no filter"]["subjects"] == results["zero crossings alone"]["subjects"] == 10
    assert [name for name in results if results[name]["optimistic"]] == ["the paper's protocol"]
    assert tables["rating_correlation"][0]["pearson"] > 0.8
    assert tables["context"][0]["accuracy"] >= 0.9
    assert all(2 <= row["features"] <= 10 for row in tables["selected_settings"])


def test_the_full_search_compares_four_classifiers_under_the_chosen_filter():
    quiet = [
        [(2, hour, {"quiet": 30}, n % 2 + n / 50, Said()) for hour in (9, 10)] for n in range(6)
    ]
    features = {f"s{n}": Features(slots_of(*each).columns(), 1) for n, each in enumerate(quiet)}
    study = SimpleNamespace(subjects=features, features=features)
    method, labels = find_method("quiet-context", options=["context=none"]), np.arange(5) % 2 == 1
    headline, second = islice(method.variants(study), 2)
    *training, case = headline.data.values()
    scores = headline.fit(training, labels, 0).predict([case])
    assert (headline.name, second.name) == ("no filter", "detected context")
    assert list(scores) == ["random forest", "SGD", "decision tree", "gradient boosting"]
    assert all(score > 0.5 for [score] in scores.values())


@pytest.mark.parametrize("context", ["detected", "none"])
def test_the_card_says_when_its_figures_are_of_another_filter_than_a_gateways(context):
    subjects = {f"s{n}": Subject(f"s{n}", ("control", "adhd")[n % 2], "") for n in range(6)}
    features = {
        name: Features(slots_of((2, 9, {"quiet": 60}, n % 2 + n / 50, Said())).columns(), 1)
        for n, name in enumerate(subjects)
    }
    study = Study(Cohort("c", ()), subjects, {}, features, {}, 0, Workers(), 0.07)
    method = find_method("quiet-context", quick=True, options=[f"context={context}"])
    headline = next(method.variants(study))
    [export] = method.export(study, headline, cross_validate(headline, study.labels(subjects), 0))
    assert any("may not hold" in each for each in export.card["limits"]) == (context == "none")


def test_meaningless_labels_and_strong_habits_give_nothing(tmp_path):
    def habit(_, rng):
        fidgets = int(rng.integers(0, 5))
        plan = [("restless", fidgets), ("calm", 6 - fidgets)] * 10
        return wrist_days(rng, plan, days=2, vigour=rng.uniform(0.5, 1.5), rate_hz=10)

    cohort = load_cohort(write_cohort(tmp_path, habit, subjects=14))
    found = evaluate(cohort, find_method("quiet-context", quick=True))
    assert found.comparison[0]["auc_low"] < 0.5
    assert found.significance.p_value > 0.05
    assert "parents' labels" not in by_variant(found)


def test_on_noise_the_nested_auc_is_a_half_and_the_papers_protocol_is_not():
    small = dataclasses.replace(QUICK_FOREST, grid=[{"n_estimators": 15}], final={})
    learner, honest, optimistic = Learner([small], inner_folds=0), [], []
    for seed in range(12):
        data, labels = habits(np.random.default_rng(seed))
        choice, named = learner.search(small, data, labels, seed), dict(enumerate(data))
        fits = learner.fit, lambda *fold, choice=choice: fit_choice(small, choice, *fold)
        for aucs, fit in zip((honest, optimistic), fits, strict=True):
            result = cross_validate(Variant("v", named, fit, leave_one_out), labels, seed)
            aucs.append(auc(labels, result.scores))
    assert np.mean(honest) == pytest.approx(0.5, abs=0.12)
    assert np.mean(optimistic) > 0.75


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_each_classifier_finds_the_one_feature_and_its_graph_agrees(name):
    rng, kind = np.random.default_rng(0), CLASSIFIERS[name]
    (data, labels), (unseen, truth) = habits(rng, 30, effect=5), habits(rng, 30, effect=5)
    choice = Learner([kind], inner_folds=2).search(kind, data, labels, 0)
    if name == "forest":
        kind = dataclasses.replace(kind, make=RandomForestClassifier, final={})
    model = fit_choice(kind, choice, data, labels, 0)
    assert 7 in choice.columns
    assert 2 <= len(choice.columns) <= 10
    assert auc(truth, model.predict(unseen)) > 0.9
    graph, rows = to_graph(model, np.concatenate(data))[0], np.concatenate(unseen)
    rows[::2, 144:] = rows[::4, 72:] = np.nan
    (risks,) = open_session(graph).run(None, {"features_0": rows})
    assert risks[:, 1] == pytest.approx(model.score_rows(rows), abs=1e-4)


def test_the_light_forest_scores_as_scikit_learns_does():
    rng = np.random.default_rng(0)
    rows, unseen = rng.normal(size=(2, 80, 6))
    y = rows[:, 0] + rng.normal(size=80) > 0
    ours, theirs = (
        f(300, max_depth=4, random_state=0) for f in (LightForest, RandomForestClassifier)
    )
    ours.fit(rows, y), theirs.fit(rows, y)
    assert np.abs(ours.predict_proba(unseen) - theirs.predict_proba(unseen)).mean() < 0.03
    assert ours.feature_importances_ == pytest.approx(theirs.feature_importances_, abs=0.04)


def test_a_missing_long_window_follows_the_short_ones():
    short = np.random.default_rng(0).uniform(1, 2, (9, 72))
    rows = np.hstack((short, 2 * short, 6 * short + 1)).astype(np.float32)
    gappy = rows.copy()
    gappy[0, 72:] = gappy[1, 144:] = np.nan
    assert Filler.fit(gappy).fill(gappy) == pytest.approx(rows, abs=1e-4)


def test_each_filter_keeps_its_own_slots():
    slots = slots_of(
        (2, 9, {"quiet": 30}, 1, Said(Activity.QUIET)),
        (2, 10, {"quiet": 10, "active": 20}, 5, Said(Activity.EXERCISE)),
        (2, 11, {"quiet": 10, "sleep": 20}, 9, Said(Activity.SLEEPING)),
        (2, 12, {"quiet": 20, "not_worn": 1}, 2, Said()),
    )
    assert days.by_detector(slots)[:, 0] == pytest.approx([-(30 + 50 + 40) / 60])
    assert days.by_parents(slots)[:, 0] == pytest.approx([(30 - 40) / 50])
    assert days.unfiltered(slots)[:, 0] == pytest.approx([(30 + 150 + 270 + 40) / 110])


def test_medicated_days_and_days_under_an_hour_are_dropped(tmp_path):
    def three_days(_, rng):
        *whole, last = wrist_days(rng, [("calm", 60)], days=3, rate_hz=10)
        return [last[: 59 * 600], *whole]

    table = write_cohort(tmp_path, three_days, subjects=1)
    write_rows(table, [row | {"diary": "diary.csv"} for row in read_cohort_rows(table)])
    dose = {"date": "2026-03-02", "time": "19:00", "activity": "other", "medicated": "yes"}
    write_rows(tmp_path / "diary.csv", [dose])
    method, [subject] = find_method("quiet-context"), load_cohort(table).subjects
    features = method.extract(subject)
    assert list(days.dropped_days(Slots(**features.arrays)).values()) == [
        days.MEDICATED,
        days.SHORT,
    ]
    assert features.worn_hours == 1
    write_rows(tmp_path / "diary.csv", [dose, dose | {"date": "2026-03-03"}])
    with pytest.raises(Unusable, match="no usable day: medicated, or under an hour"):
        method.extract(subject)


def test_the_context_forest_uses_the_day_type_and_not_the_tested_subjects_labels():
    def child(*activities):
        kinds = zip((2, 3), activities, ("no school", "in-person school"), strict=True)
        return slots_of(*((d, 9, {"quiet": 30}, 1, Said(a, kind)) for d, a, kind in kinds))

    forest = ContextForest.fit([child(Activity.QUIET, Activity.SCHOOL)] * 6, trees=20, seed=0)
    assert len(forest.columns) == 5
    assert forest.p_quiet(child(Activity.SCHOOL, Activity.QUIET)).round().tolist() == [1, 0]
