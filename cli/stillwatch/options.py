"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RecordingFile = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Zone = Annotated[
    str | None,
    typer.Option("--tz", metavar="ZONE", help="The wearer's time zone, such as America/Chicago."),
]
DataFolder = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="The data folder, in place of the usual one."),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="The order of day, month and year, for a file with dates such as 7-3-2016.",
    ),
]
MqttPort = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=65535, help="The embedded broker's port.")
]
HttpPort = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=65535, help="The web server's port.")
]
