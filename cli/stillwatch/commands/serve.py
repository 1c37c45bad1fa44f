"""`stillwatch serve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, start_logging

if TYPE_CHECKING:
    from stillwatch_edge.service import Service


def serve(
    mqtt_port: options.MqttPort = None,
    http_port: options.HttpPort = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Use this broker, not the embedded one: mqtt://USER:PASSWORD@HOST:PORT.",
        ),
    ] = None,
    data: options.DataFolder = None,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C."""
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings
    from stillwatch_server import serving

    folder = DataFolder.find(data)
    settings = load_settings(folder, mqtt_port=mqtt_port, http_port=http_port, broker=broker)
    start_logging()
    serving.serve(folder, settings, _announce)
    chatter.print("Stillwatch has stopped.")


async def _announce(service: "Service", url: str) -> None:
    chatter.print(f"Stillwatch takes frames at {service.broker}, and answers at {url}.")
    chatter.print(f"Its data is in {service.folder.root}. Stop it with Ctrl-C.")
