import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_models.study import metrics
from stillwatch_models.study.folds import balanced_weights, leave_one_out, random_splits, stratified
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Variant


@st.composite
def scored_classes(draw):
    cases, controls = draw(st.integers(3, 20)), draw(st.integers(3, 20))
    labels = np.array(draw(st.permutations([True] * cases + [False] * controls)))
    tenths = draw(st.lists(st.integers(0, 10), min_size=len(labels), max_size=len(labels)))
    return labels, np.array(tenths) / 10


@pytest.mark.filterwarnings("ignore")
@given(scored_classes())
def test_measures_agree_with_scikit_learn(drawn):
    sklearn = pytest.importorskip("sklearn.metrics")
    labels, scores = drawn
    area, calls = metrics.auc(labels, scores), metrics.decisions(labels, scores >= 0.5)
    assert area == pytest.approx(sklearn.roc_auc_score(labels, scores))
    assert area == pytest.approx(np.trapezoid(*metrics.roc(labels, scores)[::-1]))
    low, high = metrics.auc_interval(labels, scores, seed=0)
    assert 0 <= low <= area <= high <= 1
    for name, peer in {
        "balanced_accuracy": sklearn.balanced_accuracy_score,
        "sensitivity": sklearn.recall_score,
        "precision": sklearn.precision_score,
        "f1": sklearn.f1_score,
        "mcc": sklearn.matthews_corrcoef,
    }.items():
        assert np.nan_to_num(calls[name]) == pytest.approx(peer(labels, scores >= 0.5))


def test_the_interval_covers_the_true_auc_about_as_often_as_it_says():
    rng, labels = np.random.default_rng(0), np.arange(60) < 25
    intervals = [metrics.auc_interval(labels, rng.normal(labels), seed) for seed in range(150)]
    true_auc = 0.7602  # of two unit normals that lie 1 apart
    assert 0.88 < np.mean([low <= true_auc <= high for low, high in intervals]) < 0.99


def test_a_perfect_split_of_a_few_subjects_claims_no_certainty():
    labels = np.arange(8) < 4
    assert metrics.auc_interval(labels, labels * 1.0, 0) == (pytest.approx(0.51, abs=0.01), 1)


@pytest.mark.parametrize(
    ("specificity", "prevalence", "ppv"),
    [(131 / 132, 0.03, 0.803), (131 / 132, 0.07, 0.909), (130 / 132, 0.03, 0.671)],
)
def test_predictive_values_are_those_of_kam_2010(specificity, prevalence, ppv):
    found = metrics.at_prevalence(1, specificity, prevalence)
    assert (found["ppv"], found["npv"]) == (pytest.approx(ppv, abs=5e-4), 1)


def test_true_chances_are_calibrated_whatever_the_class_sizes():
    rng, labels = np.random.default_rng(0), np.arange(20_000) < 4000
    chances = 1 / (1 + np.exp(2 - 2 * rng.normal(2 * labels)))
    for row in metrics.calibration(labels, chances):
        assert row["share_positive"] == pytest.approx(row["mean_score"], abs=0.03)


@given(scored_classes(), st.sampled_from([leave_one_out, stratified(10, 2), random_splits(9, 0.3)]))
def test_everyone_is_tested_and_nobody_by_a_model_that_saw_them(drawn, folds):
    labels, scores = drawn

    class Remembers:
        def __init__(self, data, seen_labels, seed):
            assert list(seen_labels) == list(labels[data])
            assert 0 < sum(seen_labels) < len(data)
            self.seen = set(data)

        def predict(self, data):
            assert not self.seen & set(data)
            return scores[data]

    data = {f"s{index}": index for index in range(len(labels))}
    result = cross_validate(Variant("v", data, Remembers, folds), labels, seed=1)
    assert result.subjects == tuple(data)
    assert result.scores == pytest.approx(scores)


def test_leaving_one_out_does_not_give_the_label_away_through_the_class_balance():
    class Prior:
        def __init__(self, data, labels, seed):
            self.share = labels.mean()

        def predict(self, data):
            return np.full(len(data), self.share)

    labels = np.arange(13) < 5
    variant = Variant("prior", dict.fromkeys(map(str, range(13))), Prior, leave_one_out)
    assert cross_validate(variant, labels, 0).scores == pytest.approx([4 / 11] * 13)


def test_a_subject_with_many_days_weighs_no_more():
    weights = balanced_weights(np.array([True, True, False]), [1, 3, 2])
    assert weights == pytest.approx([1.5, 0.5, 0.5, 0.5, 1.5, 1.5])
