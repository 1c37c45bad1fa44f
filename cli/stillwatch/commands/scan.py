"""`stillwatch scan`."""

from dataclasses import asdict
from typing import Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json


def scan(
    seconds: Annotated[int, typer.Option(min=1, max=120, help="How long to listen.")] = 6,
    everything: Annotated[
        bool, typer.Option("--all", help="List devices of unknown kinds too.")
    ] = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """List the Bluetooth watches and sensors that are near."""
    import asyncio

    from stillwatch_edge.bluetooth.radio import Radio
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings

    radio = Radio(load_settings(DataFolder.find(data)).bluetooth_adapter)
    heard = asyncio.run(radio.scan(seconds))
    listed = [nearby for nearby in heard if nearby.kind or everything]
    for nearby in listed:
        if json:
            print_json(asdict(nearby))
        else:
            kind, name = nearby.kind or "unknown", nearby.name or ""
            out.print(f"{nearby.address}  {nearby.rssi_dbm:4} dBm  {kind:10} {name}")
    if not listed:
        others = f" --all lists the {len(heard)} of other kinds." if heard else ""
        chatter.print(
            "No watch or sensor was heard. Wake it, and disconnect it from any phone: "
            f"a connected device does not show.{others}"
        )
    elif not json:
        chatter.print("Next: `stillwatch enroll --address ADDRESS --wearer ...`.")
