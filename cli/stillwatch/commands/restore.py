"""`stillwatch restore`."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from stillwatch import options
from stillwatch.terminal import out, print_json


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Set the folder's present data aside. It is kept.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Only check that the file is whole.")
    ] = False,
    as_json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Restore a backup. A running gateway drains, and goes on with the restored data."""
    from stillwatch_edge.backup.restoring import check_backup, restore_backup
    from stillwatch_edge.folder import DataFolder

    if check:
        result: dict[str, object] = {"created": (made := _moment(check_backup(file).created_s))}
        lines = [f"The backup of {made} is whole."]
    else:
        folder = DataFolder.find(data)
        done = restore_backup(folder, file, replace=replace)
        made, aside = _moment(done.created_s), done.aside and str(done.aside)
        result = {"created": made, "children": done.children, "aside": aside, "notes": done.notes}
        lines = [f"The backup of {made} is restored in {folder.root}. Children: {done.children}."]
        lines += done.notes
        if aside:
            lines.append(f"What was there is in {aside}. Delete it once all is well.")
    if as_json:
        print_json(result)
    else:
        out.print("\n".join(lines))


def _moment(at_s: int) -> str:
    return dt.datetime.fromtimestamp(at_s, dt.UTC).astimezone().isoformat()
