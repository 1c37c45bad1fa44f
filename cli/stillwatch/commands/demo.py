"""`stillwatch demo`."""

import logging
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import out, start_logging
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_edge.intake.intake import Outcome
    from stillwatch_edge.service import Service
    from stillwatch_server.serving import Companion


def demo(
    school: Annotated[
        bool, typer.Option("--school", help="Show a screening morning, with a simulated class.")
    ] = False,
    mqtt_port: options.MqttPort = None,
    http_port: options.HttpPort = None,
    data: options.DataFolder = None,
) -> None:
    """Run the real broker and gateway on loopback, with simulated children on a fast clock."""
    # The gateway takes the signals over once it runs. Until then there is nothing to drain.
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *_: sys.exit(0))

    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import Settings
    from stillwatch_server import serving

    play, clock_ns = _school_morning() if school else _family_afternoon()
    start_logging(logging.WARNING)
    with ExitStack() as stack:
        # Never the usual folder: simulated children must not mix with real ones.
        scratch = data or Path(stack.enter_context(tempfile.TemporaryDirectory("-stillwatch-demo")))
        folder = DataFolder.find(scratch)
        if folder.database.exists():
            raise BadInput(f"{folder.root} already holds data. Give the demo an empty folder.")
        ports = {"mqtt_port": mqtt_port or _free_port(), "http_port": http_port or _free_port()}
        serving.serve(folder, Settings.model_construct().model_copy(update=ports), play, clock_ns)


def _family_afternoon() -> tuple["Companion", Callable[[], int]]:
    from stillwatch_server.demo.run import MINUTES_PER_SECOND, Demo

    afternoon = Demo()

    async def play(service: "Service", url: str) -> None:
        out.print("Stillwatch demo. Both children are simulated, and a score is no diagnosis.")
        out.print(f"The gateway takes frames at {service.broker}, and answers at {url}.")
        link = await afternoon.prepare(service.gateway.store, url)
        out.print(f"\nOpen this link to sign in and see their two simulated weeks:\n  {link}\n")
        out.print(f"Their afternoon streams in now, {MINUTES_PER_SECOND} minutes a second.\n")
        service.gateway.listeners.append(_show_prompts)
        await afternoon.play(service, lambda now: _show_slots(service, now))
        out.print("\nThe afternoon is over. The pages stay up until you press Ctrl-C.")

    return play, afternoon.clock_ns


def _school_morning() -> tuple["Companion", Callable[[], int]]:
    import asyncio

    from stillwatch_server.school.collected import report_of
    from stillwatch_server.school.demo import SchoolDemo

    morning = SchoolDemo()

    async def play(service: "Service", url: str) -> None:
        store = service.gateway.store
        out.print("Stillwatch demo. The class is simulated, and a flag is no diagnosis.")
        screening, link = await asyncio.to_thread(morning.prepare, store, url)
        out.print(f"\nOpen this link to sign in and watch the live board:\n  {link}\n")
        out.print("The morning streams in now, in about a minute. The report fills from half way.")
        await morning.play(service)
        (result,) = (await asyncio.to_thread(report_of, store, screening)).classes
        out.print(f"\nThe morning is over: {result.summary}")
        out.print(f"The report is at {url}{screening.path}/report until you press Ctrl-C.")

    return play, morning.clock_ns


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _show_prompts(outcome: "Outcome") -> None:
    for wearer, prompt in outcome.prompts:
        out.print(f"{prompt.at:%H:%M}  Prompt for {wearer.name}: is this usual?", style="bold")
        out.print(f"       {prompt.reason}")


def _show_slots(service: "Service", now: datetime) -> None:
    from stillwatch_edge.store.records import read_records
    from stillwatch_edge.store.roster import all_wearers
    from stillwatch_models.records import SLOT_MINUTES, Slot

    if now.minute % SLOT_MINUTES:
        return
    with service.gateway.store.read() as connection:
        for wearer in all_wearers(connection):
            records = read_records(connection, wearer.id, now.date())
            slot = [record for record in records if isinstance(record, Slot)][-1]
            risk = "no score" if slot.risk is None else f"risk {slot.risk:.2f}"
            quiet = f"quiet for {slot.quiet_minutes} of the last {SLOT_MINUTES} min"
            out.print(f"{now:%H:%M}  {wearer.name:27} {quiet}, {risk}")
