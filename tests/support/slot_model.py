"""A slot model whose risk gives away one of its inputs."""

import numpy as np
import pytest

from stillwatch_models.cards import checksum, read_card, write_model
from stillwatch_models.scoring import SHIPPED
from stillwatch_models.windows import SLOT_FEATURE_NAMES


def write_slot_model(folder, feature="y_sd_5s", name="probe"):
    """Write a model whose risk is tanh of the feature, and return the model's versioned name."""
    onnx = pytest.importorskip("onnx")
    make, column = onnx.helper, np.array([SLOT_FEATURE_NAMES.index(feature)])
    graph = make.make_graph(
        [
            make.make_node("Gather", ["X", "at"], ["x"], axis=1),
            make.make_node("Tanh", ["x"], ["p"]),
        ],
        name,
        [make.make_tensor_value_info("X", onnx.TensorProto.FLOAT, [None, 216])],
        [make.make_tensor_value_info("p", onnx.TensorProto.FLOAT, [None, 1])],
        [onnx.numpy_helper.from_array(column, "at")],
    )
    model = make.make_model(graph, ir_version=8, opset_imports=[make.make_opsetid("", 17)])
    content = model.SerializeToString()
    card = read_card(SHIPPED / "restlessness.json").model_copy(
        update={"name": name, "span": "slot", "inputs": SLOT_FEATURE_NAMES, "output": "p"}
        | {"drivers": (feature, "z_max_5s"), "typical_inputs": (0.02,) * 216}
        | {"sha256": checksum(content)}
    )
    write_model(folder, content, card)
    return card.versioned_name
