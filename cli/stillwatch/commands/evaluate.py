"""`stillwatch evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from stillwatch import options, studying
from stillwatch.terminal import chatter, print_json
from stillwatch_models.study import USUAL_PREVALENCE
from stillwatch_models.study.methods import find_method


def evaluate(
    cohort: studying.CohortPath,
    method: studying.MethodName,
    quick: studying.Quick = False,
    seed: studying.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR|PAGE.html", help="Write an HTML report, and its tables as CSV."),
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
    """Test a method on a labelled cohort, each subject by a model that has not seen them."""
    from stillwatch_models.study import findings, report

    chosen = find_method(method, quick=quick, options=option or ())
    if out:
        report.check_out(out)
    opened = studying.open_cohort(cohort, positive, negative, tz, date_order, data)
    found = studying.evaluate_cohort(opened, chosen, seed, prevalence, jobs, no_cache, data)
    if json:
        print_json(found.as_dict())
    else:
        studying.show_evaluation(found)
    if out:
        chatter.print(f"The report is {findings.write_findings(found, out)}")
