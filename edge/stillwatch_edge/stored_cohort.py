"""A gateway's wearers as the subjects of a study, with what their parents said."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, select

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Recording
from stillwatch_bridge.files.recording import Hints
from stillwatch_bridge.frame import decode_frame
from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_bridge.source import Source
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store import journal, labelled, schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.records import minute_of, slot_of
from stillwatch_edge.store.roster import Wearer, find_wearer
from stillwatch_models.diary import Activity
from stillwatch_models.records import Context, slot_start
from stillwatch_models.study.cohort import Origin
from stillwatch_models.study.slots import Said, Slots, SlotTable

_END_OF_TIME_NS = 2**63 - 1


def find_stored(folder: DataFolder, name: str) -> "StoredSubject":
    if not folder.database.exists():
        raise BadInput(
            f"no file is given, and {folder.root} holds no gateway's store. Name the recording in "
            "a column `file`, or the gateway's folder with --data."
        )
    with Store.open(folder, create=False) as store, store.read() as connection:
        return StoredSubject(folder, find_wearer(connection, name))


@dataclass(frozen=True)
class StoredSubject:
    """It opens the store for each reading, so that it can be handed to another process."""

    folder: DataFolder
    wearer: Wearer

    @property
    def has_consent(self) -> bool:
        return self.wearer.withdrawn_s is None

    @property
    def is_simulated(self) -> bool:
        return self.wearer.simulated

    def origin(self) -> Origin | None:
        minutes, devices = schema.minutes.c, schema.devices.c
        first = select(minutes.start_s).filter_by(wearer_id=self.wearer.id).order_by("start_s")
        worn = select(devices.name, devices.rate_hz).join(schema.assignments)
        worn = worn.filter_by(wearer_id=self.wearer.id).order_by("from_ns")
        with Store.open(self.folder, create=False) as store, store.read() as connection:
            start_s, device = connection.scalar(first.limit(1)), connection.execute(worn).first()
        if start_s is None:
            return None
        if device is None or device.rate_hz is None:
            return Origin("imported", None, start_s * SECOND_NS)
        return Origin(f"live, {device.rate_hz:.0f} Hz", device.name, start_s * SECOND_NS)

    def recordings(self) -> list[Recording]:
        frames = select(schema.frames.c.id).filter_by(wearer_id=self.wearer.id).limit(1)
        with Store.open(self.folder, create=False) as store, store.read() as connection:
            return [_Journal(self)] if connection.execute(frames).first() else []

    def slots(self) -> Slots:
        with Store.open(self.folder, create=False) as store, store.read() as connection:
            return _read_slots(connection, self.wearer.id)


class _Journal(Recording):
    format = "journal"

    def __init__(self, subject: StoredSubject) -> None:
        source = Source.of_bytes(b"", f"The journal of {subject.wearer.name}")
        super().__init__(source, Hints(find_zone(subject.wearer.tz)))
        self._subject = subject

    def _read_samples(self) -> Iterator[Samples]:
        with Store.open(self._subject.folder, create=False) as store:
            for row in journal.frames_between(store, self._subject.wearer.id, 0, _END_OF_TIME_NS):
                yield decode_frame(row.payload).samples


def _read_slots(connection: Connection, wearer_id: int) -> Slots:
    table, answered = SlotTable(), _answered_slots(connection, wearer_id)
    columns = schema.minutes.c["start_s", "utc_offset", "context"]
    for start_s, offset_s, context in connection.execute(
        select(*columns).filter_by(wearer_id=wearer_id)
    ):
        table.note_minute(start_s, offset_s, Context(context))
    query = select(schema.slot_features).filter_by(wearer_id=wearer_id)
    features = {row.start_s: row for row in connection.execute(query)}
    for row in labelled.rows_between(connection, labelled.slots, wearer_id):
        start = slot_of(row).start
        activity = answered.get(row.start_s) or (row.activity and Activity(row.activity))
        table.said[start] = Said(activity, row.day_type, bool(row.medicated))
        if stored := features.get(row.start_s):
            quiet = np.frombuffer(stored.quiet_means, "<f4") if stored.quiet_means else None
            table.note_features(start, np.frombuffer(stored.means, "<f4"), quiet)
    return table.slots()


def _answered_slots(connection: Connection, wearer_id: int) -> dict[int, Activity]:
    """Return what answers to prompts say of the slots in which their episodes lie.

    "Usual" and "unusual" both agree that the child was sitting. Features are kept by the slot,
    so "not sitting" has to rule out the whole of it.
    """
    prompts, minutes = labelled.prompts.c, schema.minutes
    inside = (minutes.c.wearer_id == prompts.wearer_id) & minutes.c.start_s.between(
        prompts.first_s, prompts.last_s
    )
    query = select(minutes, prompts.verdict).join(labelled.prompts, inside)
    said: dict[int, Activity] = {}
    for row in connection.execute(query.where(prompts.wearer_id == wearer_id)):
        slot_s = int(slot_start(minute_of(row).start).timestamp())
        if said.get(slot_s) is not Activity.OTHER:
            said[slot_s] = Activity.OTHER if row.verdict == "not_sitting" else Activity.QUIET
    return said
