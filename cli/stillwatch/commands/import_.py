"""`stillwatch import`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json, progress_bar
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_edge.importing import Imported
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import Wearer


def import_(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Recordings or folders.")],
    wearer: Annotated[str, typer.Option(help="Whose recordings they are.")],
    tz: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of the files' clock, if not the wearer's."),
    ] = None,
    consent: Annotated[
        str | None, typer.Option(help="With --tz, registers a new wearer: who agreed, and when.")
    ] = None,
    date_order: options.DateOrder = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Remove what this same command imported before.")
    ] = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Run recordings through the pipeline into the store. Importing twice changes nothing."""
    from stillwatch_bridge.zones import find_zone
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.importing import Importer
    from stillwatch_edge.settings import load_settings
    from stillwatch_edge.store.database import Store

    folder, tz = DataFolder.find(data), tz and str(find_zone(tz))
    limits, statuses = load_settings(folder).prompts, []
    with Store.open(folder) as store, progress_bar("Importing") as progress:
        owner = _wearer(store, wearer, tz, None if undo else consent)
        importer = Importer(store, owner, limits, file_tz=tz, date_order=date_order)
        for result in (importer.undo if undo else importer.run)(paths, progress):
            statuses.append(result.status)
            if json:
                print_json(asdict(result))
            _show(result, json)
    if failed := statuses.count("failed"):
        rest = ", and the others were" if {"imported", "already_imported"} & {*statuses} else ""
        raise BadInput(f"{failed} of {len(statuses)} files could not be imported{rest}.")
    if set(statuses) <= {"skipped"}:
        raise BadInput(f"There is no recording in {', '.join(map(str, paths))}. Check the path.")
    if undo and "undone" not in statuses:
        raise BadInput(
            f"None of these files is imported for {wearer!r}. Check --wearer and the path."
        )


def _wearer(store: "Store", name: str, tz: str | None, consent: str | None) -> "Wearer":
    from stillwatch_edge.store.enrolment import add_wearer
    from stillwatch_edge.store.roster import wearer_named

    with store.write() as connection:
        wearer = wearer_named(connection, name.strip())
        if wearer is None and tz and consent:
            wearer = add_wearer(connection, name, tz, consent)
    if wearer is None:
        raise BadInput(f"There is no wearer {name!r}. To register one, add --tz and --consent.")
    return wearer


def _show(result: "Imported", json: bool) -> None:
    if result.status == "failed":
        chatter.print(f"Not imported. {result.notes[0]}")
    elif not json:
        minutes = f", {result.minutes} minutes" if result.status in ("imported", "undone") else ""
        out.print(f"{result.file}: {result.status.replace('_', ' ')}{minutes}")
        for note in result.notes:
            out.print(f"  {note}")
