"""Reads a child's logger files."""

import datetime as dt

from stillwatch_bridge.errors import BadInput
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.screening import Recorded
from stillwatch_models.classroom.tally import merged, tally

UNREADABLE = "the recording is missing or cannot be read"


def from_files(pupil: Pupil, zone: dt.tzinfo | None, date_order: str | None = None) -> Recorded:
    """Read the files of a roster's row. A faulty one costs that child's result, not the class's."""
    from stillwatch_bridge.files import open_recording  # 30 MB that a family never needs

    zone, tallies, notes, zones = pupil.zone or zone, [], [], []
    for path in pupil.files:
        try:
            recording = open_recording(path, tz=zone, date_order=date_order)
            tallies.append(tally(recording.samples(), recording.range_g))
        except BadInput as error:
            notes.append(str(error))
        else:
            zones.append(recording.zone)
            notes += recording.warnings
    if not tallies:
        return Recorded(pupil, zone or dt.UTC, excuse=UNREADABLE, notes=tuple(notes))
    return Recorded(pupil, zones[0], merged(tallies), notes=tuple(dict.fromkeys(notes)))
