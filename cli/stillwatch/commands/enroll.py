"""`stillwatch enroll`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_edge.store.enrolment import Credentials


def enroll(
    roster: Annotated[
        Path | None,
        typer.Argument(metavar="[ROSTER]", help="A table: wearer,device,tz,consent[,group]."),
    ] = None,
    wearer: Annotated[str | None, typer.Option(help="The child's name or pseudonym.")] = None,
    device: Annotated[str | None, typer.Option(help="A name for the device.")] = None,
    tz: options.Zone = None,
    consent: Annotated[
        str | None, typer.Option(help="Who agreed to the recording, and when.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="The child's class or other group.")] = None,
    relay: Annotated[
        str | None, typer.Option(metavar="NAME", help="Issue one login for all these devices.")
    ] = None,
    reassign: Annotated[
        bool, typer.Option("--reassign", help="Take the device from another wearer, from now on.")
    ] = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Register a device for a wearer, and print its login. Doing so again replaces the login."""
    from stillwatch_edge.enrolling import Entry, enrol, entries_of_roster
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.mqtt.broker import wait_for_logins
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import roster_revision

    flags = {"--wearer": wearer, "--device": device, "--tz": tz, "--consent": consent}
    if roster is not None:
        if wearer or device:
            raise BadInput("Give a roster, or --wearer and --device, but not both.")
        entries = entries_of_roster(roster, tz=tz, consent=consent, group=group)
    elif wearer is None or device is None or tz is None or consent is None:
        missing = ", ".join(flag for flag, value in flags.items() if value is None)
        raise BadInput(f"Missing {missing}. Give all of {', '.join(flags)}, or a roster.")
    else:
        entries = [Entry(wearer, device, tz, consent, group)]
    folder = DataFolder.find(data)
    with Store.open(folder) as store, store.write() as connection:
        issued = enrol(connection, entries, relay=relay, reassign=reassign)
        revision = roster_revision(connection)
    if not wait_for_logins(folder, revision):
        chatter.print("Note: the broker has not taken the new logins. Restart `stillwatch serve`.")
    _show(issued, json)


def _show(issued: list["Credentials"], json: bool) -> None:
    for credentials in issued:
        if json:
            print_json(asdict(credentials))
        else:
            out.print("".join(f"{name:9} {value}\n" for name, value in asdict(credentials).items()))
    if not json:
        chatter.print("Note the password now. Only its hash is kept.")
