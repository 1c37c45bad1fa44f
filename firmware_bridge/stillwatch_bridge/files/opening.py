"""From a path to the reader of its format. A new format is a module and a line in a list here."""

import os
from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path

from stillwatch_bridge import archives
from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import (
    actigraph_agd,
    actigraph_gt3x,
    actilife_csv,
    actiwatch_awd,
    actiwatch_csv,
    axivity_csv,
    axivity_cwa,
    count_table,
    empatica,
    geneactiv_bin,
    geneactiv_csv,
    sample_table,
    sensor_logger,
)
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.source import Source, TooLarge
from stillwatch_bridge.tables import workbook
from stillwatch_bridge.tables.dates import check_order
from stillwatch_bridge.tables.text import Text, quoted
from stillwatch_bridge.zones import find_zone

MAX_NESTING = 3
# Each opener returns None for a file that is not of its format. The most particular come first.
_ARCHIVES = (actigraph_gt3x.open_archive, sensor_logger.open_archive)
_BINARIES = (axivity_cwa.open_binary, geneactiv_bin.open_binary, actigraph_agd.open_binary)
_TEXTS = (
    sensor_logger.open_json,  # may be one long line, which the others would refuse
    actilife_csv.open_text,
    geneactiv_csv.open_text,
    actiwatch_csv.open_text,
    sensor_logger.open_text,
    empatica.open_text,
    actiwatch_awd.open_text,
    sample_table.open_with_header,
    count_table.open_text,
    axivity_csv.open_text,
    sample_table.open_without_header,
)


class NotARecording(BadInput):
    """The file is of no format that we read, as opposed to a recording that is faulty."""


def open_recording(
    path: str | os.PathLike[str], *, tz: str | tzinfo | None = None, date_order: str | None = None
) -> Recording:
    """Open a recording by its content, whatever its name, and through gzip and zip.

    Args:
        path: the file.
        tz: the wearer's zone, in which a time without an offset is read.
        date_order: dmy, mdy or ymd, for dates that can be read in two ways.
    """
    hints = Hints(None if tz is None else find_zone(tz), check_order(date_order))
    return _open(Source.of_file(Path(path)), hints, depth=0)


def _open(source: Source, hints: Hints, depth: int) -> Recording:
    workbook.refuse_other_spreadsheets(source)
    if archives.is_gzip(source) or archives.is_zip(source):
        if depth == MAX_NESTING:
            raise TooLarge(f"{source.name} nests over {MAX_NESTING} archives. Unpack it first.")
        if archives.is_gzip(source):
            return _open(archives.gunzipped(source), hints, depth + 1)
        return _open_zip(source, hints, depth + 1)
    for open_binary in _BINARIES:
        if recording := open_binary(source, hints):
            return recording
    return _open_text(Text(source), hints)


def _open_text(text: Text, hints: Hints) -> Recording:
    if text.source.damaged and text.is_blank:
        raise _damaged_archive(text.name)
    if text.is_blank:
        raise NotARecording(f"{text.name} is empty. Export or copy the recording again.")
    if not text.is_binary:
        for open_text in _TEXTS:
            if recording := open_text(text, hints):
                return recording
    raise _not_a_recording(text.name)


def _open_zip(archive: Source, hints: Hints, depth: int) -> Recording:
    members = archives.members(archive)
    if workbook.is_workbook(members):
        sheets = {
            f"sheet {n}": sheet
            for n, sheet in enumerate(workbook.sheets(archive, members), start=1)
        }
        return _only_recording(archive, sheets, hints, depth)
    for open_archive in _ARCHIVES:
        if recording := open_archive(archive, members, hints):
            return recording
    return _only_recording(archive, members, hints, depth)


def _only_recording(
    archive: Source, members: Mapping[str, Source], hints: Hints, depth: int
) -> Recording:
    """Return the one recording among an archive's files, such as ACC.csv in Empatica's zip."""
    found: dict[str, Recording] = {}
    faults = []
    for name, member in members.items():
        try:
            found[name] = _open(member, hints, depth)
        except NotARecording:
            continue
        except TooLarge:
            raise
        except BadInput as fault:
            faults.append(fault)
        if len(found) > 1:
            raise BadInput(
                f"{archive.name} holds several recordings, such as "
                f"{' and '.join(map(quoted, found))}. Unpack it, and name one or import the folder."
            )
    for recording in found.values():
        if faults:
            recording.note(f"Another file in the archive was passed over. {faults[0]}")
        return recording
    if archive.damaged:
        raise _damaged_archive(archive.name)
    raise faults[0] if faults else _not_a_recording(archive.name)


def _damaged_archive(name: str) -> BadInput:
    return BadInput(f"{name} is an archive that is cut off or damaged. Copy or download it again.")


def _not_a_recording(name: str) -> NotARecording:
    return NotARecording(
        f"{name} is not a recording that Stillwatch can read. Give a table with the columns "
        "time, x, y and z, or a file from ActiGraph, Axivity, GENEActiv, Empatica, Actiwatch or "
        "Sensor Logger."
    )
