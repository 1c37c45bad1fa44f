"""A fitted model as one ONNX graph: the 216 features in, NaN allowed, and the risk out."""

import json

import numpy as np
import onnx
from onnx.helper import make_node, make_tensor_value_info
from onnx.numpy_helper import from_array

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import INPUTS_KEY, open_session
from stillwatch_models.rebuild.export import export
from stillwatch_models.study.methods.quiet_context.filling import SHORTER, STEPS
from stillwatch_models.study.methods.quiet_context.learning import DayModel
from stillwatch_models.windows import SLOT_FEATURE_NAMES

OUTPUT = "risk"
_INPUT = "features_0"
_TOLERANCE = 1e-4


def to_graph(model: DayModel, rows: Floats) -> tuple[bytes, float]:
    """Return the graph, and the most that it differs from the model on `rows`."""
    chosen = [SLOT_FEATURE_NAMES[column] for column in model.choice.columns]
    core, _ = export(model.classifier, "quiet-context", chosen, model.inputs(rows))
    whole = onnx.load_from_string(core)
    _wrap(whole.graph, model)
    onnx.helper.set_model_props(whole, {INPUTS_KEY: json.dumps(SLOT_FEATURE_NAMES)})
    for opset in whole.opset_import:
        opset.version = opset.version if opset.domain else 17
    graph: bytes = whole.SerializeToString()
    (risks,) = open_session(graph).run([OUTPUT], {_INPUT: rows})
    difference = float(np.abs(risks[:, -1] - model.score_rows(rows)).max())
    if not difference <= _TOLERANCE:
        raise StillwatchError(
            f"The exported model differs from the trained one by {difference:.1e}. "
            "Nothing was written."
        )
    return graph, difference


def _wrap(graph: onnx.GraphProto, model: DayModel) -> None:
    """Put filling and selection before the classifier, and keep rounding from passing 0 or 1."""
    constants = {
        "shorter": SHORTER.astype(np.int64),
        "fill_slopes": model.filler.slopes,
        "fill_intercepts": model.filler.intercepts,
        "selected": model.choice.columns.astype(np.int64),
        "lowest": np.array(0, np.float32),
        "highest": np.array(1, np.float32),
    }
    nodes = [
        *(node for step in range(STEPS) for node in _filling(step)),
        make_node("Gather", [f"features_{STEPS}", "selected"], [graph.input[0].name], axis=1),
        *graph.node,
        make_node("Clip", ["probabilities", "lowest", "highest"], [OUTPUT]),
    ]
    graph.initializer.extend(from_array(value, name) for name, value in constants.items())
    floats, width = onnx.TensorProto.FLOAT, len(SLOT_FEATURE_NAMES)
    for part, content in (
        (graph.node, [onnx.NodeProto.FromString(node.SerializeToString()) for node in nodes]),
        (graph.input, [make_tensor_value_info(_INPUT, floats, [None, width])]),
        (graph.output, [make_tensor_value_info(OUTPUT, floats, [None, 2])]),
    ):
        del part[:]
        part.extend(content)


def _filling(step: int) -> list[onnx.NodeProto]:
    rows, twin, scaled, guess, lacking = (
        f"{name}_{step}" for name in ("features", "twin", "scaled", "guess", "lacking")
    )
    return [
        make_node("Gather", [rows, "shorter"], [twin], axis=1),
        make_node("Mul", [twin, "fill_slopes"], [scaled]),
        make_node("Add", [scaled, "fill_intercepts"], [guess]),
        make_node("IsNaN", [rows], [lacking]),
        make_node("Where", [lacking, guess, rows], [f"features_{step + 1}"]),
    ]
