"""Builds the shipped model: `python -m stillwatch_models.classroom.rebuild [--out DIR] [--seed N]`.

Table 3 of the paper gives a mean and an SD for each group. Shares and variances are positive and
skewed, so children are drawn from the log-normal curves that have those moments. The table gives no
correlations, and the features plainly measure much the same thing, so their log odds are averaged
and not added. That also lets a clipped sensor's missing features drop out.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from stillwatch_models.cards import (
    INPUTS_KEY,
    Card,
    Figure,
    Source,
    checksum,
    open_session,
    write_model,
)
from stillwatch_models.classroom import PAPER
from stillwatch_models.classroom.model import SHIPPED

Values = NDArray[np.float64]

# Mean and SD with ADHD, then without, in units of 1e-5. VLR1.0 is left out: it did not tell the
# groups apart (p = 0.084), and a calibration error of a hundredth of a g decides it.
TABLE_3 = {
    "whole.Vmean": (1939.74, 823.43, 580.70, 800.27),
    "whole.VHR1.8": (410.91, 228.21, 138.01, 203.95),
    "whole.VHR3.2": (51.56, 35.68, 13.48, 26.99),
    "whole.MHR3.2": (719.90, 354.94, 261.45, 294.69),
    "lessons.VLR0.6": (12.42, 9.68, 10.15, 15.33),
    "lessons.VLR0.7": (32.79, 21.16, 24.61, 33.52),
    "lessons.VLR0.8": (98.39, 80.98, 59.85, 69.66),
    "lessons.MHR1.6": (3745.62, 1596.46, 2046.78, 1627.28),
    "lessons.MHR2.0": (1882.28, 915.79, 906.76, 895.57),
}
_MOMENTS = np.array(list(TABLE_3.values())).T.reshape(2, 2, -1) * 1e-5
_DRAWS = 20_000
_ASSUMED_CORRELATION = 0.7  # it changes the measured AUC, and not the model
_RANGE_PERCENTILES = (0.5, 99.5)
_LIMITS = (
    "It rests on the published averages of ten children with ADHD and 132 without, aged 7 to 9, "
    "from one Korean school, who wore another device (LIG Nex1, 32 Hz).",
    "It has never been tested on a child. It compares a morning with two groups, flags nobody, "
    "and neither detects nor rules out ADHD.",
    "The score is not the chance of ADHD: it weighs both groups equally, and most children who "
    "lie nearer the ADHD group do not have ADHD.",
    "Other lessons, ages, wrists and sensors move a whole class up or down.",
)


def draw_children(rng: np.random.Generator, count: int) -> tuple[Values, NDArray[np.bool_]]:
    """Return simulated features of `count` children of each group, and who is of the first."""
    means, sds = _MOMENTS[:, 0, None], _MOMENTS[:, 1, None]
    variances = np.log1p((sds / means) ** 2)
    shared, own = rng.normal(size=(2, count, 1)), rng.normal(size=(2, count, len(TABLE_3)))
    z = np.sqrt(_ASSUMED_CORRELATION) * shared + np.sqrt(1 - _ASSUMED_CORRELATION) * own
    features = means * np.exp(z * np.sqrt(variances) - variances / 2)
    return features.reshape(2 * count, -1), np.arange(2 * count) < count


def build(folder: Path, seed: int = 0) -> Card:
    rng = np.random.default_rng(seed)
    features, labels = draw_children(rng, _DRAWS)
    fits = (LogisticRegression(tol=1e-8).fit(np.log(x)[:, None], labels) for x in features.T)
    # Rounded, so that another machine's last bits leave the checksum alone.
    slopes, intercepts = np.round([(fit.coef_[0, 0], fit.intercept_[0]) for fit in fits], 2).T
    limits = np.percentile(features, _RANGE_PERCENTILES, axis=0)
    lows, highs = ([float(f"{value:.2g}") for value in row] for row in limits)
    graph = _graph(slopes=slopes, intercepts=intercepts, lows=lows, highs=highs)
    fresh, labels = draw_children(rng, _DRAWS)
    (scores,) = open_session(graph).run(None, {"X": fresh.astype(np.float32)})
    auc = Figure(
        value=round(roc_auc_score(labels, scores[:, 0]), 2),
        measured_on="simulated children drawn from the same table, with an assumed correlation "
        f"of {_ASSUMED_CORRELATION} between features. It says nothing of real children",
    )
    means = _MOMENTS[:, 0].round(7).T.tolist()
    card = Card(
        name="classroom",
        role="screening",
        span="morning",
        summary="Says which of the two groups in Table 3 of Kam et al. 2010 a morning lies nearer.",
        inputs=tuple(TABLE_3),
        training_data=(
            Source(
                name="Table 3 of Kam et al. 2010",
                credit=PAPER,
                licence="published group statistics; no recording was used",
                use=f"the means and SDs from which {_DRAWS:,} children a group were simulated",
            ),
        ),
        training={
            "seed": seed,
            "groups": dict(zip(TABLE_3, means, strict=True)),
            "ranges": {name: [lows[at], highs[at]] for at, name in enumerate(TABLE_3)},
        },
        performance={"simulated_auc": auc},
        limits=_LIMITS,
        sha256=checksum(graph),
    )
    write_model(folder, graph, card)
    return card


def _graph(**constants: Values | list[float]) -> bytes:
    """Return the mean log odds of the inputs that are not NaN, as a score."""
    steps = [
        ("IsNaN", ["X"], "missing", {}),
        ("Where", ["missing", "lows", "X"], "filled", {}),
        ("Max", ["filled", "lows"], "floored", {}),
        ("Min", ["floored", "highs"], "held", {}),
        ("Log", ["held"], "logs", {}),
        ("Mul", ["logs", "slopes"], "scaled", {}),
        ("Add", ["scaled", "intercepts"], "odds", {}),
        ("Not", ["missing"], "present", {}),
        ("Cast", ["present"], "weights", {"to": TensorProto.FLOAT}),
        ("Mul", ["odds", "weights"], "counted", {}),
        ("ReduceMean", ["counted"], "total", {"axes": [1]}),
        ("ReduceMean", ["weights"], "share", {"axes": [1]}),
        ("Div", ["total", "share"], "logit", {}),
        ("Sigmoid", ["logit"], "probabilities", {}),
    ]
    graph = helper.make_graph(
        [helper.make_node(kind, inputs, [output], **more) for kind, inputs, output, more in steps],
        "classroom",
        [helper.make_tensor_value_info("X", TensorProto.FLOAT, [None, len(TABLE_3)])],
        [helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, [None, 1])],
        [numpy_helper.from_array(np.array(v, np.float32), name) for name, v in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    model.metadata_props.add(key=INPUTS_KEY, value=json.dumps(list(TABLE_3)))
    return bytes(model.SerializeToString())


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Build the classroom model from Kam's Table 3.")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="default: the shipped model")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must not be negative")
    print(build(options.out, options.seed).versioned_name)


if __name__ == "__main__":
    main()
