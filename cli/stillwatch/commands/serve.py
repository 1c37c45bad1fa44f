"""`stillwatch serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, start_logging
from stillwatch_bridge.errors import BadInput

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
    lan: Annotated[
        bool, typer.Option("--lan", help="Let phones and devices on the network in, over TLS.")
    ] = False,
    cert: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --lan: your own certificate, as PEM."),
    ] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's key.")] = None,
    no_tls: Annotated[
        bool, typer.Option("--no-tls", help="With --lan: leave all traffic unencrypted.")
    ] = False,
    data: options.DataFolder = None,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C."""
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings
    from stillwatch_server import serving

    folder = DataFolder.find(data)
    settings = load_settings(
        folder,
        mqtt_port=mqtt_port,
        http_port=http_port,
        broker=broker,
        lan=lan or None,
        tls=False if no_tls else None,
        tls_cert=cert and cert.absolute(),
        tls_key=key and key.absolute(),
    )
    if (cert or key) and not settings.uses_tls:
        raise BadInput("--cert and --key are for TLS. Give --lan, and leave out --no-tls.")
    start_logging()
    serving.serve(folder, settings, _announce)
    chatter.print("Stillwatch has stopped.")


async def _announce(service: "Service", url: str) -> None:
    import asyncio

    from stillwatch_edge.network import broker_url
    from stillwatch_server.accounts.first_run import welcome

    settings = service.gateway.settings
    lines = await asyncio.to_thread(welcome, service.gateway.store, settings, url, chatter.encoding)
    chatter.print(f"Stillwatch takes frames at {broker_url(settings)}, and answers at {url}.")
    chatter.print(f"Its data is in {service.folder.root}. Stop it with Ctrl-C.")
    chatter.print("\n".join(lines))
