import csv
import dataclasses
import json
import os
import stat
import sys

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.study import workers
from stillwatch_models.study.cache import FeatureCache
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.findings import write_findings
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import explaining_extras, find_method
from stillwatch_models.study.variants import Permutation
from tests.support.browser import DESKTOP, chromium, new_page
from tests.support.cohorts import read_cohort_rows, write_cohort, write_counts, write_rows
from tests.support.methods import MeanCount


def planted(is_case, rng):
    return rng.poisson(rng.uniform(200, 300) + 150 * is_case, 90)


@pytest.fixture
def table(tmp_path):
    return write_cohort(tmp_path / "cohort", planted, subjects=16)


def found(table, method=None, **settings):
    return evaluate(load_cohort(table), method or MeanCount(quick=True), **settings)


def confounded(evaluation):
    return [each.name for each in evaluation.confounds if each.predicts_label]


def test_the_json_is_strict_and_follows_the_contract(table):
    evaluation = found(table)
    printed = json.loads(json.dumps(evaluation.as_dict(), allow_nan=False))
    assert (printed["method"], printed["subjects"], printed["auc"]) == ("mean-count", 16, 1)
    assert printed["balanced_accuracy"] == printed["sensitivity"] == printed["specificity"] == 1
    assert printed["auc_ci"] == [pytest.approx(0.676, abs=0.001), 1]
    assert printed["lr_positive"] is None
    assert all((p["score"] > 0.5) == (p["label"] == "adhd") for p in printed["predictions"])
    assert printed["permutation"]["p_value"] == 1 / 20
    assert [(v["variant"], v["optimistic"]) for v in printed["variants"]] == [
        ("mean", False),
        ("peeking", True),
    ]
    assert any("Not run: first four" in warning for warning in printed["warnings"])
    assert [(g["subgroup"], g["subjects"]) for g in printed["subgroups"]] == [
        *[("female", 8), ("male", 8), ("6 to 7", 8), ("8 to 11", 8)]
    ]
    assert confounded(evaluation) == []


def test_neither_row_order_nor_processes_change_a_result(table, monkeypatch):
    pytest.importorskip("joblib")
    expected = found(table, seed=3).as_dict()
    monkeypatch.setattr(workers, "_WORTH_SHARING_S", 0)
    write_rows(table, read_cohort_rows(table)[::-1])
    assert found(table, seed=3, workers=workers.Workers(2)).as_dict() == expected
    assert found(table, seed=4).significance != found(table, seed=3).significance


def test_a_stand_in_is_tested_against_its_own_auc(table):
    class WeakStandIn(MeanCount):
        def permutation(self, study, headline):
            noise = dict(
                zip(headline.data, np.random.default_rng(1).uniform(1, 2, 16), strict=True)
            )
            return Permutation(dataclasses.replace(headline, data=noise), 19, "a stand-in")

    test = found(table, WeakStandIn()).significance
    assert test.auc < 0.8
    assert test.p_value > 0.05


def test_a_test_that_refits_nothing_says_so(table):
    class Unfitted(MeanCount):
        def permutation(self, study, headline):
            return Permutation(headline, 0)

    assert found(table, Unfitted()).significance.refits.startswith("nothing")


@pytest.mark.parametrize("confound", ["device", "recording year", "wear time", "age", "sex"])
def test_a_fact_that_predicts_the_label_gets_a_warning(table, confound):
    rows, rng = read_cohort_rows(table), np.random.default_rng(0)
    for row in rows:
        is_case, file = row["label"] == "adhd", table.with_name(row["file"])
        start = "2019-03-02T00:00" if is_case and confound == "recording year" else "2026-03-02"
        minutes = 180 if is_case and confound == "wear time" else 90
        write_counts(file, rng.poisson(200, minutes), start)
        cells = {"device": "AB"[is_case], "age": 7 + 3 * is_case, "sex": "fm"[is_case]}
        row |= {confound: cells[confound]} if confound in cells else {}
    evaluation = found(write_rows(table, rows))
    assert confounded(evaluation) == [confound]
    assert evaluation.warnings[0].lower().startswith(f"{confound} alone predicts the label")


def test_everyone_left_out_is_listed_with_the_reason(table):
    rows = read_cohort_rows(table)
    rows[1]["label"] = "clinical"
    write_counts(table.with_name("s00-0.csv"), [0] * 90)
    printed = found(write_rows(table, rows)).as_dict()
    assert [(each["subject"], each["reason"]) for each in printed["left_out"]] == [
        ("s00", "nothing but zeros"),
        ("s01", "the label is neither the positive nor the negative one"),
    ]
    assert printed["subjects"] == len(printed["predictions"]) == 14


def test_the_cache_is_private_and_redoes_only_what_changed(table, tmp_path):
    read, cache = [], FeatureCache(tmp_path / "data" / "cache")

    class Counting(MeanCount):
        def extract(self, subject):
            read.append(subject.name)
            return super().extract(subject)

    first = found(table, Counting(quick=True), cache=cache).as_dict()
    entries = list(cache.folder.iterdir())
    modes = {stat.S_IMODE(path.stat().st_mode) for path in [*entries, cache.folder.parent]}
    assert (len(read), modes) == (16, {0o600, 0o700})
    entries[0].write_bytes(entries[0].read_bytes()[:200])
    os.utime(entries[1], (0, 0))
    assert found(table, Counting(quick=True), cache=cache).as_dict() == first
    assert len(read) == 18
    write_counts(table.with_name("s05-0.csv"), [7] * 90)
    found(table, Counting(quick=True), cache=cache)
    assert read[18:] == ["s05"]


def test_the_report_is_private_and_a_name_stays_text(table, tmp_path):
    rows, name = read_cohort_rows(table), '=1+1</script><img src="x">'
    rows[0]["subject"] = name
    page = write_findings(found(write_rows(table, rows)), tmp_path / "out")
    assert '<img src="x">' not in page.read_text()
    assert "Optimistic: peeking, in which it peeked." in page.read_text()
    assert {stat.S_IMODE(path.stat().st_mode) for path in page.parent.iterdir()} == {0o600}
    with page.with_name("predictions.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["subject"] == f"'{name}"


def test_the_report_draws_its_plots_with_no_network(table, tmp_path):
    report, trouble = write_findings(found(table), tmp_path / "page.html"), []
    assert (tmp_path / "page-tables" / "metrics.csv").exists()
    with chromium() as browser:
        page = new_page(browser, DESKTOP)
        page.on("request", lambda r: r.url == report.as_uri() or trouble.append(r.url))
        page.goto(report.as_uri())
        assert page.locator(".plot .gtitle").count() == page.locator(".plot").count() == 5
    assert trouble == page.problems == []


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(BadInput, match=r"-m pip install .*\[train\]"), explaining_extras():
        __import__("sklearn")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lemur", [], "unknown. Use one of: .*quiet-context"),
        ("quiet-context", ["help"], "context: the filter"),
        ("quiet-context", ["classifier=svm"], "classifier=svm cannot be used.*forest"),
    ],
)
def test_an_unknown_method_or_option_lists_the_choices(name, options, message):
    pytest.importorskip("sklearn")
    with pytest.raises(BadInput, match=message):
        find_method(name, options=options)
