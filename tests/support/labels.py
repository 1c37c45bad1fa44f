"""A child with stored minutes and prompts, made without running a pipeline."""

from datetime import datetime, timedelta

from sqlalchemy import insert

from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import schema
from stillwatch_edge.store.records import write_records
from stillwatch_edge.store.roster import find_wearer
from stillwatch_models.records import Context, Day, Minute, Prompt, Slot, slot_start

MODEL = "restlessness-test"
REASON = "For about 6 minutes of sitting or quiet time, there has been more movement than usual."


def add_child(store, name="Ada", tz="America/Chicago"):
    with store.write() as connection:
        connection.execute(insert(schema.wearers).values(name=name, tz=tz, simulated=False))
        return find_wearer(connection, name)


def add_minutes(store, child, start, *plan):
    """Store a plan of `(context, minutes, risk if quiet)`, with its slots and days."""
    at, outputs = datetime.fromisoformat(start), []
    for name, count, risk in plan:
        context = Context(name)
        for _ in range(count):
            shown = risk if context is Context.QUIET else None
            outputs.append(Minute(at, 1.0, context, 0.9, shown, MODEL, risk))
            outputs.append(Slot(slot_start(at), context, 0, None, None))
            outputs.append(Day(at.date(), 0, 0, None, False, None))
            at += timedelta(minutes=1)
    with store.write() as connection:
        write_records(connection, child.id, outputs, limits=PromptSettings(), now_s=0)


def add_prompt(store, child, at, risk=0.9, age_s=0):
    """Store a prompt that was `age_s` old when it was scored, and return its Unix time."""
    at = datetime.fromisoformat(at) if isinstance(at, str) else at
    at_s, limits = int(at.timestamp()), PromptSettings(daily_budget=99, cooldown_minutes=0)
    with store.write() as connection:
        prompts = [Prompt(at, risk, REASON, MODEL)]
        write_records(connection, child.id, prompts, limits=limits, now_s=at_s + age_s)
    return at_s
