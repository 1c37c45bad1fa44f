"""The method from recordings to a model folder. These tests train real networks."""

import json
import sys
from functools import partial

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.rebuild.recordings import STRESS_ARCHIVE, read_stress
from stillwatch_models.spectrogram.images import COLUMNS, ROWS, Framing, magnitude_mg
from stillwatch_models.spectrogram.model import load_fragment_model
from stillwatch_models.spectrogram.occlusion import MASKS
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.findings import write_findings
from stillwatch_models.study.folds import stratified
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.training import train
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Variant
from tests.support.cohorts import count_days, read_cohort_rows, write_cohort, write_rows
from tests.support.needs import shared
from tests.support.spectrogram import RHYTHM_HZ, swaying

pytest.importorskip("torch")

from stillwatch_models.study.methods.spectrogram import learning, method, statistics

BRIEF = learning.Effort(batches_per_epoch=10, max_epochs=2, patience=1)
TOKEN = learning.Effort(batches_per_epoch=1, max_epochs=1, patience=1)


def evaluated(table, *options, quick=True, effort=BRIEF, folds=3):
    """Evaluate with fewer folds and epochs than the command does, to keep the tests short."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"QUICK": effort, "FULL": effort, "_FOLDS": folds}.items():
            patch.setattr(method, name, value)
        return evaluate(
            load_cohort(table), find_method("spectrogram", quick=quick, options=options)
        )


def with_rhythm(is_case, rng, **how):
    return swaying(
        20, 0.03 * is_case, noise_g=rng.uniform(0.02, 0.06), seed=rng.integers(2**31), **how
    )


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    table = write_cohort(tmp_path_factory.mktemp("planted"), with_rhythm)
    return evaluated(table, "fragment=300", "maps=2")


def test_a_planted_rhythm_is_found_and_the_map_sits_on_it(planted):
    found = planted.as_dict()
    assert found["auc"] >= 0.9
    cases = next(row for row in found["tables"]["group_maps"] if row["class"] == "cases")
    assert cases["frequency_hz"] == pytest.approx(RHYTHM_HZ, abs=0.02)
    assert np.shape(found["maps"][0]["map"]) == (ROWS, COLUMNS)
    assert [row["optimistic"] for row in found["variants"]] == [False, False, True]
    json.dumps(found, allow_nan=False)


def test_the_exported_graph_agrees_with_torch_even_under_a_mask(planted, tmp_path):
    (card,) = train(planted, tmp_path)
    model, headline = load_fragment_model(tmp_path), planted.headline
    windows = list(headline.data.values())
    again = headline.fit(windows, planted.study.labels(headline.data), planted.study.seed)
    images = np.concatenate(windows)
    images[::2][MASKS[::3][: len(images[::2])]] = np.nan
    assert model.scores(images) == pytest.approx(again.network.scores(images), abs=1e-4)
    assert model.log_odds(images) == pytest.approx(again.network.log_odds(images), abs=1e-4)
    assert (model.settings.framing, model.settings.svm) == (Framing(300), again.svm)
    assert card.performance["auc"].value >= 0.9


def test_the_svm_learns_from_subjects_that_the_network_did_not_fit(monkeypatch):
    windows = [np.full((2, ROWS, COLUMNS), index, np.float32) for index in range(10)]
    fitted, shared_out = [], []
    fit, shares = learning.fit_network, learning.positive_shares
    monkeypatch.setattr(
        learning, "fit_network", lambda g, *a, **k: fitted.extend(g.windows) or fit(g, *a, **k)
    )
    monkeypatch.setattr(
        learning, "positive_shares", lambda n, w: shared_out.extend(w) or shares(n, w)
    )
    learning.fit_classifier(windows, np.arange(10) % 2 == 0, 0, effort=TOKEN)
    assert sorted(own.flat[0] for own in fitted + shared_out) == list(range(10))
    assert len(shared_out) == 4


def with_bursts(grid, rng):
    """Add a shake of 2 to 5 Hz and a few seconds, about twice a minute."""
    for first in rng.integers(grid.shape[1] - 400, size=grid.shape[1] // 1500):
        t_s, direction = np.arange(rng.integers(100, 400)) / 50, rng.normal(size=(3, 1))
        shake = 0.2 * np.sin(2 * np.pi * rng.uniform(2, 5) * t_s)
        grid[:, first : first + len(t_s)] += direction / np.linalg.norm(direction) * shake
    return grid


def test_bursts_added_to_real_seated_movement_are_found():
    bouts = read_stress(shared(f"data/{STRESS_ARCHIVE}"))
    labels, rng, windows = np.arange(24) % 2 == 0, np.random.default_rng(0), {}
    for is_case, bout in zip(labels, bouts, strict=False):
        grid = bout.grid()[:, 50 : 50 + 9 * 15000]
        fragments = magnitude_mg(with_bursts(grid, rng) if is_case else grid).reshape(-1, 300)
        windows[bout.subject] = np.array([Framing(300).image(each) for each in fragments])
    fit = partial(learning.fit_classifier, effort=BRIEF)
    result = cross_validate(Variant("bursts", windows, fit, stratified(3)), labels, seed=0)
    assert auc(result.labels, result.scores) >= 0.9


def test_habits_with_meaningless_labels_fool_only_the_split_by_window(tmp_path):
    def with_habit(_, rng):
        return swaying(20, 0.1, hz=rng.uniform(0.05, 0.48), seed=rng.integers(2**31))

    found = evaluated(write_cohort(tmp_path, with_habit, 24), "maps=1").as_dict()
    (protocols,) = found["tables"]["protocols"]
    assert found["auc_ci"][0] < 0.5
    assert protocols["auc_by_window"] > found["auc"] + 0.2


def test_a_full_run_on_counts_says_what_it_could_not_do(tmp_path):
    table = write_cohort(tmp_path, lambda is_case, rng: count_days(rng, days=1), 14)
    rows = read_cohort_rows(table)
    write_rows(table, [row | {"sex": "fm"[index >= 4]} for index, row in enumerate(rows)])
    evaluation = evaluated(table, quick=False, effort=TOKEN, folds=2)
    found = evaluation.as_dict()
    trained = {row["network"]: row["trained"] for row in found["tables"]["networks"]}
    assert trained["all, by night"] == trained["sex male, by night"] == "yes"
    assert trained["sex female, by day"].startswith("no: too small")
    assert trained["age under 12, by day"] == "no: it holds every subject"
    warnings = " ".join(found["warnings"])
    assert "This is an adaptation" in warnings
    assert "14 of 14 subjects have no map: no window was classified with over 90%" in warnings
    assert {row["frequency_hz"] for row in found["tables"]["subject_maps"]} == {None}
    assert {row["p_value"] for row in found["tables"]["map_tests"]} == {None}
    assert "Occlusion and attention" in write_findings(evaluation, tmp_path / "out").read_text()


def test_the_report_draws_maps_boxes_and_divergences(planted, tmp_path):
    page = write_findings(planted, tmp_path).read_text()
    for words in (
        "Median maps: all, by day",
        "Centre in frequency (Hz)",
        "Divergence: all, by day",
    ):
        assert words in page


@pytest.mark.parametrize("seed", [0, 1])
def test_attention_sits_on_a_steady_rhythm_at_all_times(planted, seed):
    windows, labels = list(planted.headline.data.values()), planted.results[0].labels
    network = learning.fit_classifier(windows, labels, seed, effort=BRIEF, attends=True).network
    cases = np.concatenate([own for own, is_case in zip(windows, labels, strict=True) if is_case])
    maps = network.attention_maps(cases)
    assert (maps.shape, maps.min(), maps.max()) == (cases.shape, 0, 1)
    by_frequency, by_time = maps.mean(axis=(0, 2)), maps.mean(axis=(0, 1))
    peak_hz = Framing(300).frequencies_hz[by_frequency.argmax()]
    assert peak_hz == pytest.approx(RHYTHM_HZ, abs=0.065)  # the layer's grid is this coarse
    assert np.ptp(by_time) < np.ptp(by_frequency) / 2


def test_the_test_follows_normality_and_p_values_are_corrected():
    rng = np.random.default_rng(0)
    normal, skewed = rng.normal(size=30), rng.lognormal(sigma=2, size=30)
    assert statistics.compare(normal, normal + 2) == ("t-test", pytest.approx(0, abs=1e-6))
    assert statistics.compare(normal, skewed)[0] == "Mann-Whitney"
    assert statistics.compare(np.ones(4), np.ones(4))[1] is None
    rows = statistics.with_corrections([{"p_value": p} for p in (0.04, None, 0.01, 0.03)])
    assert [row["p_holm"] for row in rows] == pytest.approx([0.06, None, 0.03, 0.06])
    assert [row["p_false_discovery"] for row in rows] == pytest.approx([0.04, None, 0.03, 0.04])
    matrix = np.array([[0, 1, 5], [1, 0, 7], [5, 7, 0]], float)
    medians = statistics.median_divergences(matrix, [True, True, False])
    assert medians == {"within_cases": 1, "within_controls": None, "between": 6}


def test_a_period_without_fragments_is_refused_with_each_reason(planted):
    with pytest.raises(BadInput, match="none of the 1-minute fragments from 22:00 to 07:00"):
        evaluate(planted.study.cohort, find_method("spectrogram", options=["period=night"]))


def test_raw_files_and_counts_do_not_mix(tmp_path):
    def either(is_case, rng):
        return swaying(2, 0, seed=rng.integers(2**31)) if is_case else count_days(rng, days=1)

    with pytest.raises(BadInput, match="One network cannot take both"):
        evaluated(write_cohort(tmp_path, either, 6))


@pytest.mark.parametrize(
    "option", ["fragment=90", "period=noon", "night=7-7", "night=25-3", "maps=0"]
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(BadInput, match="cannot be used"):
        find_method("spectrogram", options=[option])


def test_without_torch_the_message_gives_the_command(monkeypatch):
    for name in [name for name in sys.modules if "study.methods.spectrogram" in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(BadInput, match=r"pip install .*\[deep\]"):
        find_method("spectrogram")
