"""Stored records and a parent's labels, as JSON objects and as CSV."""

import datetime as dt
import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

from sqlalchemy import Connection, FromClause

from stillwatch_bridge.tables import write_csv
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import labelled
from stillwatch_edge.store.answers import read_prompts
from stillwatch_edge.store.corrections import answered_context
from stillwatch_edge.store.diaries import stored_diary
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_edge.store.records import AnyRow, day_of, fragment_of, minute_of, prompt_of, slot_of
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.diary import (
    OPTIONAL_COLUMNS,
    REQUIRED_COLUMNS,
    SLOT_S,
    DiaryDay,
    DiarySlot,
    Dose,
    slot_starts,
)
from stillwatch_models.records import (
    RECORD_TYPES,
    Context,
    Fragment,
    Record,
    print_order,
    slot_start,
)

Line = dict[str, Any]

_RECORD_COLUMNS = dict.fromkeys(
    name for kind in RECORD_TYPES if kind is not Fragment for name in kind.printed_fields()
)
_SAID = ("verdict", "activity", "note", "place", "day_type", "medicated")
_DETECTED = ("detected_context", "detected_worn_minutes", "detected_quiet_minutes", "detected_risk")
CSV_COLUMNS = ("wearer", "type", *_RECORD_COLUMNS, "simulated", *_SAID, *_DETECTED)
_FRAGMENT_COLUMNS = tuple(name for name in Fragment.printed_fields() if name not in CSV_COLUMNS)
DIARY_COLUMNS = (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS)
LABEL_COLUMNS = (
    *("wearer", "source", "start", "end", "context", "detected_context"),
    *("activity", "verdict", "detected_risk", "note", "simulated"),
)
_KINDS: tuple[tuple[FromClause, Callable[[AnyRow], Record]], ...] = (
    (labelled.minutes, minute_of),
    (labelled.prompts, prompt_of),
    (fragments, fragment_of),
    (labelled.slots, slot_of),
    (labelled.days, day_of),
)


def exported_records(connection: Connection, wearers: Sequence[Wearer]) -> Iterator[Line]:
    """Yield each wearer's records in turn, as `replay --json` prints them, with `wearer` added.

    A record that a parent has spoken of also has their words. One that they have corrected also
    has the detector's values.
    """
    for wearer in wearers:
        kinds = (_with_labels(connection, wearer, *kind) for kind in _KINDS)
        for record, labels in heapq.merge(*kinds, key=lambda pair: print_order(pair[0])):
            yield record.as_dict() | labels | _whose(wearer)


def exported_labels(connection: Connection, wearers: Sequence[Wearer]) -> Iterator[Line]:
    """Yield training labels: each answered episode and each labelled half hour, in time order."""
    for wearer in wearers:
        spans = [*_answer_spans(connection, wearer), *_diary_spans(connection, wearer)]
        for span in sorted(spans, key=lambda span: span["start"]):
            times = {name: span[name].isoformat() for name in ("start", "end")}
            yield _whose(wearer) | span | times


def exported_diary(connection: Connection, wearer: Wearer) -> Iterator[Line]:
    """Yield the rows of a diary table, with only what the parents have said."""
    diary, zone = stored_diary(connection, wearer.id), find_zone(wearer.tz)
    doses: dict[dt.datetime, list[Dose]] = defaultdict(list)
    for dose in diary.doses:
        doses[slot_start(dose.at.replace(second=0))].append(dose)
    starts: dict[dt.date, set[dt.datetime]] = {date: set() for date in diary.days}
    for start in (*diary.slots, *doses):
        starts.setdefault(start.date(), set()).add(start)
    for date, known in sorted(starts.items()):
        day = diary.days.get(date, DiaryDay(date))
        if any(start in doses for start in known):
            day = DiaryDay(date, day.day_type, medicated=True)
        # A time that a clock change repeats needs both its rows, or one would be read for both.
        clocks, every = {start.time() for start in known}, slot_starts(date, zone)
        shown = sorted(known | {start for start in every if start.time() in clocks}) or every[:1]
        yield from _diary_rows(day, [diary.slots.get(s, DiarySlot(s)) for s in shown], doses)


def record_columns(connection: Connection, wearers: Sequence[Wearer]) -> tuple[str, ...]:
    """Return the columns of these wearers' records. Those of fragments come last, if at all."""
    theirs = fragments.select().where(fragments.c.wearer_id.in_([each.id for each in wearers]))
    return CSV_COLUMNS + (_FRAGMENT_COLUMNS if connection.execute(theirs.limit(1)).first() else ())


def write_records_csv(
    stream: IO[str], records: Iterable[Line], columns: Sequence[str] = CSV_COLUMNS
) -> None:
    """Write one table for all types. A column that a type lacks is left empty."""
    write_csv(stream, columns, (map(record.get, columns) for record in records))


def _whose(wearer: Wearer) -> Line:
    return {"wearer": wearer.name, **({"simulated": True} if wearer.simulated else {})}


def _with_labels(
    connection: Connection, wearer: Wearer, view: FromClause, read: Callable[[AnyRow], Record]
) -> Iterator[tuple[Record, Line]]:
    said, detected = ([name for name in names if name in view.c] for names in (_SAID, _DETECTED))
    for row in connection.execute(labelled.query_between(view, wearer.id)):
        labels = {name: value for name in said if (value := getattr(row, name)) not in (None, "")}
        if detected and row.corrected:
            labels |= {name: getattr(row, name) for name in detected}
        yield read(row), labels


def _answer_spans(connection: Connection, wearer: Wearer) -> Iterator[Line]:
    for asked in read_prompts(connection, wearer.id):
        if (answer := asked.answer) and asked.episode:
            yield {
                "source": "answer",
                "start": asked.episode[0],
                "end": asked.episode[1],
                "context": answered_context(answer.verdict, answer.activity),
                "detected_context": Context.QUIET,
                "detected_risk": asked.prompt.risk,
                **vars(answer),
            }


def _diary_spans(connection: Connection, wearer: Wearer) -> Iterator[Line]:
    rows = labelled.rows_between(connection, labelled.slots, wearer.id)
    detected = {row.start_s: (row.detected_context, row.detected_risk) for row in rows}
    for start, slot in stored_diary(connection, wearer.id).slots.items():
        if slot.activity:
            context, risk = detected.get(int(start.timestamp()), (Context.NO_DATA, None))
            yield {
                "source": "diary",
                "start": start,
                "end": start + dt.timedelta(seconds=SLOT_S),
                "context": slot.activity.context,
                "detected_context": context,
                "detected_risk": risk,
                "verdict": None,
                "activity": slot.activity,
                "note": "",
            }


def _diary_rows(
    day: DiaryDay, slots: list[DiarySlot], doses: dict[dt.datetime, list[Dose]]
) -> list[Line]:
    """Give each half hour a row with its first dose. Further doses follow, in rows of their own."""
    rows, further = [], []
    for slot in slots:
        first, *others = [_dose_cells(dose) for dose in doses.get(slot.start, [])] or [{}]
        rows.append(_diary_row(day, slot) | first)
        further += [_diary_row(DiaryDay(day.date), DiarySlot(slot.start)) | each for each in others]
    return rows + further


def _diary_row(day: DiaryDay, slot: DiarySlot) -> Line:
    medicated = day.medicated if slot.medicated is None else slot.medicated
    return {
        "date": day.date.isoformat(),
        "time": f"{slot.start:%H:%M}",
        "activity": slot.activity,
        "day_type": day.day_type,
        "medicated": {True: "yes", False: "no", None: None}[medicated],
        "place": slot.place,
    }


def _dose_cells(dose: Dose) -> Line:
    return {"medicine": dose.medicine, "dose": dose.amount, "dose_time": f"{dose.at:%H:%M}"}
