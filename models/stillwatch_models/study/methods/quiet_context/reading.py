"""Runs a subject's recordings through the live pipeline, and adds what the diary says."""

from collections.abc import Iterable, Iterator
from datetime import timedelta, tzinfo
from itertools import groupby

from stillwatch_bridge.files import Recording
from stillwatch_bridge.samples import MINUTE_NS
from stillwatch_models.analyser import Analyser, Output
from stillwatch_models.diary import DiaryDay, DiarySlot, read_diary, slot_starts
from stillwatch_models.records import Minute
from stillwatch_models.scoring import load_models
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.slots import Said, Slots, SlotTable
from stillwatch_models.windows import SlotFeatures


def read_slots(subject: Subject) -> tuple[Slots, list[str]]:
    """Return the subject's slots, and notes on what was assumed or lost."""
    if subject.stored:
        unread = ["A wearer's labels come from the store, so the `diary` column was not read."]
        return subject.stored.slots(), unread if subject.diaries else []
    table = SlotTable()
    notes: list[str] = []
    recordings = sorted(subject.recordings(), key=_first_ns)
    for zone, in_zone in groupby(recordings, key=lambda recording: recording.zone):
        analyser = Analyser(zone, load_models(), features=True)
        _note(table, _outputs(analyser, in_zone, notes))
    notes += _note_diaries(table, subject, recordings[0].zone)
    return table.slots(), notes + [note for each in recordings for note in each.warnings]


def _first_ns(recording: Recording) -> int:
    return int(next(chunk for chunk in recording.samples() if len(chunk)).t_ns[0])


def _outputs(
    analyser: Analyser, recordings: Iterable[Recording], notes: list[str]
) -> Iterator[Output]:
    for recording in recordings:
        if (analyser.state.cutter.last_ns or 0) > _first_ns(recording) + MINUTE_NS:
            notes.append("Files overlap in time. The one that starts first was used there.")
        for chunk in recording.samples():
            yield from analyser.push(chunk)
    yield from analyser.flush()


def _note(table: SlotTable, outputs: Iterable[Output]) -> None:
    for output in outputs:
        if isinstance(output, Minute):
            offset_s = (output.start.utcoffset() or timedelta()).total_seconds()
            table.note_minute(int(output.start.timestamp()), int(offset_s), output.context)
        elif isinstance(output, SlotFeatures):
            table.note_features(output.start, output.values, output.quiet_values)


def _note_diaries(table: SlotTable, subject: Subject, zone: tzinfo) -> Iterator[str]:
    dates = {start.date() for start in table.starts}
    for path in subject.diaries:
        diary = read_diary(path, zone, date_order=subject.files[0].date_order)
        dosed = {dose.at.date() for dose in diary.doses}
        listed = {start.date() for start in diary.slots} | diary.days.keys() | dosed
        if not listed & dates:
            yield "A diary has no date on which the watch was worn. Check its dates."
        for date in listed & dates:
            day = diary.days.get(date, DiaryDay(date))
            for start in slot_starts(date, zone):
                slot, old = diary.slots.get(start, DiarySlot(start)), table.said.get(start, Said())
                table.said[start] = Said(
                    slot.activity or old.activity,
                    day.day_type or old.day_type,
                    any((day.medicated, slot.medicated, date in dosed, old.medicated)),
                )
