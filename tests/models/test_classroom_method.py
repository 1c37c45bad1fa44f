import datetime as dt

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.classroom.features import MODEL_INPUTS
from stillwatch_models.classroom.model import load_classroom_model
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.screening import Recorded, screen
from stillwatch_models.classroom.tally import tally
from stillwatch_models.classroom.timetable import read_timetable
from stillwatch_models.scoring import SHIPPED
from stillwatch_models.study.metrics import at_prevalence
from tests.support.cohorts import write_cohort
from tests.support.school import NINE_S, TIMETABLE, at, simulated_morning

pytest.importorskip("sklearn")

from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.folds import stratified
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.methods.classroom.tree import fit_tree, information_gain, rules_of
from stillwatch_models.study.training import train
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Variant


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    def two_days(is_case, rng):
        mornings = (simulated_morning(rng.integers(2**31), is_case, 10) for _ in range(2))
        return [at(xyz, 10, NINE_S + 86400 * day) for day, xyz in enumerate(mornings)]

    table = write_cohort(tmp_path_factory.mktemp("classroom"), two_days, subjects=20)
    table.with_name("timetable.csv").write_text(TIMETABLE)
    return table


@pytest.fixture(scope="module")
def evaluation(cohort):
    option = f"timetable={cohort.with_name('timetable.csv')}"
    return evaluate(load_cohort(cohort), find_method("classroom", quick=True, options=[option]))


@pytest.mark.parametrize(
    ("rejected", "at_3", "at_7", "ratio"), [(131, 0.803, 0.909, 132), (130, 0.671, 0.832, 66)]
)
def test_the_papers_predictive_values(rejected, at_3, at_7, ratio):
    low, high = (at_prevalence(1, rejected / 132, share) for share in (0.03, 0.07))
    assert (round(low["ppv"], 3), round(high["ppv"], 3)) == (at_3, at_7)
    assert (low["npv"], low["lr_positive"], low["lr_negative"]) == pytest.approx((1, ratio, 0))


def test_information_gain_is_in_bits():
    rows = np.float32([[1, 1, 5], [2, 3, 5], [3, 2, 5], [4, 4, 5]])
    gains = information_gain(rows, np.array([False, False, True, True]))
    assert gains == pytest.approx([1, 0.311278, 0], abs=1e-6)


def test_the_cost_is_the_class_ratio_and_moves_the_calls():
    rng = np.random.default_rng(0)
    labels = np.arange(142) < 10
    rows = np.float32(rng.integers(0, 2, (142, 1)) | labels[:, None])
    tree = fit_tree(None, rows, labels, 0)
    assert tree.cost == pytest.approx(13.2)
    assert (tree.predict(rows[labels]) >= 0.5).all()
    assert (fit_tree(1, rows, labels, 0).predict(rows) < 0.5).all()


def test_the_printed_rules_make_the_trees_calls():
    rng = np.random.default_rng(3)
    rows, labels = np.float32(rng.random((80, 30))), rng.random(80) < 0.3
    tree = fit_tree(None, rows, labels, 0)
    rules = rules_of(tree, MODEL_INPUTS, rows, labels)
    assert 1 < len(rules) < tree.classifier.get_n_leaves()
    assert sum(rule.cases for rule in rules) == labels.sum()
    fresh = np.float32(rng.random((200, 30)))
    for row, score in zip(fresh, tree.predict(fresh), strict=True):
        inputs = dict(zip(MODEL_INPUTS[:30], row, strict=True))
        (rule,) = (r for r in rules if all(each.holds(inputs) for each in r.conditions))
        assert rule.flags == (score >= 0.5)


def test_noise_scores_no_better_than_chance():
    rows = np.float32(np.random.default_rng(0).normal(size=(200, 102)))
    labels, data = np.arange(200) < 60, {str(n): row for n, row in enumerate(rows)}
    variant = Variant("noise", data, lambda *fold: fit_tree(None, *fold), stratified(10))
    result = cross_validate(variant, labels, 0)
    assert (result.called[labels].mean() + 1 - result.called[~labels].mean()) / 2 < 0.6
    assert {len(fold.model.columns) for fold in result.folds} == {20}


def test_a_planted_effect_is_found_in_ten_folds(evaluation):
    found = evaluation.as_dict()
    assert found["auc"] >= 0.9
    assert len(evaluation.results[0].folds) == 10
    assert "FLAG: worth a conversation" in found["rules"]
    assert [row["prevalence"] for row in found["tables"]["predictive_values"]] == [0.03, 0.07]
    assert sum(row["agreeing"] for row in found["tables"]["further_days"]) >= 18


def test_without_a_timetable_the_papers_is_assumed_and_both_sets_are_shown(cohort, monkeypatch):
    method = find_method("classroom")
    quick = find_method("classroom", quick=True).permutation
    monkeypatch.setattr(type(method), "permutation", lambda _, *args: quick(*args))
    found = evaluate(load_cohort(cohort), method).as_dict()
    assert [row["optimistic"] for row in found["variants"]] == [False, False, False, True]
    assert any("No timetable" in warning for warning in found["warnings"])


def test_a_trained_tree_screens_new_children_and_gives_its_rule(evaluation, tmp_path):
    train(evaluation, tmp_path)
    assert "then FLAG" in (tmp_path / "rules.txt").read_text()
    children = [
        Recorded(Pupil(str(plays)), dt.UTC, tally([at(simulated_morning(77, plays, 10), 10)]))
        for plays in (True, False)
    ]
    model = load_classroom_model(tmp_path)
    playing, calm = screen(children, read_timetable(TIMETABLE.encode()), model)[0].children
    assert (playing.flag, calm.flag) == (True, False)
    assert "model flags this morning: " in playing.reasons[0]
    assert model.judge({}).score is None


def test_a_live_model_is_no_screening_model():
    with pytest.raises(BadInput, match="no screening model"):
        load_classroom_model(SHIPPED)
