"""`stillwatch watch`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, progress_bar

if TYPE_CHECKING:
    from stillwatch_bridge.ble.banglejs_setup import Step

watch = typer.Typer(help="Put the Stillwatch app on a Bangle.js 2.", no_args_is_help=True)


@watch.command()
def install(
    address: Annotated[
        str | None, typer.Option(help="The watch's address. Needed if several are near.")
    ] = None,
    data: options.DataFolder = None,
) -> None:
    """Install or update the app. Samples that wait on the watch are kept."""
    from stillwatch_bridge.ble.banglejs_setup import install_steps

    address = _run("Installing", install_steps(), address, data)
    chatter.print(f"The app runs on {address}, and records from now on.")
    chatter.print(f"Next: `stillwatch enroll --address {address} --wearer ...`.")
    chatter.print("Set a passkey or whitelist on the watch, or anyone in range can read it.")


@watch.command()
def remove(
    address: Annotated[str, typer.Option(help="The watch's address.")],
    data: options.DataFolder = None,
) -> None:
    """Erase the app, and any samples that it has not yet handed over."""
    from stillwatch_bridge.ble.banglejs_setup import removal_steps

    address = _run("Removing", removal_steps(), address, data)
    chatter.print(f"The app and its samples are gone from {address}.")


def _run(doing: str, steps: list["Step"], address: str | None, data: Path | None) -> str:
    import asyncio

    from stillwatch_edge.bluetooth.radio import Radio
    from stillwatch_edge.bluetooth.watch_setup import only_watch_near, run_steps
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings
    from stillwatch_edge.store.bluetooth import parse_address

    async def find_and_run() -> str:
        radio = Radio(load_settings(DataFolder.find(data)).bluetooth_adapter)
        target = await only_watch_near(radio) if address is None else parse_address(address)
        with progress_bar(doing) as progress:
            await run_steps(radio, target, steps, progress)
        return target

    return asyncio.run(find_and_run())
