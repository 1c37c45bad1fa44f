import json
import shutil

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.cards import checksum, load_folder, read_card, write_model
from stillwatch_models.scoring import SHIPPED, load_models

CARD = read_card(SHIPPED / "restlessness.json")


@pytest.fixture
def folder(tmp_path):
    for path in SHIPPED.glob("restlessness.*"):
        shutil.copy(path, tmp_path)
    return tmp_path


def edit(folder, **changes):
    path = folder / "restlessness.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def write_other_model(folder, inputs=CARD.inputs, **changes):
    export = pytest.importorskip("stillwatch_models.rebuild.export").export
    linear = pytest.importorskip("sklearn.linear_model")
    rows = np.random.default_rng(0).normal(size=(50, len(inputs))).astype(np.float32)
    graph, _ = export(
        linear.LogisticRegression().fit(rows, 1 * (rows[:, 0] > 0)), "own", inputs, rows
    )
    fields = {"name": "own", "inputs": inputs, "sha256": checksum(graph), **changes}
    write_model(folder, graph, CARD.model_copy(update=fields))


def test_the_shipped_cards_give_credit_figures_and_limits():
    for model in load_folder(SHIPPED).values():
        assert all("doi:" in source.credit for source in model.card.training_data)
        assert model.card.performance["export_difference"].value <= 1e-5
        assert any("no diagnosis" in limit for limit in model.card.limits)
    assert load_models().risk_name == f"restlessness-{CARD.sha256[:8]}"


def test_later_folders_replace_earlier_models_of_the_same_role(folder):
    write_other_model(folder / "own")
    models = load_models(folder, folder / "own")
    assert models.risk_name.startswith("own-")
    assert models.context is load_models().context
    assert models.score_minute(np.ones((3, 3000), np.float32)).risk > 0.2
    assert load_models(folder / "own", folder).risk_name == load_models().risk_name


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sha256": "0" * 64}, "checksum"),
        ({"inputs": CARD.inputs[::-1]}, "another order"),
        ({"inputs": ["pulse", *CARD.inputs[1:]]}, "other names"),
        ({"inputs": CARD.inputs[1:]}, "shape"),
        ({"input_shape": [8]}, "shape"),
        ({"output": "risk"}, "no output"),
        ({"typical_inputs": [0]}, "typical_inputs"),
        ({"typical_inputs": [float("nan")] * 4}, "typical_inputs"),
        ({"reference": {}}, "reference"),
        ({"reference": {"50": 1}}, "reference"),
        ({"reference": {p: 1 - risk for p, risk in CARD.reference.items()}}, "reference"),
        ({"format": 2}, "format 1"),
        ({"role": "oracle"}, "role"),
        ({"role": "context"}, "inputs are not those"),
        ({"span": "slot"}, "span"),
        ({"name": "../up"}, "name"),
        ({"limits": []}, "limits"),
    ],
)
def test_a_card_that_does_not_fit_is_refused(folder, changes, cause):
    edit(folder, **changes)
    with pytest.raises(BadInput, match=cause) as refusal:
        load_models(folder)
    assert "restlessness.json" in str(refusal.value)


def test_a_changed_graph_is_refused(folder):
    with (folder / "restlessness.onnx").open("ab") as graph:
        graph.write(b"\0")
    with pytest.raises(BadInput, match="checksum"):
        load_models(folder)


def test_a_file_that_is_no_graph_is_refused_without_other_output(folder, capfd):
    (folder / "restlessness.onnx").write_bytes(b"text")
    edit(folder, sha256=checksum(b"text"))
    with pytest.raises(BadInput, match="not an ONNX model"):
        load_models(folder)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "text",
    [b"", b"{", b"[]", b"{}", b"\xff\xfe\0", b"[" * 100_000, b" " * 2_000_000],
    ids=lambda text: repr(text[:3]),
)
def test_a_file_that_is_no_card_is_refused(folder, text):
    (folder / "restlessness.json").write_bytes(text)
    with pytest.raises(BadInput, match=r"restlessness\.json"):
        load_models(folder)


@pytest.mark.parametrize("name", ["restlessness.json", "restlessness.onnx"])
def test_half_of_a_model_is_refused(folder, name):
    (folder / name).unlink()
    with pytest.raises(BadInput, match=f"{name} is missing"):
        load_models(folder)


def test_a_folder_without_models_is_refused(tmp_path):
    with pytest.raises(BadInput, match="holds no model"):
        load_models(tmp_path)
    with pytest.raises(BadInput, match="not a folder"):
        load_models(tmp_path / "absent")


def test_two_models_of_one_role_are_refused(folder):
    write_other_model(folder)
    with pytest.raises(BadInput, match="both risk models"):
        load_models(folder)


def test_other_files_in_the_folder_are_ignored(folder):
    (folder / "results.json").write_text('{"auc": 0.7}')
    (folder / "._restlessness.onnx").write_bytes(b"\0")
    assert load_models(folder).risk_name == load_models().risk_name


def test_a_slot_model_over_other_inputs_is_a_valid_folder(tmp_path):
    write_other_model(tmp_path, ("x_sd", "z_fft_peaks"), span="slot", typical_inputs=())
    low, high = load_folder(tmp_path)["risk"].predict(np.float32([[-2, 0], [2, 0]]))
    assert low < 0.5 < high
