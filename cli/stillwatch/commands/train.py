"""`stillwatch train`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from stillwatch import options, studying, terminal
from stillwatch_models.study import USUAL_PREVALENCE
from stillwatch_models.study.methods import explaining_extras, find_method


def train(
    cohort: studying.CohortPath,
    method: studying.MethodName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The model folder to write.")],
    quick: studying.Quick = False,
    seed: studying.Seed = 0,
    report: Annotated[
        Path | None,
        typer.Option(metavar="DIR|PAGE.html", help="Also write the evaluation's report."),
    ] = None,
    positive: studying.Positive = None,
    negative: studying.Negative = None,
    prevalence: studying.Prevalence = USUAL_PREVALENCE,
    option: studying.MethodOptions = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    jobs: studying.Jobs = None,
    no_cache: studying.NoCache = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Evaluate a method, then fit it on the whole cohort: ONNX, and a card with the result."""
    from stillwatch_models.study import findings, training
    from stillwatch_models.study.report import check_out

    chosen = find_method(method, quick=quick, options=option or ())
    training.check_model_folder(out, chosen)
    if report:
        check_out(report)
    opened = studying.open_cohort(cohort, positive, negative, tz, date_order, data)
    found = studying.evaluate_cohort(opened, chosen, seed, prevalence, jobs, no_cache, data)
    with explaining_extras():
        cards = training.train(found, out)
    if json:
        names = [card.versioned_name for card in cards]
        terminal.print_json(found.as_dict() | {"folder": str(out), "models": names})
    else:
        studying.show_evaluation(found)
        terminal.out.print(f"\nThe model is in {out}.")
        if any(card.role == "risk" for card in cards):
            terminal.out.print(f"To run it live: stillwatch models install {shlex.quote(str(out))}")
    if report:
        terminal.chatter.print(f"The report is {findings.write_findings(found, report)}")
