"""The search, the classifiers and the whole of `day-night`, on simulated cohorts."""

import csv
import json

import numpy as np
import pytest

pytest.importorskip("sklearn")

from sklearn.metrics import balanced_accuracy_score
from sklearn.naive_bayes import GaussianNB

from stillwatch_bridge.samples import Samples
from stillwatch_models.cards import load_folder
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.folds import stratified
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.methods.day_night import search, tasks
from stillwatch_models.study.methods.day_night.classifiers import (
    CLASSIFIERS,
    HEADLINE,
    Scaling,
    fit_panel,
)
from stillwatch_models.study.methods.day_night.reading import read_subject, tabulate
from stillwatch_models.study.methods.day_night.report import feature_clusters
from stillwatch_models.study.methods.day_night.search import Effort
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.training import train
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Variant
from stillwatch_models.study.workers import Workers
from tests.support.cohorts import count_days, write_cohort, write_rows

SMALL = Effort(splits=10, largest=4)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scaled(table):
    return Scaling.of(table)(table)


def habits(rng, later_minutes=0):
    """Return three days of someone with a level, an evening and a bedtime of their own."""
    counts = count_days(rng, days=3, level=rng.uniform(150, 600), evening=rng.uniform(0.6, 1.6))
    return np.roll(counts, later_minutes + rng.integers(-30, 30))


def evaluated(cohort):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "SPLITS", 12)
        return evaluate(cohort, find_method("day-night", quick=True))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The paper's four groups, which get up at different hours."""
    later = {"c-adhd": 120, "control": 0, "hi-adhd": 240, "asd": -120}
    labels = [*later] * 6
    turns = iter(labels)
    folder = tmp_path_factory.mktemp("planted")
    table = write_cohort(folder, lambda _, rng: habits(rng, later[next(turns)]), len(labels))
    rows = csv.DictReader(table.read_text().splitlines())
    write_rows(table, [row | {"label": label} for row, label in zip(rows, labels, strict=True)])
    return evaluated(load_cohort(table, positive=["c-adhd", "hi-adhd"]))


def test_a_planted_effect_is_found_and_named(planted):
    found = json.loads(json.dumps(planted.as_dict(), allow_nan=False))
    assert found["auc"] > 0.95
    assert found["permutation"]["p_value"] <= 0.05
    assert found["tables"]["feature_choice"][0]["feature"] in ("waking_hour", "falling_asleep_hour")
    assert [row["optimistic"] for row in found["variants"]] == [False, True]


def test_each_subject_is_scored_by_one_model_and_never_by_an_ensemble(planted):
    for result in planted.results:
        assert sorted(name for fold in result.folds for name in fold.tested) == [*result.subjects]


def test_a_label_outside_the_headline_is_said_to_count_in_the_wider_tasks(planted):
    assert any(each.startswith("Subjects labelled asd are not in") for each in planted.warnings)
    assert not planted.left_out


def test_two_three_and_four_classes_are_told_apart(planted):
    rows = [row for row in planted.as_dict()["tables"]["class_tasks"] if not row["optimistic"]]
    assert [(row["classes"], row["subjects"]) for row in rows] == [(2, 18), (3, 18), (4, 24)]
    assert all(row["accuracy"] > row["chance"] + 0.25 for row in rows)


def test_the_report_says_that_there_is_one_channel(planted):
    assert len(planted.as_dict()["features"]) == 25
    assert any("one channel" in each and "25 of" in each for each in planted.warnings)


def test_the_trained_graph_scores_as_the_fitted_model_does(planted, tmp_path):
    train(planted, tmp_path)
    model, data = load_folder(tmp_path)["offline"], planted.headline.data
    panel = planted.headline.fit(list(data.values()), planted.study.labels(data), 0)
    rows = np.array([*data.values(), np.full(25, np.nan)])
    columns = list(map(tabulate(planted.study).names.index, model.card.inputs))
    scores = model.predict(rows[:, columns].astype(np.float32))
    assert scores == pytest.approx(panel.predict(rows)[HEADLINE], abs=1e-4)


def test_meaningless_labels_and_strong_habits_find_nothing(tmp_path):
    table = write_cohort(tmp_path, lambda _, rng: habits(rng, rng.integers(-120, 120)), 30)
    found = evaluated(load_cohort(table)).as_dict()
    assert found["auc_ci"][0] < 0.5
    assert found["permutation"]["p_value"] > 0.05


def test_on_noise_the_papers_search_finds_an_effect_and_the_nested_one_does_not(rng):
    def measured(table, choice):
        def fit(*fold):
            return fit_panel([HEADLINE], choice, *fold)

        variant = Variant("", dict(enumerate(table)), fit, stratified(5))
        return auc(labels, cross_validate(variant, labels, 0).scores)

    labels, tables = np.arange(28) % 2 == 0, rng.normal(size=(12, 28, 47))
    chosen = [search.search(scaled(t), labels.astype(int), SMALL, 0).best for t in tables]
    assert np.mean([measured(table, SMALL) for table in tables]) == pytest.approx(0.5, abs=0.1)
    assert np.mean(list(map(measured, tables, chosen))) > 0.7


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_vectorised_naive_bayes_agrees_with_scikit_learn(rng, count):
    classes = np.arange(29) % count
    table = scaled(rng.normal(size=(29, 4)) + 0.5 * classes[:, None])
    tests, members = search.halves(classes, 2, 0), search.subsets(4, 1, 3)
    found = search.SplitBayes(table, classes, tests).accuracies([0, 1, 2, 3], members)
    for (split, subset), accuracy in np.ndenumerate(found):
        chosen, test = table[:, members[:, subset] > 0], tests[split]
        rows = np.delete(chosen, test, axis=0)
        floor = search.VARIANCE_FLOOR / rows.var(axis=0).max()
        bayes = GaussianNB(priors=[1 / count] * count, var_smoothing=floor)
        called = bayes.fit(rows, np.delete(classes, test)).predict(chosen[test])
        assert accuracy == pytest.approx(balanced_accuracy_score(classes[test], called))


def test_the_search_has_the_papers_sizes():
    assert search.subsets(47, 2, 2).shape[1] == 1081
    assert search.subsets(12, 0, 8).shape[1] == 3797
    classes = np.repeat([0, 1, 2, 3], [8, 7, 7, 7])
    for test in search.halves(classes, 5, 0):
        assert np.bincount(np.delete(classes, test)).tolist() == [4, 4, 4, 4]


def test_the_search_combines_weak_features_and_passes_over_a_copy(rng):
    classes, table = np.arange(200) % 2, rng.normal(size=(200, 47))
    table[:, [5, 20, 40]] += classes[:, None]
    table[:, 6], table[:, 0] = table[:, 5], 7.0
    found = search.search(scaled(table), classes, Effort(25, 8), 0)
    assert len(found.shortlist) == 12
    assert not {0, 6} & set(found.shortlist)
    assert sorted(found.by_size[2][0]) == [5, 20, 40]
    assert [len(columns) for columns, _ in found.by_size] == list(range(1, 9))


@pytest.mark.parametrize("count", [2, 4])
def test_each_classifier_learns_unequal_classes_with_missing_values(rng, count):
    classes = np.tile([0, 0, 0, *range(count)], 10)
    table = rng.normal(size=(len(classes), 6))
    table[:, 2] += 8 * classes
    table[::3, 4] = table[:, 5] = np.nan
    half = len(classes) // 2
    panel = fit_panel(list(CLASSIFIERS), SMALL, table[:half], classes[:half], 0)
    for name, scores in panel.class_scores(table[half:]).items():
        assert balanced_accuracy_score(classes[half:], scores.argmax(axis=1)) > 0.85, name
    assert len(panel.classifiers) == 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spread", [0, 1])
def test_the_smallest_training_set_gives_scores_even_if_nothing_varies(rng, spread):
    table = 0.1 + spread * rng.normal(size=(4, 25))
    panel = fit_panel(list(CLASSIFIERS), SMALL, table, np.array([0, 1, 0, 1]), 0)
    scores = np.array(list(panel.predict(table).values()))
    assert ((scores >= 0) & (scores <= 1)).all()


def test_sensitivity_and_specificity_are_means_over_the_disorders():
    task = tasks.Task(["control", "a", "b"], 1, np.empty(0), np.empty(0))
    confusion = np.array([[[0.2, 0.8, 0], [0, 0.6, 0.4], [0, 0, 1]]])
    found = tasks.Outcome(task, "", False, confusion).by_split()
    expected = {"accuracy": 0.6, "sensitivity": 0.8, "specificity": 0.7}
    assert {name: each[0] for name, each in found.items()} == pytest.approx(expected)


def test_six_families_of_features_make_six_clusters(rng):
    sources = rng.normal(size=(100, 5))
    table = np.repeat(np.c_[sources, -sources[:, 0]], 3, axis=1) + rng.normal(0, 0.3, (100, 18))
    assert "".join(feature_clusters(search.correlations(scaled(table)))) == "AAABBBCCCDDDEEEFFF"


def raw_day(rng):
    """Return 03:00 to 21:30 of a wrist that swings at 1 Hz in the minutes that have counts."""
    counts = count_days(rng, days=1)[180:1290]
    t_s = np.arange(len(counts) * 600) / 10
    swing = np.repeat(np.where(counts > 0, 0.1 + counts / 3000, 0), 600) * np.sin(2 * np.pi * t_s)
    start_s = np.datetime64("2026-03-02T03:00", "s").astype(np.int64)
    t_ns = start_s * 10**9 + np.arange(len(t_s)) * 10**8
    return Samples(t_ns, np.c_[swing, 0 * swing, 1 + 0 * swing].astype(np.float32), 10.0)


def test_raw_samples_give_47_features_unless_another_subject_has_only_counts(tmp_path):
    table = write_cohort(tmp_path, lambda is_case, rng: (raw_day if is_case else habits)(rng), 2)
    cohort = load_cohort(table)
    features = {subject.name: read_subject(subject) for subject in cohort.subjects}

    def tabulated(subjects):
        named = {subject.name: subject for subject in subjects}
        return tabulate(Study(cohort, named, {}, features, {}, 0, Workers(), 0.07))

    raw, mixed = tabulated(cohort.subjects[:1]), tabulated(cohort.subjects)
    found = dict(zip(raw.names, raw.rows["s00"], strict=True))
    assert (len(found), list(raw.rows)) == (47, ["s00"])
    assert found["waking_hour"] == pytest.approx(7, abs=0.2)
    assert found["zcm_day_mean"] == pytest.approx(0.9 * 120, rel=0.05)
    assert found["pim_day_mean"] == pytest.approx(0.9 * 0.2 * 2 / np.pi * 60_000, rel=0.1)
    assert (len(mixed.names), len(mixed.rows), len(mixed.scales)) == (25, 2, 2)
