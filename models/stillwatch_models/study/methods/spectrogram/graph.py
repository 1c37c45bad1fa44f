"""Writes a network as ONNX, node by node. torch's own exporter needs a further package."""

import json
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import INPUTS_KEY, open_session
from stillwatch_models.spectrogram.images import COLUMNS, ROWS
from stillwatch_models.spectrogram.model import INPUTS, LOG_ODDS
from stillwatch_models.study.methods.spectrogram.network import Network

MAX_DISAGREEMENT = 1e-4
_OPSET, _IR_VERSION = 17, 8


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, operator: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        """Add a node. An input is an earlier node's output, or a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = output or f"{operator}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, value: Any) -> str:
        array = value.detach().cpu().numpy() if isinstance(value, Tensor) else value
        name = f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(array), name))
        return name


def export_network(network: Network, images: Floats) -> bytes:
    """Return the graph, once it is shown to score these images as torch does."""
    graph = _Graph()
    flow = _channels(graph, network)
    for layer in network.layers:
        flow = _layer(graph, layer, flow)
    flow = graph.add("Flatten", graph.add("ReduceMean", flow, axes=[3]))
    logits = graph.add("Gemm", flow, network.dense.weight, network.dense.bias, transB=1)
    graph.add("Softmax", logits, output="probabilities")
    graph.add("MatMul", logits, np.array([-1, 1], np.float32), output=LOG_ODDS)
    written = _serialised(graph)
    (scores,) = open_session(written).run(["probabilities"], {"images": images[:, None]})
    if np.abs(scores[:, 1] - network.scores(images)).max() > MAX_DISAGREEMENT:
        raise StillwatchError("The ONNX graph does not agree with the network that was trained.")
    return written


def _channels(graph: _Graph, network: Network) -> str:
    centred, hidden = graph.add("Sub", "images", network.mean), graph.add("IsNaN", "images")
    zero, one = np.float32(0), np.float32(1)
    total, share = (
        graph.add("ReduceMean", graph.add("Where", hidden, zero, shown), axes=[2])
        for shown in (centred, one)
    )
    levels = graph.add("Div", total, share)
    shape = graph.add("Where", hidden, zero, graph.add("Sub", centred, levels))
    level = graph.add("Where", hidden, graph.add("ReduceMean", levels, axes=[3]), levels)
    return graph.add("Div", graph.add("Concat", shape, level, axis=1), network.sds)


def _layer(graph: _Graph, layer: nn.Module, flow: str) -> str:
    match layer:
        case nn.Conv2d():
            return graph.add("Conv", flow, layer.weight, layer.bias, pads=[1, 1, 1, 1])
        case nn.MaxPool2d():
            return graph.add("MaxPool", flow, kernel_shape=[2, 2], strides=[2, 2])
        case nn.BatchNorm2d():
            learned = layer.weight, layer.bias, layer.running_mean, layer.running_var
            return graph.add("BatchNormalization", flow, *learned, epsilon=layer.eps)
    assert isinstance(layer, nn.ReLU)
    return graph.add("Relu", flow)


def _serialised(graph: _Graph) -> bytes:
    shapes = {"images": [1, ROWS, COLUMNS], "probabilities": [2], LOG_ODDS: []}
    given, *outputs = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["windows", *shape])
        for name, shape in shapes.items()
    )
    model = helper.make_model(
        helper.make_graph(graph.nodes, "spectrogram", [given], outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    helper.set_model_props(model, {INPUTS_KEY: json.dumps(INPUTS)})
    return bytes(model.SerializeToString())
