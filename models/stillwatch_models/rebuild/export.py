"""From a fitted scikit-learn classifier to an ONNX graph that is shown to agree with it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from skl2onnx import to_onnx

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import INPUTS_KEY, open_session

TOLERANCE = 1e-5
_OPSETS = {"": 17, "ai.onnx.ml": 3}  # fixed, so that a newer exporter suits an older runtime


def export(classifier: Any, name: str, inputs: Sequence[str], rows: Floats) -> tuple[bytes, float]:
    """Return the graph, and the most that it differs from `classifier` on `rows`."""
    model = to_onnx(classifier, rows[:1], name, options={"zipmap": False}, target_opset=_OPSETS)
    model.metadata_props.add(key=INPUTS_KEY, value=json.dumps(list(inputs)))
    # The exporter lists these in the order of a set, which would change the checksum on each run.
    model.opset_import.sort(key=lambda opset: opset.domain)
    graph: bytes = model.SerializeToString()
    (exported,) = open_session(graph).run(["probabilities"], {"X": rows})
    difference = float(np.abs(exported - classifier.predict_proba(rows)).max())
    if not difference <= TOLERANCE:
        raise StillwatchError(
            f"The exported {name} model differs from the trained one by {difference:.1e}, "
            f"over the limit of {TOLERANCE:.0e}. Nothing was written."
        )
    return graph, difference
