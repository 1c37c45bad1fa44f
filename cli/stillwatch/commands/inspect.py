"""`stillwatch inspect`: what a recording holds."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from stillwatch.options import DataFolder, DateOrder, Json, RecordingFile, Zone
from stillwatch.terminal import out, print_json, progress_bar

_GAPS_SHOWN = 5


def inspect(
    file: RecordingFile,
    tz: Zone = None,
    date_order: DateOrder = None,
    as_json: Json = False,
    _data: DataFolder = None,  # every command takes it, so that a script can always pass it
) -> None:
    """Describe a recording: its format, rate, span, gaps and faults."""
    from stillwatch_bridge.files import describe, open_recording

    recording = open_recording(file, tz=tz, date_order=date_order)
    with progress_bar("Reading") as progress:
        summary = describe(recording, progress)
    if as_json:
        print_json(summary)
        return
    for label, text in _lines(summary):
        out.print(f"{label:<9}{text}")


def _lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from stillwatch_bridge.files.losses import duration

    yield "Format", summary["format"]
    if summary["serial"]:
        yield "Logger", summary["serial"]
    if summary["kind"] == "raw":
        yield "Samples", f"{summary['samples']:,} at {summary['rate_hz']:g} Hz"
        yield "Mean", "x {:.3f}, y {:.3f}, z {:.3f} g".format(*summary["mean_g"])
    else:
        yield "Epochs", f"{summary['samples']:,} of {summary['epoch_s']:g} s, with no raw samples"
        yield "Counts", f"{summary['total_counts']:,} in all"
    start, end = (datetime.fromisoformat(summary[key]) for key in ("start", "end"))
    yield "Start", f"{_clock(summary['start'])} {summary['zone']}"
    yield "End", f"{_clock(summary['end'])}, {duration((end - start).total_seconds())} later"
    gaps = summary["gaps"]
    total = duration(sum(gap["seconds"] for gap in gaps))
    yield "Gaps", f"{len(gaps):,}, {total} in all" if gaps else "none"
    for gap in gaps[:_GAPS_SHOWN]:
        cause = "idle sleep" if gap["kind"] == "idle" else "no data"
        yield "", f"{_clock(gap['start'])}  {duration(gap['seconds'])}, {cause}"
    if len(gaps) > _GAPS_SHOWN:
        yield "", f"and {len(gaps) - _GAPS_SHOWN:,} more, which --json lists"
    for warning in summary["warnings"]:
        yield "Warning", warning


def _clock(iso: str) -> str:
    return f"{datetime.fromisoformat(iso):%Y-%m-%d %H:%M:%S}"
