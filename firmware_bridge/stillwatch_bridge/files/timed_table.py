"""What every table with a time on each row shares."""

from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo
from functools import partial

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.clocks import WallClock
from stillwatch_bridge.files.losses import Loss
from stillwatch_bridge.files.recording import Recording
from stillwatch_bridge.files.time_column import find_time_column
from stillwatch_bridge.samples import Times
from stillwatch_bridge.tables.bulk import Body, Doubles, numbers, whole_numbers
from stillwatch_bridge.tables.timestamps import NO_TIME


class TimedTable(Recording):
    """A format's subclass finds the rows and calls `_find_times`; `_rows` then reads them."""

    def _find_times(
        self,
        body: Body,
        candidates: Sequence[tuple[int, ...]],
        *,
        date_order: str | None = None,
        own_zone: tzinfo | None = None,
        logger_clock: bool = False,
    ) -> None:
        """Settle how times are read. A logger's clock keeps the offset that it started with."""
        if not body.first_rows():
            raise BadInput(f"{self.name} has a header and no rows. Export the recording again.")
        self._body = body
        self._times = find_time_column(body, candidates, date_order or self._hints.date_order)
        self._logger_clock = logger_clock and not self._times.own_zone
        own_zone = self._times.own_zone or own_zone
        if self._times.own_zone or (self._times.is_unix and not logger_clock):
            self._use_unix_clock(None if own_zone == UTC else own_zone)
        else:
            self._use_local_clock(own_zone)

    def _rows(self, places: Sequence[int]) -> Iterator[tuple[Times, Doubles]]:
        """Yield Unix times, and these columns' numbers, for the rows whose time can be read."""
        count = len(self._times.places)
        # Semicolons divide columns where the comma is the decimal mark.
        decimals = partial(numbers, may_group=self._body.delimiter != ";")
        parse = decimals if self.kind == "raw" else whole_numbers
        wall_clock = WallClock(self.zone)
        for columns in self._body.blocks([*self._times.places, *places]):
            t_ns, is_unix = self._times.read(columns[:count])
            values = np.column_stack([parse(column) for column in columns[count:]])
            if not (timed := t_ns != NO_TIME).all():
                self._losses.add(Loss.UNREADABLE, np.count_nonzero(~timed))
                t_ns, is_unix, values = t_ns[timed], is_unix[timed], values[timed]
            if self._logger_clock:
                t_ns = self._from_logger_clock(t_ns)
            elif not is_unix.all():
                t_ns[~is_unix] = wall_clock.to_unix(t_ns[~is_unix])
            if len(t_ns):
                yield t_ns, values
        if wall_clock.missed_a_change:
            self._note_missed_change()
