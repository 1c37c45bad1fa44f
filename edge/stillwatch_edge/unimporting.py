"""Takes an import's records out of the store again.

No row says where it came from. So the files are scored once more, and a stored minute counts as
theirs only if it has the values that they give.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, Table, bindparam, delete, select

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.answers import read_prompts
from stillwatch_edge.store.corrections import correct_day
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_edge.store.records import minute_of, sum_up
from stillwatch_models.analyser import Output
from stillwatch_models.records import Context, Fragment, Minute, slot_start
from stillwatch_models.windows import SlotFeatures

# Scores differ in their last digits from one processor to another.
_SAME_WITHIN = 1e-4


class Footprint:
    """What some files give a wearer."""

    def __init__(self, wearer_id: int) -> None:
        self._wearer_id = wearer_id
        # A minute comes again when hindsight or the next file changes it.
        self._minutes: dict[int, list[Minute]] = defaultdict(list)
        self._fragments_s: set[int] = set()
        self._window_counts: set[tuple[int, int]] = set()  # each with its slot's start

    def add(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Minute):
                self._minutes[_unix_s(output.start)].append(output)
            elif isinstance(output, SlotFeatures):
                self._window_counts.add((_unix_s(output.start), output.window_count))
            elif isinstance(output, Fragment):
                self._fragments_s.add(_unix_s(output.start))

    def remove(self, connection: Connection) -> None:
        """Delete the files' minutes and what came of them. Refuse if more could be lost."""
        ours = self._stored_minutes(connection)
        if not ours:
            return
        starts_s = {_unix_s(minute.start) for minute in ours}
        slots = {slot_start(minute.start) for minute in ours}
        dates = {minute.start.date() for minute in ours}
        self._delete(connection, schema.prompts, "at_s", self._prompts_s(connection, starts_s))
        self._delete(connection, schema.minutes, "start_s", starts_s)
        self._delete(connection, fragments, "start_s", self._fragments_s)
        self._delete(connection, schema.slots, "start_s", map(_unix_s, slots))
        self._delete(connection, schema.days, "date", dates)
        sum_up(connection, self._wearer_id, slots, dates)
        self._delete(connection, schema.slot_features, "start_s", self._features_s(connection))
        for date in dates:
            correct_day(connection, self._wearer_id, date, labels_changed=True)

    def _stored_minutes(self, connection: Connection) -> list[Minute]:
        if not self._minutes:
            return []
        during = schema.minutes.c.start_s.between(min(self._minutes), max(self._minutes))
        query = select(schema.minutes).filter_by(wearer_id=self._wearer_id).where(during)
        ours = []
        for stored in map(minute_of, connection.execute(query.order_by("start_s"))):
            given = self._minutes.get(_unix_s(stored.start), [])
            if any(_is_same(stored, each) for each in given):
                ours.append(stored)
            elif not _outranks(stored, given):
                raise BadInput(
                    f"The stored minute at {stored.start:%Y-%m-%d %H:%M} is not what these files "
                    "give, so nothing was undone. Name the files that were imported together, and "
                    "first undo any later import of the same hours."
                )
        return ours

    def _prompts_s(self, connection: Connection, starts_s: set[int]) -> list[int]:
        """A prompt is raised as its last minute ends, and a file's never rings."""
        stored = read_prompts(connection, self._wearer_id)
        ours = [asked for asked in stored if not asked.rings and asked.at_s - 60 in starts_s]
        for answered in (asked for asked in ours if asked.answer):
            raise BadInput(
                f"The prompt of {answered.prompt.at:%Y-%m-%d %H:%M} has an answer, so nothing was "
                "undone. Take the answer back on the Prompts page first."
            )
        return [asked.at_s for asked in ours]

    def _features_s(self, connection: Connection) -> list[int]:
        """A slot keeps the features of its fullest source, which its count of windows tells."""
        stored = select(*schema.slot_features.c["start_s", "window_count"])
        rows = connection.execute(stored.filter_by(wearer_id=self._wearer_id))
        return [start_s for start_s, count in rows if (start_s, count) in self._window_counts]

    def _delete(
        self, connection: Connection, table: Table, column: str, values: Iterable[object]
    ) -> None:
        if rows := [{"value": value} for value in values]:
            theirs = delete(table).filter_by(wearer_id=self._wearer_id)
            connection.execute(theirs.where(table.c[column] == bindparam("value")), rows)


def _is_same(stored: Minute, given: Minute) -> bool:
    pairs = [(stored.coverage, given.coverage), (stored.p_quiet, given.p_quiet)]
    if stored.model == given.model:
        pairs.append((stored.risk_if_quiet, given.risk_if_quiet))
    is_close = (math.isclose(one or 0, other or 0, abs_tol=_SAME_WITHIN) for one, other in pairs)
    return stored.context is given.context and all(is_close)


def _outranks(stored: Minute, given: Sequence[Minute]) -> bool:
    """Tell whether a minute is another source's, which these could not have replaced."""
    return all(each.coverage < stored.coverage or each.context is Context.NO_DATA for each in given)


def _unix_s(moment: dt.datetime) -> int:
    return int(moment.timestamp())
