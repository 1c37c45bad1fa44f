"""`stillwatch replay`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json, progress_bar
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_bridge.files import Recording
    from stillwatch_bridge.samples import Samples

_FAST_FRAME_S = 10


def replay(
    file: options.RecordingFile,
    tz: options.Zone = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="Play at N times real time, not at once.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Score with this model folder.")
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Send it to a gateway as a device would: mqtt://DEVICE:PASSWORD@HOST:PORT.",
        ),
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="With --publish: the device, if it is not the login's name.")
    ] = None,
    date_order: options.DateOrder = None,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Run a recording through the pipeline. Nothing is stored."""
    from stillwatch_bridge.files import open_recording

    if speed is not None and not 0 < speed < math.inf:
        raise BadInput(f"--speed must be above 0, not {speed:g}. Leave it out for full speed.")
    if publish and model:
        raise BadInput("--model does not go with --publish: the gateway uses its own models.")
    recording = open_recording(file, tz=tz, date_order=date_order)
    if publish:
        _publish(recording, publish, device, speed, json)
    else:
        _score(recording, model, speed, json, data)
    for warning in recording.warnings:
        chatter.print(f"Note: {warning}")


def _score(
    recording: "Recording", model: Path | None, speed: float | None, json: bool, data: Path | None
) -> None:
    from stillwatch.api import Pipeline
    from stillwatch.replaying import Pace, final_records
    from stillwatch.timeline_view import TimelineView
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.settings import load_settings

    prompts = load_settings(DataFolder.find(data)).prompts
    pipeline = Pipeline(recording.zone, model=model, prompts=prompts)
    chunks = recording.samples() if json else _with_progress(recording, "Scoring")
    records = Pace(speed).records(final_records(pipeline, chunks))
    if json:
        for record in records:
            print_json(record.as_dict())
        return
    view = TimelineView(out)
    for record in records:
        view.show(record)
    view.show_key()
    out.print(f"The sensor is {pipeline.calibration}.")


def _publish(
    recording: "Recording", url: str, device: str | None, speed: float | None, json: bool
) -> None:
    from stillwatch.replaying import Pace
    from stillwatch_bridge.frame import cut_for_frames
    from stillwatch_bridge.samples import SECOND_NS
    from stillwatch_edge.mqtt.address import BrokerAddress
    from stillwatch_edge.mqtt.publisher import Publisher

    pace, frame_s = Pace(speed), min(max(speed or math.inf, 1), _FAST_FRAME_S)
    with Publisher(BrokerAddress.parse(url), device) as publisher:
        for piece in cut_for_frames(_with_progress(recording, "Sending"), frame_s):
            pace.wait_until(int(piece.t_ns[-1]) / SECOND_NS)
            publisher.send(piece)
        publisher.wait_until_acknowledged()
    if json:
        print_json({"device": publisher.device, "frames": publisher.frames_sent})
    else:
        out.print(f"The gateway has stored all {publisher.frames_sent} frames.")


def _with_progress(recording: "Recording", doing: str) -> Iterator["Samples"]:
    with progress_bar(doing) as show:
        for chunk in recording.samples():
            yield chunk
            show(recording.progress)
