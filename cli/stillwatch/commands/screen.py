"""`stillwatch screen`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options, terminal
from stillwatch.terminal import chatter, print_json, progress_bar
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_models.classroom.results import ChildResult
    from stillwatch_server.school.reports import Report


def screen(
    roster: Annotated[
        Path, typer.Argument(metavar="ROSTER.csv", help="A table of wearer, file and class.")
    ],
    timetable: Annotated[
        Path, typer.Option(metavar="FILE", help="A table of start, end and kind.")
    ],
    tz: options.Zone = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A tree from `train --method classroom`.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the class report, each child's page and a CSV."),
    ] = None,
    pseudonyms: Annotated[
        Path | None,
        typer.Option(metavar="KEY.csv", help="Show no names, and write who is who to this file."),
    ] = None,
    date_order: options.DateOrder = None,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Screen a class's morning. A flag means "worth a conversation", and is no diagnosis."""
    from stillwatch_bridge.zones import find_zone
    from stillwatch_edge.folder import DataFolder
    from stillwatch_models.classroom import screening
    from stillwatch_models.classroom.model import load_classroom_model, shipped_model
    from stillwatch_models.classroom.roster import read_roster, refuse_shared_files
    from stillwatch_models.classroom.timetable import read_timetable
    from stillwatch_server.school import batch, reports

    zone = None if tz is None else find_zone(tz)
    pupils, periods = read_roster(roster), read_timetable(timetable, date_order=date_order)
    for group in dict.fromkeys(pupil.group for pupil in pupils):
        periods.of_class(group)
    refuse_shared_files(pupils, periods, str(roster))
    _check_outputs(out, pseudonyms, roster, timetable)
    chosen = load_classroom_model(model) if model else shipped_model()
    with progress_bar("Reading recordings") as show:
        folder = DataFolder.find(data)
        children = batch.read_children(pupils, periods, folder, zone, date_order, show)
    report = reports.Report("Screening", screening.screen(children, periods, chosen), chosen)
    if pseudonyms:
        key = reports.draw_pseudonyms([pupil.name for pupil in pupils])
        batch.write_key(pseudonyms, key)
        report = report.under(key)
    if out:
        batch.write_reports(report, out)
    (_print_records if json else _show)(report)
    if out:
        chatter.print(f"The report is {out / 'class.html'}")


def _check_outputs(out: Path | None, key: Path | None, *inputs: Path) -> None:
    from stillwatch_models.study.private_files import check_writable

    if key:
        check_writable(key.parent)
        if key.exists():
            raise BadInput(
                f"--pseudonyms {key} exists, and may be an earlier report's key. Name a new file."
            )
    if out:
        check_writable(out)
        if (table := out / "class.csv").exists() and any(map(table.samefile, inputs)):
            raise BadInput(f"--out {out} would overwrite {table}. Choose another folder.")


def _print_records(report: "Report") -> None:
    from stillwatch_models.classroom.results import child_record

    for child, among in sorted(report.children(), key=lambda pair: pair[0].pupil.line):
        print_json(child_record(child, among, report.model))
    for among in report.classes:
        for line in (among.summary, *(f"Warning: {warning}" for warning in among.warnings)):
            chatter.print(f"Class {among.name}: {line}" if among.name else line)


def _show(report: "Report") -> None:
    say = terminal.out.print
    if report.is_simulated:
        say("Simulated data.")
    for among in report.classes:
        say(f"Class {among.name}: {among.summary}" if among.name else among.summary, style="bold")
        width = max(len(child.pupil.name) for child in among.children) + 2
        say(f"{'':{width}}percentile  {'model':24}result")
        for child in among.in_order:
            say(f"{child.pupil.name:{width}}{_outcome(child)}".rstrip())
            for line in child.reasons if child.days else child.notes:
                say(f"    {line}")
        if agreement := among.agreement:
            same, children = agreement.same_outcome, agreement.children
            say(f"The second day gave the same outcome for {same} of {children} children.")
        notes = (note for child in among.screened for note in child.notes)
        for warning in dict.fromkeys((*among.warnings, *notes)):
            say(f"Warning: {warning}")
        say()
    card = report.model.card
    say(f"Model {card.versioned_name}. {card.summary} {card.limits[0]}")
    say('A flag means "worth a conversation". It is not a diagnosis.')


def _outcome(child: "ChildResult") -> str:
    if child.verdict is None:
        return child.reasons[0]
    percentile = f"{child.standing.percentile:.0f}" if child.standing else "-"
    return f"{percentile:>10}  {child.verdict.label:24}{'worth a conversation' * child.flag}"
