import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.errors import BadInput
from stillwatch_models.cards import load_model
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.findings import write_findings
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.methods.daily_counts.classifiers import (
    CLASSIFIERS,
    HEADLINE,
    fit_voters,
    vote,
)
from stillwatch_models.study.methods.daily_counts.features import FEATURES
from stillwatch_models.study.training import train
from tests.support.cohorts import count_days, wrist_days, write_cohort, write_counts


def evaluated(table, *options, quick=True):
    return evaluate(load_cohort(table), find_method("daily-counts", quick=quick, options=options))


def livelier_cases(is_case, rng, days=6):
    return count_days(rng, days=days, level=rng.uniform(250, 350) * (1.6 if is_case else 1))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    return evaluated(write_cohort(tmp_path_factory.mktemp("planted"), livelier_cases, 16))


def test_a_planted_effect_is_found_in_every_configuration(planted):
    found = planted.as_dict()
    rows = found["tables"]["configurations"]
    assert [row["data"].split(",")[0] for row in rows] == [
        "best window",
        "the same days",
        "all complete days",
    ]
    assert min(row["auc"] for row in rows) > 0.95
    assert found["permutation"]["p_value"] <= 0.05
    mean = found["tables"]["differences_1"][FEATURES.index("mean")]
    assert mean["brunner_munzel_q"] < 0.01
    assert mean["cohens_d"] > 2


def test_strong_habits_with_meaningless_labels_show_nothing(tmp_path):
    def habits(_, rng):
        return count_days(rng, days=6, level=rng.uniform(80, 450), evening=rng.uniform(0.3, 1.3))

    found = evaluated(write_cohort(tmp_path, habits, 40)).as_dict()
    assert found["tables"]["stability"][FEATURES.index("mean")]["case_icc"] > 0.95
    assert all(row["auc_low"] < 0.5 and row["auc"] < 0.7 for row in found["variants"])
    assert found["permutation"]["p_value"] > 0.05
    assert min(row["brunner_munzel_q"] for row in found["tables"]["differences_1"]) > 0.05


def test_a_fault_that_goes_with_the_label_predicts_it_only_before_cleaning(tmp_path):
    def cases_leave_it_off(is_case, rng):
        counts = count_days(rng, days=6, level=rng.uniform(200, 400)).reshape(6, -1)
        counts[:, : 6 * 60] *= not is_case
        return counts.ravel()

    window, _, uncleaned = evaluated(write_cohort(tmp_path, cases_leave_it_off, 24)).comparison
    assert uncleaned["auc"] > 0.95
    assert window["auc_low"] < 0.5


@pytest.mark.parametrize("days", [3, 6])
def test_a_short_or_small_cohort_keeps_the_quality_rules_and_hears_of_its_wear(tmp_path, days):
    def cases_leave_it_off(is_case, rng):
        counts = count_days(rng, days=days, level=rng.uniform(200, 400)).reshape(days, -1)
        counts[:, 7 * 60 : 12 * 60] *= not is_case
        return counts.ravel()

    found = evaluated(write_cohort(tmp_path, cases_leave_it_off, 12))
    assert found.headline.name.startswith("best window")
    assert [len(each) for each in found.headline.data.values()] == [days] * 12
    assert any(f"eased until enough remained, to {days} in a row" in w for w in found.warnings)
    assert any(each.startswith("Wear time alone predicts") for each in found.warnings)


def test_the_report_and_the_model(planted, tmp_path):
    page = write_findings(planted, tmp_path / "report").read_text()
    assert "multidimensional scaling" in page
    assert (
        (tmp_path / "report/kruskal_wallis.csv").read_text().startswith("feature,sex_p,sex_q,age")
    )

    train(planted, tmp_path / "model")
    model = load_model(tmp_path / "model/daily-counts.onnx")
    assert (model.card.inputs, model.card.span) == (FEATURES, "day")
    called = [
        vote(model.predict(d.astype(np.float32))) > 0.5 for d in planted.headline.data.values()
    ]
    assert called == planted.results[0].labels.tolist()


def test_the_full_run_has_six_classifiers_and_marks_the_best_as_optimistic(tmp_path, monkeypatch):
    method = find_method("daily-counts", options=["days=2"])
    few_shuffles = find_method("daily-counts", quick=True).permutation
    monkeypatch.setattr(type(method), "permutation", staticmethod(few_shuffles))
    table = write_cohort(tmp_path, lambda case, rng: livelier_cases(case, rng, days=4), 6)
    found = evaluate(load_cohort(table), method).as_dict()
    assert len(found["variants"]) == 3 * 6
    assert all(row["optimistic_auc"] >= row["auc"] for row in found["tables"]["configurations"])


def test_every_classifier_learns_from_unbalanced_days():
    rng = np.random.default_rng(0)
    labels = np.arange(20) < 5
    subjects = [rng.normal(1.5 * label, 1, (6, 34)) for label in labels]
    voters = fit_voters(list(CLASSIFIERS), subjects, labels, 0)
    for scores in voters.predict([rng.normal(mean, 1, (6, 34)) for mean in (0, 1.5)]).values():
        assert scores[0] < 0.5 < scores[1]


def test_scaling_is_learned_without_the_held_out_subject(planted):
    days = planted.headline.data
    for fold in planted.results[0].folds:
        rest = np.concatenate([days[name] for name in days if name not in fold.tested])
        assert (fold.model.scaler.data_max_ <= rest.max(axis=0)).all()
        assert list(fold.model.classifiers) == [HEADLINE]


@given(st.lists(st.floats(0.001, 0.999), min_size=1, max_size=12).map(np.array))
def test_a_majority_decides_and_the_mean_breaks_a_tie(scores):
    lead = 2 * np.sum(scores > 0.5) - len(scores) or round(scores.mean() - 0.5, 9)
    assert lead == 0 or (vote(scores) > 0.5) == (lead > 0)


def test_more_days_asked_for_than_recorded_fall_back_to_complete_days_with_a_warning(tmp_path):
    table = write_cohort(tmp_path, lambda case, rng: livelier_cases(case, rng, days=2), 8)
    write_counts(tmp_path / "s07-0.csv", [5] * 30)
    found = evaluated(table, "days=3").as_dict()
    assert (found["variant"], found["subjects"]) == ("all complete days", 7)
    assert any("no quality rules" in warning for warning in found["warnings"])
    assert [(e["subject"], e["reason"]) for e in found["left_out"]] == [
        ("s07", "no day with an hour of counts")
    ]


def test_raw_recordings_of_part_of_a_day_are_counted_and_scored(tmp_path):
    def morning(is_case, rng):
        plan = [("restless" if is_case else "calm", 12), ("walking", 1)] * 5
        return wrist_days(rng, plan, rate_hz=10)

    found = evaluated(write_cohort(tmp_path, morning, 8)).as_dict()
    assert (found["variant"], found["auc"]) == ("all days with an hour of counts", 1)
    json.dumps(found, allow_nan=False)


def test_days_must_be_a_positive_number():
    with pytest.raises(BadInput, match="days=0"):
        find_method("daily-counts", options=["days=0"])
