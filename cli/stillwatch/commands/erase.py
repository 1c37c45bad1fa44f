"""`stillwatch erase`."""

import sys
from typing import Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter
from stillwatch_bridge.errors import BadInput, StillwatchError


def erase(
    wearer: Annotated[str, typer.Option(help="The child's name or pseudonym.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    data: options.DataFolder = None,
) -> None:
    """Erase a child and all their data, for good. This works while `serve` runs."""
    from stillwatch_edge import erasing
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.store.access_log import COMMAND_LINE
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import find_wearer
    from stillwatch_edge.uplink.status import uplink_status

    with Store.open(DataFolder.find(data), create=False) as store:
        with store.read() as connection:
            child = find_wearer(connection, wearer)
        if not yes and not sys.stdin.isatty():
            raise BadInput("Erasing cannot be undone. Add --yes to go ahead.")
        if not yes:
            typer.confirm(f"Erase {child.name} and all their data for good?", abort=True, err=True)
        erasing.erase(store, child, COMMAND_LINE)
        erasing.wipe_stopped_broker(store)
        if not erasing.finish_erasures(store):
            raise StillwatchError(
                "The child is deleted, but traces remain on the disk, which is full or in use. "
                "`stillwatch serve` will clear them as soon as it can."
            )
        with store.read() as connection:
            uplink = uplink_status(connection)
    chatter.print("The child and all their data are erased.")
    for aside in store.folder.set_aside():
        chatter.print(f"{aside}, which a restore left, may still hold them. Delete it.")
    if uplink and uplink.erasures:
        chatter.print(
            "The hub is told once `stillwatch serve` runs and reaches it. "
            "`stillwatch uplink status` shows whether it has been."
        )
