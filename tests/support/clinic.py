"""Stored days for the clinician's view, with scores that a test chooses."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.diaries import write_days, write_doses, write_slots
from stillwatch_edge.store.records import write_records
from stillwatch_models.diary import DiaryDay, DiarySlot, Dose
from stillwatch_models.records import Context, Day, Minute, Slot, record_time, slot_start
from stillwatch_models.scoring import load_models

MONDAY = date(2026, 2, 2)
DRIVERS = (0.1, -0.4, 0.9, 0.0)  # mostly "jitter", and a little "size"
HOSTILE = '<a href="/x">A</a></script><img src=x onerror="window.ran=1">&amp;%{y}'


def day(number):
    return MONDAY + timedelta(days=number)


def local(child, on, clock):
    moment = datetime.fromisoformat(f"{on}T{clock}").replace(tzinfo=ZoneInfo(child.tz))
    return record_time(int(moment.timestamp()), moment.tzinfo)


def record(store, child, on, clock, *plan, model=None):
    """Store a plan of `(context, minutes, risk if quiet)`. A context of None stores nothing."""
    at_s, zone = int(local(child, on, clock).timestamp()), ZoneInfo(child.tz)
    model, outputs = model or load_models().risk_name, []
    for name, count, risk in plan:
        for start_s in range(at_s, at_s + 60 * count, 60) if name else ():
            start, shown = record_time(start_s, zone), risk if name == "quiet" else None
            outputs += [
                Minute(start, 1.0, Context(name), 0.9, shown, model, risk, DRIVERS),
                Slot(slot_start(start), Context(name), 0, None, None),
                Day(start.date(), 0, 0, None, False, None),
            ]
        at_s += 60 * count
    with store.write() as connection:
        write_records(connection, child.id, outputs, limits=PromptSettings(), now_s=0)


def record_days(store, child, scores, first=0, model=None):
    """Store a quiet hour from 09:00 on each of a run of days."""
    for number, score in enumerate(scores, first):
        record(store, child, day(number), "09:00", ("quiet", 60, score), model=model)


def label(store, child, on, *clocks, activity=None, place=None, day_type=None, medicated=None):
    with store.write() as connection:
        slots = [DiarySlot(local(child, on, clock), activity, place) for clock in clocks]
        write_slots(connection, child.id, slots)
        write_days(connection, child.id, [DiaryDay(on, day_type, medicated)])


def dose(store, child, on, medicine="Medicine", amount="10 mg"):
    with store.write() as connection:
        write_doses(connection, child.id, [Dose(local(child, on, "08:00"), medicine, amount)])
