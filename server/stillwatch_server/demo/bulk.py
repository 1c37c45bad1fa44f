"""Stores a simulated day in bulk.

`write_records` merges with what is stored and sums each slot up again in turn, which would add
several seconds to the demo's start. A day that is new needs neither.
"""

import json
from collections.abc import Sequence
from functools import lru_cache

from sqlalchemy import Connection, insert

from stillwatch_edge.store import schema
from stillwatch_edge.store.records import sum_up, time_columns
from stillwatch_models.records import SLOT_MINUTES, Minute, Tally

_as_json = lru_cache(maxsize=256)(json.dumps)


def store_new_day(connection: Connection, wearer_id: int, minutes: Sequence[Minute]) -> None:
    """Store a day's minutes, which run from midnight without a break, with its slots and score."""
    owner = {"wearer_id": wearer_id}
    rows = [
        vars(minute)
        | owner
        | time_columns("start_s", minute.start)
        | {"drivers": _as_json(minute.drivers)}
        for minute in minutes
    ]
    connection.execute(insert(schema.minutes), rows)
    slots = []
    for first in range(0, len(minutes), SLOT_MINUTES):
        tally, start = Tally(), minutes[first].start
        for minute in minutes[first : first + SLOT_MINUTES]:
            tally.add(minute.context, minute.risk, minute.model)
        slots.append(vars(tally.slot(start)) | owner | time_columns("start_s", start))
    connection.execute(insert(schema.slots), slots)
    sum_up(connection, wearer_id, [], [minutes[0].start.date()])
