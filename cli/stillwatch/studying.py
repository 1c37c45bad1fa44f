"""What the commands that study a cohort share."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch.terminal import chatter, out, progress_bar
from stillwatch_models.study.methods import explaining_extras, method_names

if TYPE_CHECKING:
    from stillwatch_models.study.cohort import Cohort, StoredWearer
    from stillwatch_models.study.evaluation import Evaluation
    from stillwatch_models.study.method import Method
    from stillwatch_models.study.workers import Workers

CohortPath = Annotated[
    Path,
    typer.Argument(
        metavar="COHORT", help="A table of subject, label and file, or an OBF-Psychiatric folder."
    ),
]
MethodName = Annotated[
    str, typer.Option("--method", metavar="M", help=f"One of {', '.join(method_names())}.")
]
MethodOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--option", metavar="NAME=VALUE", help="A method's own setting. `--option help` lists them."
    ),
]
Positive = Annotated[
    list[str] | None,
    typer.Option("--positive", metavar="LABEL", help="The label of cases, if it is not adhd."),
]
Negative = Annotated[
    list[str] | None,
    typer.Option("--negative", metavar="LABEL", help="The label of controls, if not control."),
]
Quick = Annotated[
    bool, typer.Option("--quick", help="One model with a small search, under the same protocol.")
]
Seed = Annotated[
    int,
    typer.Option(metavar="N", min=0, max=2**31 - 1, help="The same seed gives the same result."),
]
Prevalence = Annotated[
    float, typer.Option(metavar="SHARE", help="The share of cases at which PPV and NPV are given.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=256, help="Processes; one a core by default.")
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither use nor keep cached features.")]


def open_cohort(
    path: Path,
    positive: Sequence[str] | None = None,
    negative: Sequence[str] | None = None,
    tz: str | None = None,
    date_order: str | None = None,
    data: Path | None = None,
) -> "Cohort":
    """Read a cohort. A subject without a file is a wearer in the data folder's store."""
    from stillwatch_models.study.loading import load_cohort

    def find_wearer(name: str) -> "StoredWearer":
        from stillwatch_edge.folder import DataFolder
        from stillwatch_edge.stored_cohort import find_stored

        return find_stored(DataFolder.find(data), name)

    return load_cohort(
        path,
        positive=positive or (),
        negative=negative or (),
        tz=tz,
        date_order=date_order,
        find_wearer=find_wearer,
    )


def evaluate_cohort(
    cohort: "Cohort",
    method: "Method",
    seed: int,
    prevalence: float,
    jobs: int | None,
    no_cache: bool,
    data: Path | None,
) -> "Evaluation":
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.study_cache import cache_folder
    from stillwatch_models.study.cache import FeatureCache
    from stillwatch_models.study.evaluation import evaluate

    cache = None if no_cache else FeatureCache(cache_folder(DataFolder.find(data)))
    with explaining_extras():
        workers = shown_workers(jobs)
        return evaluate(
            cohort, method, seed=seed, prevalence=prevalence, workers=workers, cache=cache
        )


def shown_workers(jobs: int | None) -> "Workers":
    """Return workers that show a bar in a terminal, and a line for each stage in a log."""
    from stillwatch_models.study.workers import Workers

    def progress(doing: str) -> AbstractContextManager[Callable[[float], None]]:
        if not chatter.is_terminal:
            chatter.print(f"{doing} ...")
        return progress_bar(doing)

    return Workers(jobs, progress)


def show_evaluation(evaluation: "Evaluation") -> None:
    from stillwatch_models.study import findings

    best, prevalence = evaluation.comparison[0], evaluation.study.prevalence
    out.print(f"{evaluation.method.name} on {evaluation.study.cohort.name}")
    out.print(findings.headline_sentence(evaluation))
    out.print(
        f"At a prevalence of {prevalence * 100:g}%: PPV {_figure(best['ppv'])}, "
        f"NPV {_figure(best['npv'])}. F1 {_figure(best['f1'])}, MCC {_figure(best['mcc'])}."
    )
    out.print(findings.permutation_sentence(evaluation))
    out.print("\nsubjects   AUC  95% interval  balanced  sensitivity  specificity  variant")
    for row in evaluation.comparison:
        out.print(
            f"{row['subjects']:8}  {row['auc']:.2f}  {row['auc_low']:.2f} to {row['auc_high']:.2f}"
            f"  {row['balanced_accuracy']:8.2f}  {row['sensitivity']:11.2f}"
            f"  {row['specificity']:11.2f}  {row['variant']}{' (OPTIMISTIC)' * row['optimistic']}"
        )
    out.print()
    for section in evaluation.own_sections:
        if section.verbatim:
            out.print(section.verbatim)
    _show_left_out(evaluation)
    for warning in evaluation.warnings:
        out.print(f"Warning: {warning}")
    out.print(findings.NO_DIAGNOSIS)


def _show_left_out(evaluation: "Evaluation") -> None:
    by_reason: dict[str, list[str]] = {}
    for each in evaluation.left_out:
        by_reason.setdefault(each.reason, []).append(each.subject)
    for reason, names in by_reason.items():
        out.print(f"Left out ({reason}): {', '.join(names)}")


def _figure(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.2f}"
