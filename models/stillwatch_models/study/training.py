"""Writes a model folder: each graph of a method, with a card that holds its evaluation."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stillwatch_bridge.errors import BadInput
from stillwatch_models.cards import Card, Figure, Source, checksum, load_model
from stillwatch_models.study.evaluation import Evaluation
from stillwatch_models.study.findings import NO_DIAGNOSIS
from stillwatch_models.study.method import Export, Method
from stillwatch_models.study.private_files import check_writable, write_private
from stillwatch_models.study.sections import plain_data

_ONE_COHORT = (
    "It was tested on held-out subjects of one cohort. Other children, places, watches and ways "
    "of wearing them can give other results."
)
_FIGURES = (
    *("auc", "auc_low", "auc_high", "balanced_accuracy"),
    *("sensitivity", "specificity", "precision", "f1", "mcc", "brier"),
)


def check_model_folder(folder: Path, method: Method) -> None:
    """Refuse a folder that cannot be written, or that holds another method's model."""
    check_writable(folder)
    for path in folder.glob("[!.]*.onnx"):
        if not path.name.startswith(method.name):
            raise BadInput(f"{folder} already holds {path.name}. Give --out a folder of its own.")


def train(evaluation: Evaluation, folder: Path) -> list[Card]:
    """Fit the evaluated headline on all its subjects, and write it. No card names a subject."""
    method = evaluation.method
    exports = list(method.export(evaluation.study, evaluation.headline, evaluation.results[0]))
    cards = [_card(export, evaluation) for export in exports]
    for export, card in zip(exports, cards, strict=True):
        graph = folder / f"{card.name}.onnx"
        write_private(graph, export.graph)
        write_private(graph.with_suffix(".json"), f"{card.model_dump_json(indent=2)}\n".encode())
        for name, text in export.files.items():
            write_private(folder / name, text.encode())
        load_model(graph)
    return cards


def _card(export: Export, evaluation: Evaluation) -> Card:
    method, cohort, own = evaluation.method, evaluation.study.cohort, export.card
    measured: dict[str, Any] = plain_data(evaluation.comparison[0])
    classes = (
        f"{measured['positives']} {'/'.join(cohort.positive)} and "
        f"{measured['negatives']} {'/'.join(cohort.negative)} subjects"
    )
    source = Source(
        name=cohort.name,
        credit=cohort.credit or "the cohort of whoever trained this model",
        licence=cohort.licence or "not stated: the subjects' consent decides who may have it",
        use=f"training and evaluation, on {classes}",
    )
    on = f"{classes}, each held out; {measured['variant']}"
    training = {"paper": method.paper, **own.get("training", {})}
    shared = {
        "training_data": [source],
        "training": plain_data(training | {"evaluation": evaluation.summary()}),
        "performance": {
            name: Figure(value=measured[name], measured_on=on)
            for name in _FIGURES
            if measured[name] is not None
        },
        "limits": [NO_DIAGNOSIS, _ONE_COHORT, *own.get("limits", ()), *_warnings(evaluation)],
        "sha256": checksum(export.graph),
    }
    return Card.model_validate({"name": method.name, **own, **shared})


def _warnings(evaluation: Evaluation) -> Iterator[str]:
    """A card travels to other people's gateways, so a warning that names a subject stays behind."""
    names = [s.name for s in evaluation.study.cohort.subjects if not s.name.isdecimal()]
    for warning in evaluation.warnings:
        is_own = warning in evaluation.study.warnings
        if not (is_own and any(re.search(rf"(?<!\w){re.escape(n)}(?!\w)", warning) for n in names)):
            yield warning
