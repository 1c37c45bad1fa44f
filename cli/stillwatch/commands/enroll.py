"""`stillwatch enroll`."""

from dataclasses import asdict, replace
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
    address: Annotated[
        str | None, typer.Option(help="A Bluetooth device's address, from `stillwatch scan`.")
    ] = None,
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
    from stillwatch_edge.enrolling import Entry, enrol, entries_of_roster, name_for_address
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.mqtt.broker import wait_for_logins
    from stillwatch_edge.store.bluetooth import link_statuses, parse_address
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import roster_revision

    if address is None and device and device.count(":") == 5:
        device, address = None, device
    address = None if address is None else parse_address(address)
    named = address if device is None else device
    flags = {"--wearer": wearer, "--device": named, "--tz": tz, "--consent": consent}
    if roster is not None:
        if wearer or named:
            raise BadInput("Give a roster, or --wearer and --device, but not both.")
        entries = entries_of_roster(roster, tz=tz, consent=consent, group=group)
    elif wearer is None or named is None or tz is None or consent is None:
        missing = ", ".join(flag for flag, value in flags.items() if value is None)
        raise BadInput(f"Missing {missing}. Give all of {', '.join(flags)}, or a roster.")
    else:
        entries = [Entry(wearer, named, tz, consent, group, address=address)]
    folder = DataFolder.find(data)
    with Store.open(folder) as store, store.write() as connection:
        if address and device is None:
            entries = [replace(entries[0], device=name_for_address(connection, address))]
        issued = enrol(connection, entries, relay=relay, reassign=reassign)
        addresses = {name: link.address for name, link in link_statuses(connection).items()}
        revision = roster_revision(connection)
    if not wait_for_logins(folder, revision):
        chatter.print("Note: the broker has not taken the new logins. Restart `stillwatch serve`.")
    _show(issued, addresses, json)


def _show(issued: list["Credentials"], addresses: dict[str, str], json: bool) -> None:
    for credentials in issued:
        login, address = asdict(credentials), addresses.get(credentials.device)
        link = {"device": credentials.device, "address": address} if address else {}
        if json:
            print_json(login | link)
        else:
            out.print("".join(f"{name:9} {value}\n" for name, value in (link or login).items()))
    by_bluetooth = [credentials.device in addresses for credentials in issued]
    if not json and any(by_bluetooth):
        chatter.print("`stillwatch serve` connects to a Bluetooth device whenever it is near.")
    if not json and not all(by_bluetooth):
        chatter.print("Note the password now. Only its hash is kept.")
