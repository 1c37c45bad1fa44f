"""Train both models, measure them, and write them with their cards."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import Card, Figure, checksum, write_model
from stillwatch_models.gait import GAIT_INPUTS
from stillwatch_models.rebuild import wording
from stillwatch_models.rebuild.context import fit_context, make_examples
from stillwatch_models.rebuild.evaluation import FOLDS, cross_validate, reference_rows
from stillwatch_models.rebuild.export import export
from stillwatch_models.rebuild.figures import context_figures, risk_figures
from stillwatch_models.rebuild.recordings import Bout
from stillwatch_models.rebuild.risk import WEIGHTS, fit_risk
from stillwatch_models.restlessness import RESTLESSNESS_INPUTS
from stillwatch_models.scoring import REFERENCE_PERCENTILES


def build(bouts: Sequence[Bout], out: Path, seed: int, report: Callable[[str], None]) -> list[Card]:
    """Write both models to `out`, once both have passed their checks, and return their cards."""
    report("Drawing training windows")
    examples = make_examples(bouts, np.random.default_rng([seed, 0]))
    scores = cross_validate(bouts, examples, seed, report)
    report("Training on everyone")
    context = fit_context(examples, seed)
    reference = reference_rows(bouts, context)
    training = {"seed": seed, "evaluation": f"{FOLDS}-fold cross-validation by subject"}
    models = [
        _context_model(context, examples.rows, context_figures(scores), training),
        _risk_model(fit_risk(reference), reference, risk_figures(scores), training),
    ]
    for graph, card in models:
        write_model(out, graph, card)
    return [card for _, card in models]


def _context_model(
    context: Any, rows: Floats, figures: dict[str, Figure], training: dict[str, Any]
) -> tuple[bytes, Card]:
    graph, difference = export(context, "context", GAIT_INPUTS, rows)
    return graph, Card(
        name="context",
        role="context",
        span="minute",
        summary=wording.CONTEXT_SUMMARY,
        inputs=GAIT_INPUTS,
        training_data=wording.SOURCES,
        training=training | {"windows": len(rows)},
        performance=figures | _export_figure(difference),
        limits=wording.CONTEXT_LIMITS,
        sha256=checksum(graph),
    )


def _risk_model(
    risk: Any, rows: Floats, figures: dict[str, Figure], training: dict[str, Any]
) -> tuple[bytes, Card]:
    graph, difference = export(risk, "restlessness", RESTLESSNESS_INPUTS, rows)
    risks = risk.predict_proba(rows)[:, 1]
    return graph, Card(
        name="restlessness",
        role="risk",
        span="minute",
        summary=wording.RISK_SUMMARY,
        inputs=RESTLESSNESS_INPUTS,
        training_data=wording.SOURCES,
        training=training | {"minutes": len(rows), "weights": {**WEIGHTS}},
        performance=figures | _export_figure(difference),
        limits=wording.RISK_LIMITS,
        reference={p: round(float(np.percentile(risks, p)), 4) for p in REFERENCE_PERCENTILES},
        typical_inputs=tuple(round(float(value), 4) for value in np.median(rows, axis=0)),
        sha256=checksum(graph),
    )


def _export_figure(difference: float) -> dict[str, Figure]:
    what = "the largest difference between ONNX and scikit-learn, over every training row"
    return {"export_difference": Figure(value=float(f"{difference:.1e}"), measured_on=what)}
