"""The Sensor Logger app's export: a CSV file for each sensor, alone or zipped, or one JSON file."""

import re
from collections.abc import Iterator, Mapping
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
from stillwatch_bridge.tables.text import MAX_LINE_BYTES, Text, squash

# Only Wrist Motion has gravity beside acceleration. These have the same columns as the phone's
# files, so their names must decide.
_WATCH_FILES = ("watchtotalaccelerationcsv", "watchaccelerometeruncalibratedcsv")
_JSON_FIELDS = (
    *("time", "seconds_elapsed", "gravityX", "gravityY", "gravityZ"),
    *("accelerationX", "accelerationY", "accelerationZ"),
)
_JSON_PAIR = re.compile(rb'"(\w{1,40})"\s*:\s*"?([-+.\w]*)')


class SensorLogger(SampleTable):
    format = "sensor-logger"

    def __init__(self, body: Body, hints: Hints, own_zone: tzinfo | None = None) -> None:
        super().__init__(body.text.source, hints)
        self._find_times(body, named_time_places(body.header), own_zone=own_zone)
        self._find_signal(axis_choices(body.header))
        if len(self._signal.places) == 3 and "watch" not in self.name.lower():
            self.note("This may be the phone's sensor. The watch's is WristMotion.csv.")


def open_text(text: Text, hints: Hints) -> Recording | None:
    body = _find_body(text)
    return SensorLogger(body, hints) if body else None


def open_json(text: Text, hints: Hints) -> Recording | None:
    head = text.source.head
    if not head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"[") or b'"sensor"' not in head:
        return None
    table = Source.of_blocks(_wrist_rows(text.source), text.name)
    table.damaged = text.source.damaged
    body = _find_body(Text(table))
    if body is None or not body.first_rows():
        raise _no_wrist(text.name)
    return SensorLogger(body, hints)


def _wrist_rows(source: Source) -> Iterator[bytes]:
    """Yield the watch's readings as CSV. They are flat objects, so no JSON need be held whole."""
    yield ",".join(_JSON_FIELDS).encode() + b"\n"
    rest = b""
    for block in source.blocks(1 << 20):
        *objects, rest = (rest[-MAX_LINE_BYTES:] + block).split(b"}")
        readings = (dict(_JSON_PAIR.findall(text)) for text in objects if b'"WristMotion"' in text)
        names = [name.encode() for name in _JSON_FIELDS]
        yield b"".join(b",".join(r.get(name, b"") for name in names) + b"\n" for r in readings)


def _no_wrist(name: str) -> BadInput:
    return BadInput(
        f"{name} is a Sensor Logger export with no wrist data, and the phone's own sensors "
        "cannot stand in for it. Record with the watch's Wrist Motion turned on."
    )


def open_archive(archive: Source, members: Mapping[str, Source], hints: Hints) -> Recording | None:
    files = [(squash(name.rpartition("/")[2]), member) for name, member in members.items()]
    bodies = [(name, body) for name, member in files if (body := _find_body(Text(member)))]
    filled = [(name, body) for name, body in bodies if body.first_rows()]
    wrists = [body for _, body in filled if len(axis_choices(body.header)[0]) == 6]
    wrists = wrists or [body for name, body in filled if name in _WATCH_FILES][:1]
    if bodies and not wrists:
        raise _no_wrist(archive.name)
    if len(wrists) != 1:
        return None
    return SensorLogger(wrists[0], hints, _zone(dict(files).get("metadatacsv")))


def _find_body(text: Text) -> Body | None:
    return find_axes_header(text) if "secondselapsed" in squash(text.opening) else None


def _zone(metadata: Source | None) -> tzinfo | None:
    if metadata is not None:
        with suppress(BadInput):
            return read_rows(metadata.head, ["recording timezone"])[0].zone("recording timezone")
    return None
