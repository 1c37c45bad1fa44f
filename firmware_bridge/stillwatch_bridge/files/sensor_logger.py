"""The Sensor Logger app's export: a CSV file for each sensor, alone or in a zip archive."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import tzinfo

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.axes import axis_choices
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.files.sample_table import SampleTable, find_axes_header
from stillwatch_bridge.files.time_column import named_time_places
from stillwatch_bridge.source import Source
from stillwatch_bridge.tables.bulk import Body
from stillwatch_bridge.tables.rows import read_rows
from stillwatch_bridge.tables.text import Text, squash

# A watch's and a phone's files can have the same columns, so here the app's names must decide.
_WATCH_FILES = ("wristmotion", "watchtotalacceleration", "watchaccelerometeruncalibrated")


class SensorLogger(SampleTable):
    format = "sensor-logger"

    def __init__(self, body: Body, hints: Hints, own_zone: tzinfo | None = None) -> None:
        super().__init__(body.text.source, hints)
        self._find_times(body, named_time_places(body.header), own_zone=own_zone)
        choices = axis_choices(body.header)
        self._find_signal([places for places in choices if len(places) == 6] or choices)
        if len(self._signal.places) == 3 and "watch" not in self.name.lower():
            self._notes.append("This may be the phone's sensor. The watch's is WristMotion.csv.")


def open_text(text: Text, hints: Hints) -> Recording | None:
    body = _find_body(text)
    return SensorLogger(body, hints) if body else None


def open_archive(archive: Source, members: Mapping[str, Source], hints: Hints) -> Recording | None:
    files = {squash(name.rpartition("/")[2]).removesuffix("csv"): m for name, m in members.items()}
    if len(files) < len(members):
        return None  # several exports in one archive
    for name in _WATCH_FILES:
        if name in files and (body := _find_body(Text(files[name]))) and body.first_rows():
            return SensorLogger(body, hints, _zone(files.get("metadata")))
    if any(_find_body(Text(member)) for member in members.values()):
        raise BadInput(
            f"{archive.name} is a Sensor Logger export with no wrist data, and the phone's own "
            "sensors cannot stand in for it. Record with the watch's Wrist Motion turned on."
        )
    return None


def _find_body(text: Text) -> Body | None:
    if not any("secondselapsed" in squash(line[:400]) for line in text.lines[:20]):
        return None
    return find_axes_header(text)


def _zone(metadata: Source | None) -> tzinfo | None:
    if metadata is not None:
        with suppress(BadInput):
            return read_rows(metadata.head, ["recording timezone"])[0].zone("recording timezone")
    return None
