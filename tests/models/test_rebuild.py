import re

import numpy as np
import pytest

pytest.importorskip("skl2onnx")

from sklearn.linear_model import LogisticRegression

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.samples import MINUTE_NS
from stillwatch_models.cards import load_folder
from stillwatch_models.rebuild import context, evaluation
from stillwatch_models.rebuild.__main__ import main
from stillwatch_models.rebuild.build import build
from stillwatch_models.rebuild.export import export
from stillwatch_models.rebuild.recordings import WISDM_ARCHIVE, Bout, whole_minutes
from stillwatch_models.scoring import SHIPPED, load_models
from tests.support.needs import ROOT
from tests.support.recordings import exam_bouts, wisdm_bouts


@pytest.fixture
def few_bouts(monkeypatch):
    monkeypatch.setattr(evaluation, "FOLDS", 2)
    exams = [Bout(b.subject, b.activity, b.samples[:6000]) for b in exam_bouts()[:3]]
    return [*(bout for bout in wisdm_bouts()[:36] if bout.activity in "ADGORS"), *exams]


def test_a_seed_rebuilds_the_same_loadable_files(few_bouts, tmp_path):
    for name in ("first", "again"):
        build(few_bouts, tmp_path / name, 5, lambda _: None)
    for path in SHIPPED.iterdir():
        first, again = ((tmp_path / name / path.name).read_bytes() for name in ("first", "again"))
        assert first == again != path.read_bytes()
    models = load_models(tmp_path / "first")
    assert models.reference[50] == pytest.approx(0.25, abs=0.001)
    assert models.context.card.performance.keys() == load_models().context.card.performance.keys()


def test_no_model_is_fitted_on_a_person_whom_it_scores(few_bouts, monkeypatch):
    seen, scored = {}, []
    fit, reference, score = evaluation.fit_context, evaluation.reference_rows, evaluation._score

    def spy_fit(examples, seed):
        model = fit(examples, seed)
        seen[model] = set(examples.subjects)
        return model

    def spy_reference(bouts, model):
        seen[model] |= {bout.subject for bout in bouts}
        return reference(bouts, model)

    def spy_score(trial, bout, minutes, model, risk):
        scored.append((bout.subject, model))
        return score(trial, bout, minutes, model, risk)

    monkeypatch.setattr(evaluation, "fit_context", spy_fit)
    monkeypatch.setattr(evaluation, "reference_rows", spy_reference)
    monkeypatch.setattr(evaluation, "_score", spy_score)
    examples = context.make_examples(few_bouts, np.random.default_rng(0))
    evaluation.cross_validate(few_bouts, examples, 0, lambda _: None)
    assert {subject for subject, _ in scored} == {bout.subject for bout in few_bouts}
    assert not any(subject in seen[model] for subject, model in scored)


def test_an_export_that_disagrees_is_refused(monkeypatch):
    rows = np.float32([[0], [1], [2], [3]])
    model = LogisticRegression().fit(rows, [0, 0, 1, 1])
    exact = model.predict_proba(rows)
    monkeypatch.setattr(model, "predict_proba", lambda _: exact + 2e-5)
    with pytest.raises(StillwatchError, match="differs from the trained one"):
        export(model, "drifted", ["a"], rows)


def test_recordings_are_read_in_g_on_their_own_clocks():
    sitting = next(bout for bout in wisdm_bouts() if bout.activity == "D")
    assert np.median(np.linalg.norm(sitting.samples.xyz, axis=1)) == pytest.approx(1, abs=0.05)
    assert len(whole_minutes(sitting.grid())) == 3
    assert [round(np.ptp(bout.samples.t_ns) / MINUTE_NS) for bout in exam_bouts()] == [90] * 12


@pytest.mark.parametrize("content", [None, b"", b"not an archive"])
def test_unreadable_recordings_end_with_status_2_and_write_nothing(tmp_path, capsys, content):
    if content is not None:
        (tmp_path / WISDM_ARCHIVE).write_bytes(content)
    assert main([str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    assert WISDM_ARCHIVE in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_unusable_out_folder_is_refused_before_training(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main([str(tmp_path), "--out", str(tmp_path / "file" / "out")]) == 2
    assert "--out" in capsys.readouterr().err


def test_the_manual_quotes_the_shipped_cards():
    rows = re.findall(r"\| ([\d.]+) \| `(\w+)` \|", (ROOT / "docs/scores.md").read_text("utf-8"))
    quoted = {name: float(value) for value, name in rows}
    figures = {
        name: figure.value
        for model in load_folder(SHIPPED).values()
        for name, figure in model.card.performance.items()
        if name != "export_difference"
    }
    assert quoted == figures
