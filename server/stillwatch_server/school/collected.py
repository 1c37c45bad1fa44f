"""What has come in for each child, from uploads and from the stream, and the report on it."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, delete, func, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables.text import quoted, squash
from stillwatch_edge.store import schema
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.store.screening_schema import pupil_tallies
from stillwatch_models.classroom.model import shipped_model
from stillwatch_models.classroom.screening import ABSENT, NO_CONSENT, Recorded, screen
from stillwatch_models.classroom.tally import BIN, BIN_S, Tally, between, merged, tally
from stillwatch_server.school.reports import Report
from stillwatch_server.school.screenings import Member, Screening, members
from stillwatch_server.school.streamed import NO_RAW_SAMPLES, has_only_records, streamed


def serial_key(serial: str) -> str:
    """A spreadsheet drops leading zeros, and a label adds dashes."""
    key = squash(serial)
    return key.lstrip("0") or key


def take_upload(store: Store, screening: Screening, path: Path, who: str) -> str:
    """Keep of a logger's file each wearer's own timetabled hours, and say whose they were."""
    from stillwatch_bridge.files import open_recording  # 30 MB that a family never needs

    recording = open_recording(path, tz=screening.zone)
    with store.read() as connection:
        wearers = _wearers_of(members(connection, screening), recording.serial, path)
    bins = tally(recording.samples(), recording.range_g)
    said = []
    with store.write() as connection:
        for member in wearers:
            own = merged(between(bins, *span) for span in screening.spans(member))
            if len(own) and _keep(connection, member, own, notes=recording.warnings):
                log_access(connection, who, "changed", "Uploaded a recording", member.id)
                said.append(f"{len(own) * BIN_S // 60} minutes for {member.pupil.name}")
    if not said:
        raise BadInput(
            f"{path.name} holds nothing from its wearer's lessons. "
            "Check the screening's date and time zone, and the logger's clock."
        )
    return ", ".join(said)


def catch_up(store: Store, screening: Screening) -> None:
    """Count new frames. The sums outlive the journal, which keeps frames for a limited time."""
    with store.read() as connection:
        newest = {each: _newest_frame(connection, each) for each in members(connection, screening)}
        marks = connection.execute(select(*pupil_tallies.c["wearer_id", "frame_id"]))
        counted = {row.wearer_id: row.frame_id for row in marks}
    for member, frame_id in newest.items():
        if frame_id and frame_id != counted.get(member.id):
            bins = streamed(store, member.wearer, screening.spans(member))
            with store.write() as connection:
                _keep(connection, member, bins, frame_id=frame_id)


def report_of(store: Store, screening: Screening, *, pseudonyms: bool = False) -> Report:
    catch_up(store, screening)
    with store.read() as connection:
        everyone = members(connection, screening)
    children = [_recorded(store, screening, member) for member in everyone]
    model = shipped_model()
    report = Report(screening.title, screen(children, screening.timetable, model), model)
    key = {member.pupil.name: member.pseudonym for member in everyone}
    return report.under(key) if pseudonyms else report


def forget(connection: Connection, member: Member) -> None:
    """Drop a child's sums, as when they turn out to be of another child's logger."""
    connection.execute(delete(pupil_tallies).filter_by(wearer_id=member.id))


def count_again(connection: Connection, member: Member) -> None:
    connection.execute(update(pupil_tallies).filter_by(wearer_id=member.id).values(frame_id=0))


def minutes_held(connection: Connection, member: Member) -> int:
    return len(_held(connection, member)[0]) * BIN_S // 60


def _wearers_of(everyone: Sequence[Member], serial: str | None, path: Path) -> list[Member]:
    """Go by the serial number. A file that has none goes by its name."""
    key, name = serial_key(serial or path.name.partition(".")[0]), path.name.casefold()
    by_device = [each for each in everyone if key and serial_key(each.pupil.device) == key]
    by_name = [each for each in everyone if name in (f.name.casefold() for f in each.pupil.files)]
    if not (found := by_device or by_name):
        cause = f"has the serial number {quoted(serial)}" if serial else "has no serial number"
        remedy = "Enter it" if serial else "Enter its name, without the ending,"
        raise BadInput(f"{path.name} {cause}, and matches no child. {remedy} under Devices.")
    if not (consenting := [each for each in found if each.has_consent]):
        raise BadInput(f"{path.name} is of a child without consent, and was not read.")
    return consenting


def _recorded(store: Store, screening: Screening, member: Member) -> Recorded:
    with store.read() as connection:
        bins, _, notes = _held(connection, member)
    excuse = ""
    if not member.has_consent or member.pupil.is_absent:
        bins, notes, excuse = bins[:0], [], ABSENT if member.has_consent else NO_CONSENT
    elif not len(bins) and has_only_records(store, member.wearer, screening.spans(member)):
        excuse = NO_RAW_SAMPLES
    simulated = member.wearer.simulated
    return Recorded(member.pupil, screening.zone, bins, excuse, tuple(notes), simulated)


def _newest_frame(connection: Connection, member: Member) -> int | None:
    newest = select(func.max(schema.frames.c.id)).where(schema.frames.c.wearer_id == member.id)
    return connection.scalar(newest) if member.has_consent else None


def _held(connection: Connection, member: Member) -> tuple[Tally, int, list[str]]:
    row = connection.execute(select(pupil_tallies).filter_by(wearer_id=member.id)).first()
    if row is None:
        return merged([]), 0, []
    return np.frombuffer(row.bins, BIN), row.frame_id, json.loads(row.notes)


def _keep(
    connection: Connection,
    member: Member,
    bins: Tally,
    frame_id: int = 0,
    notes: Sequence[str] = (),
) -> bool:
    """Add to a child's sums, unless the child was erased or withdrawn while they were counted."""
    consenting = select(schema.wearers.c.id).filter_by(id=member.id, withdrawn_s=None)
    if not connection.scalar(consenting):
        return False
    held, counted_id, earlier = _held(connection, member)
    row = {
        "wearer_id": member.id,
        "bins": merged([bins, held]).tobytes(),
        "frame_id": frame_id or counted_id,
        "notes": json.dumps(list(dict.fromkeys([*earlier, *notes]))),
    }
    upsert(connection, pupil_tallies, [row])
    return True
