"""Simulated wearers with a rhythm in their movement, and a network that listens for it."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_models.cards import INPUTS_KEY, Card, checksum, write_model
from stillwatch_models.spectrogram.images import COLUMNS, ROWS, Framing
from stillwatch_models.spectrogram.model import INPUTS, LOG_ODDS
from tests.support.days import ns

RHYTHM_HZ = 0.2
MORNING = "2026-03-02T09:00:00Z"
RATE_HZ = 10


def swaying(minutes, rhythm_g, *, hz=RHYTHM_HZ, start=MORNING, noise_g=0.03, seed=0):
    """Return samples of a wrist that jitters, and bobs up and down by `rhythm_g`."""
    t_s = np.arange(60 * minutes * RATE_HZ) / RATE_HZ
    xyz = np.random.default_rng(seed).normal(0, noise_g, (len(t_s), 3))
    xyz[:, 2] += 1 + rhythm_g * np.sin(2 * np.pi * hz * t_s)
    return Samples(regular_times(ns(start), len(t_s), RATE_HZ), xyz, RATE_HZ)


def write_listener(folder, framing=None, gain=6.0, **changes):
    """Write a model whose log-odds rise with the power at RHYTHM_HZ. It needs no training."""
    framing = framing or Framing(300)
    weights = np.zeros((1, ROWS, COLUMNS), np.float32)
    weights[:, round(RHYTHM_HZ * 2 * (ROWS - 1))] = gain / COLUMNS
    graph = _linear_graph(weights.ravel(), usual=3.0)
    card = {
        **{"name": "spectrogram", "role": "fragment", "span": "fragment", "summary": "A test's."},
        **{"inputs": INPUTS, "input_shape": (ROWS, COLUMNS), "performance": {}},
        "training_data": [dict.fromkeys(("name", "credit", "licence", "use"), "simulated")],
        "training": {
            "framing": asdict(framing) | {"night": list(framing.night)},
            "svm": {"slope": 4, "intercept": -2},
        },
        **{"limits": ["It hears one rhythm."], "sha256": checksum(graph)},
    }
    write_model(folder, graph, Card.model_validate(card | changes))
    return folder


def _linear_graph(weights, usual):
    onnx = pytest.importorskip("onnx")
    helper = onnx.helper
    constants = {"usual": usual, "zero": 0, "weights": weights}
    steps = [
        ("Flatten", ["images"], "flat"),
        ("Sub", ["flat", "usual"], "centred"),
        ("IsNaN", ["flat"], "hidden"),
        ("Where", ["hidden", "zero", "centred"], "filled"),
        ("MatMul", ["filled", "weights"], LOG_ODDS),
        ("Sigmoid", [LOG_ODDS], "probabilities"),
    ]
    shapes = {"images": ["n", 1, ROWS, COLUMNS], "probabilities": ["n"], LOG_ODDS: ["n"]}
    given, *outputs = (helper.make_tensor_value_info(n, 1, shape) for n, shape in shapes.items())
    nodes = [helper.make_node(operator, inputs, [output]) for operator, inputs, output in steps]
    values = [onnx.numpy_helper.from_array(np.float32(v), n) for n, v in constants.items()]
    graph = helper.make_graph(nodes, "listener", [given], outputs, values)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, {INPUTS_KEY: json.dumps(INPUTS)})
    return model.SerializeToString()
