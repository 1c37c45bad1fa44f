"""`stillwatch report`."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, progress_bar
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_bridge.files import Recording
    from stillwatch_bridge.samples import Samples
    from stillwatch_edge.folder import DataFolder
    from stillwatch_server.clinic.child import ChildRecords
    from stillwatch_server.clinic.report import ReportQuery


def report(
    out: Annotated[Path, typer.Option(metavar="PAGE.html", help="The file to write.")],
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A recording.")] = None,
    wearer: Annotated[
        str | None, typer.Option(metavar="W", help="Report on a stored wearer, in place of FILE.")
    ] = None,
    tz: options.Zone = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The heading.")] = None,
    first: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day, such as 2026-03-02.")
    ] = None,
    last: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day. By default, the newest.")
    ] = None,
    compare: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Compare the days before this one with the rest."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Score FILE with this model folder.")
    ] = None,
    date_order: options.DateOrder = None,
    data: options.DataFolder = None,
) -> None:
    """Write the clinician's report: one HTML file that needs no network, and prints well."""
    from stillwatch_bridge.files import open_recording
    from stillwatch_edge.folder import DataFolder, open_private

    if (file is None) == (wearer is None):
        raise BadInput("Give either a recording FILE or --wearer, to say what to report on.")
    if wearer is not None and (tz or model or date_order):
        raise BadInput("--tz, --model and --date-order go with a recording, not with --wearer.")
    folder = DataFolder.find(data)
    _check_out(out, file or folder.database)
    query = _query(title=title and _as_text(title), first=first, last=last, compare=compare)
    if file:
        recording = open_recording(file, tz=tz, date_order=date_order)
        html = _of_recording(recording, _as_text(file.name), model, folder, query)
    else:
        html = _of_wearer(folder, wearer or "", query)
    with open_private(out, "w") as page:
        page.write(html)
    chatter.print(f"Wrote {_as_text(str(out))}. Open it in a browser to read or print it.")


def _query(**flags: str | None) -> "ReportQuery":
    from pydantic import ValidationError

    from stillwatch_server.clinic.filters import problems
    from stillwatch_server.clinic.report import ReportQuery

    try:
        return ReportQuery.model_validate(flags)
    except ValidationError as error:
        name, problem = next(iter(problems(error).items()))
        raise BadInput(f"--{name}: {problem}") from None


def _check_out(out: Path, source: Path) -> None:
    """Refuse now what would otherwise fail, or do harm, after all the scoring."""
    if out.is_dir() or not out.parent.is_dir():
        cause = "is a folder" if out.is_dir() else "is in a folder that does not exist"
        raise BadInput(f"--out {out} {cause}. Name a file, such as report.html.")
    if out.exists() and source.exists() and out.samefile(source):
        raise BadInput(f"--out {out} would overwrite the data itself. Name another file.")


def _of_wearer(folder: "DataFolder", name: str, query: "ReportQuery") -> str:
    from stillwatch_edge.installed import known_cards
    from stillwatch_edge.store.access_log import COMMAND_LINE, log_access
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import find_wearer
    from stillwatch_server.clinic.child import ChildRecords
    from stillwatch_server.clinic.report import render_report

    with Store.open(folder, create=False) as store:
        with store.read() as connection:
            wearer = find_wearer(connection, name)
            html = render_report(
                ChildRecords(connection, wearer, known_cards(folder, connection)), query
            )
        with store.write() as connection:
            log_access(connection, COMMAND_LINE, "exported", "Report", wearer.id)
    return html


def _of_recording(
    recording: "Recording",
    name: str,
    model: Path | None,
    folder: "DataFolder",
    query: "ReportQuery",
) -> str:
    from stillwatch.api import Pipeline
    from stillwatch.replaying import final_records
    from stillwatch_edge.settings import load_settings
    from stillwatch_models.scoring import load_models
    from stillwatch_server.clinic.in_memory import held_in_memory
    from stillwatch_server.clinic.report import render_report

    limits, models = load_settings(folder).prompts, load_models(*filter(None, [model]))
    pipeline = Pipeline(recording.zone, model=model, prompts=limits)
    records = final_records(pipeline, _with_progress(recording))
    with held_in_memory(name, recording.zone, records, models, limits) as child:
        notes = [_as_text(warning) for warning in recording.warnings]
        if not (query.first or query.last) and (last := _end_of_real_wear(child)):
            query = query.model_copy(update={"last": last})
            notes.append(f"No day after {last} has an hour of wear, so this report ends there.")
        for note in notes:
            chatter.print(f"Note: {note}")
        return render_report(child, query, notes)


def _end_of_real_wear(child: "ChildRecords") -> date | None:
    """Return a day to end on, if stray late samples would push the rest out of the report."""
    from stillwatch_edge.store import labelled
    from stillwatch_models.records import VALID_DAY_MINUTES
    from stillwatch_server.clinic.report import REPORT_DAYS

    days = labelled.rows_between(child.connection, labelled.days, child.wearer.id)
    worn = [day for day in days if day.worn_minutes >= VALID_DAY_MINUTES]
    worn = worn or [day for day in days if day.worn_minutes]
    if worn and worn[-1] is not days[-1] and (days[-1].date - worn[0].date).days >= REPORT_DAYS:
        last: date = worn[-1].date
        return last
    return None


def _with_progress(recording: "Recording") -> Iterator["Samples"]:
    with progress_bar("Scoring") as show:
        for chunk in recording.samples():
            yield chunk
            show(recording.progress)


def _as_text(argument: str) -> str:
    """An argument or a file's name may hold bytes that are not UTF-8."""
    return argument.encode(errors="replace").decode()
