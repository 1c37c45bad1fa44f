"""`stillwatch serve`."""

import logging
import signal
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, start_logging
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_edge.service import Service

_LOOK_FOR_RESTORE_EVERY_S = 1

log = logging.getLogger("stillwatch.serve")


def serve(
    mqtt_port: options.MqttPort = None,
    http_port: options.HttpPort = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Use this broker, not the embedded one: mqtt://USER:PASSWORD@HOST:PORT. "
            "Put commas between the URLs of a cluster.",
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
    from stillwatch_edge.backup.restoring import finish_pending_restore
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings
    from stillwatch_server import serving

    folder = DataFolder.find(data)
    while True:
        for note in finish_pending_restore(folder):
            chatter.print(note)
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
        folder.create()
        run = _Run(logs_json=start_logging(key=folder.key(), log_format=settings.log_format))
        serving.serve(folder, settings, run.accompany)
        if not run.has_paused:
            break
    log.info("Stillwatch has stopped.")


@dataclass
class _Run:
    """One spell of serving, which a signal or a restore ends."""

    logs_json: bool
    has_paused: bool = False

    async def accompany(self, service: "Service", url: str) -> None:
        import asyncio

        await self._announce(service, url)
        while True:
            await asyncio.sleep(_LOOK_FOR_RESTORE_EVERY_S)
            if service.folder.pending_restore.exists():
                break
        log.info("A backup is being restored. The gateway drains, and then starts again.")
        self.has_paused = True
        signal.raise_signal(signal.SIGTERM)

    async def _announce(self, service: "Service", url: str) -> None:
        import asyncio

        from stillwatch_edge.network import broker_url
        from stillwatch_server.accounts.first_run import welcome

        # The set-up link is a secret, and no line of JSON.
        console, store = out if self.logs_json else chatter, service.gateway.store
        settings = service.gateway.settings
        lines = await asyncio.to_thread(welcome, store, settings, url, console.encoding)
        if self.logs_json:
            log.info("Stillwatch %s has started.", version("stillwatch"))
        console.print(f"Stillwatch takes frames at {broker_url(settings)}, and answers at {url}.")
        console.print(f"Its data is in {service.folder.root}. Stop it with Ctrl-C.")
        console.print("\n".join(lines))
