"""The headline model, fitted on everyone, with what a gateway needs to know of it."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from stillwatch_bridge.samples import Floats
from stillwatch_models.cards import MAX_DRIVERS
from stillwatch_models.scoring import REFERENCE_PERCENTILES
from stillwatch_models.study.method import Export, Study
from stillwatch_models.study.methods.quiet_context import days
from stillwatch_models.study.methods.quiet_context.classifiers import importances
from stillwatch_models.study.methods.quiet_context.forest import LightForest
from stillwatch_models.study.methods.quiet_context.graph import OUTPUT, to_graph
from stillwatch_models.study.methods.quiet_context.learning import Learner, fit_choice
from stillwatch_models.study.slots import Slots
from stillwatch_models.study.variants import Result, Variant
from stillwatch_models.windows import SLOT_FEATURE_NAMES

_LIMITS = (
    "It was trained and evaluated on whole days. Live, it scores the trailing half hour, which "
    "varies more than a day does.",
    "Its features belong to the watch's axes and sampling rate: use the kind of watch, and the "
    "wrist, that the cohort used.",
    "Its reference is the quiet half hours of the cohort's controls.",
)


def export_model(
    learner: Learner,
    study: Study,
    headline: Variant,
    result: Result,
    slots: Mapping[str, Slots],
    *,
    is_as_live: bool,
) -> Export:
    """`is_as_live` says whether the headline's filter is the one that a gateway applies."""
    other_filter = (
        f"It was trained and evaluated with {headline.name}, but a gateway scores detected quiet "
        "time. Its figures may not hold there."
    )
    data, labels = list(headline.data.values()), study.labels(headline.data)
    kind = learner.classifiers[0]
    choice = learner.search(kind, data, labels, study.seed)
    if kind.make is LightForest:  # the converter knows only scikit-learn's own
        kind = dataclasses.replace(kind, make=RandomForestClassifier)
    model = fit_choice(kind, choice, data, labels, study.seed)
    half_hours = [_half_hours(slots[subject]) for subject in headline.data]
    graph, difference = to_graph(model, np.concatenate(data + half_hours))
    ranked = model.choice.columns[np.argsort(-importances(model.classifier), kind="stable")]
    features = [SLOT_FEATURE_NAMES[column] for column in ranked]
    controls = np.concatenate([rows for rows, case in zip(data, labels, strict=True) if not case])
    positive, negative = ("/".join(side) for side in (study.cohort.positive, study.cohort.negative))
    card = {
        "role": "risk",
        "span": "slot",
        "summary": (
            f"How much the movement in quiet time is like that of the {positive} subjects of "
            f"{study.cohort.name} (1) and not of its {negative} subjects (0)."
        ),
        "inputs": SLOT_FEATURE_NAMES,
        "output": OUTPUT,
        "drivers": features[:MAX_DRIVERS],
        # A mean, since a median would be one child's own values.
        "typical_inputs": model.filler.fill(controls).mean(axis=0, dtype=np.float64).tolist(),
        "reference": _reference(study, headline, result, slots),
        "limits": _LIMITS if is_as_live else (other_filter, *_LIMITS),
        "training": {
            "classifier": kind.name,
            "settings": model.choice.settings,
            "features": features,
        }
        | {"days": sum(map(len, data)), "onnx_difference": difference},
    }
    return Export(graph, card)


def _half_hours(slots: Slots) -> Floats:
    return slots.quiet_features[days.is_detected_quiet(slots)]


def _reference(
    study: Study, headline: Variant, result: Result, slots: Mapping[str, Slots]
) -> dict[int, float]:
    """Score each control with the model that had not seen them: the final one flatters them."""
    scores = []
    for fold in result.folds:
        for name in fold.tested:
            if not study.cohort.is_positive(study.subjects[name]):
                rows = _half_hours(slots[name])
                scores.append(
                    fold.model.first.score_rows(rows if len(rows) else headline.data[name])
                )
    weights = np.concatenate([np.full(len(each), 1 / len(each)) for each in scores])
    values = np.percentile(
        np.concatenate(scores), REFERENCE_PERCENTILES, weights=weights, method="inverted_cdf"
    )
    return dict(
        zip(REFERENCE_PERCENTILES, values.clip(0.001, 0.999).round(3).tolist(), strict=True)
    )
