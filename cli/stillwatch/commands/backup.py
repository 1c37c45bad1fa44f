"""`stillwatch backup`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.filesize import decimal

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json
from stillwatch_bridge.errors import BadInput


def backup(
    destination: Annotated[
        str, typer.Argument(metavar="PATH", help="A new file, or a folder for a dated one.")
    ],
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Keep this gateway's N newest in that folder."),
    ] = None,
    no_raw: Annotated[
        bool, typer.Option("--no-raw", help="Leave out raw frames that are already scored.")
    ] = False,
    as_json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Write all that a new machine needs into one checked file. This works while `serve` runs."""
    from stillwatch_edge.backup.making import make_backup, prune_backups
    from stillwatch_edge.folder import DataFolder

    target = Path(destination).expanduser()
    is_folder = target.is_dir() or destination.endswith("/")
    if keep and not is_folder:
        raise BadInput(f"--keep needs a folder, and {target} is none. End its name with a slash.")
    path = make_backup(DataFolder.find(data), target, is_folder=is_folder, raw=not no_raw)
    deleted = prune_backups(path, keep) if keep else []
    if as_json:
        print_json({"path": str(path), "bytes": path.stat().st_size, "deleted": len(deleted)})
        return
    out.print(str(path))
    chatter.print(
        f"The backup is written and checked: {decimal(path.stat().st_size)}. It holds "
        "children's data and the gateway's keys, unencrypted."
    )
    if deleted:
        chatter.print(f"Older backups deleted: {len(deleted)}.")
