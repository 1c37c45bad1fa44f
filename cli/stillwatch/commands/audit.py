"""`stillwatch audit`: how good a cohort's recordings are."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options, studying, terminal

if TYPE_CHECKING:
    from stillwatch_models.study.audit.summary import CohortAudit


def audit(
    cohort: studying.CohortPath,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR|PAGE.html", help="Write an HTML report with actograms."),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Good days in a row that a subject needs, if not 6."),
    ] = None,
    positive: studying.Positive = None,
    negative: studying.Negative = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    jobs: studying.Jobs = None,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Check the quality of a cohort's days, and find the best window of the day."""
    from importlib.util import find_spec

    from stillwatch_models.study.audit import page, summary
    from stillwatch_models.study.audit.search import RUN_DAYS
    from stillwatch_models.study.report import check_out

    if out:
        check_out(out)
    opened = studying.open_cohort(cohort, positive, negative, tz, date_order, data)
    # A table lists whom its author wants. OBF-Psychiatric comes with further groups.
    every_label = not (positive or negative or cohort.is_dir())
    # Running in parallel takes joblib, which comes only with the `train` extra.
    workers = studying.shown_workers(jobs if find_spec("joblib") else 1)
    found = summary.audit_cohort(opened, every_label, days or RUN_DAYS, workers)
    if json:
        terminal.print_json(found.as_dict())
    else:
        _show(found)
    if out:
        terminal.chatter.print(f"The report is {page.write_audit(found, out)}")


def _show(found: "CohortAudit") -> None:
    from stillwatch_models.study.audit.summary import listed

    result, show = found.audit, terminal.out.print
    show(f"Subjects       {listed(result.by_label(result.subjects))}")
    show(f"Complete days  {listed(result.complete_days())}")
    show(f"Best window    {result.best}, of {len(result.kept)} tried")
    show(f"\nThe front, and the subjects with {result.run_days} good days in a row:")
    for window in result.front:
        kept = listed(result.by_label(result.kept[window]))
        show(f"  {window}  {window.hours:2} h  {kept}{'  (best)' * (window == result.best)}")
    if found.left_out:
        show("\nLeft out:")
    for each in found.left_out:
        show(f"  {each.subject}: {each.reason}")
    for warning in found.warnings:
        show(f"Warning: {warning}")
