"""Runs a recording through the pipeline, and gives each record once, in its final form."""

import time
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from stillwatch.api import Pipeline, run_through
from stillwatch_bridge.samples import Samples
from stillwatch_models.records import Day, Minute, Record, print_order
from stillwatch_models.timeline import CORRECTION_MINUTES

# The hour to spare covers a change of the clocks.
_OPEN_FOR = timedelta(minutes=CORRECTION_MINUTES + 60)


def final_records(pipeline: Pipeline, chunks: Iterable[Samples]) -> Iterator[Record]:
    """Yield records in `print_order`, holding back only those that may still be corrected."""
    held: dict[object, Record] = {}
    open_date = date.min
    for records in run_through(pipeline, chunks):
        held.update((record.key, record) for record in records)
        starts = [record.start for record in records if isinstance(record, Minute)]
        if starts and (max(starts) - _OPEN_FOR).date() > open_date:
            open_date = (max(starts) - _OPEN_FOR).date()
            settled = [record for record in held.values() if print_order(record)[0] < open_date]
            for record in sorted(settled, key=print_order):
                yield held.pop(record.key)
    held.update((record.key, record) for record in pipeline.flush())
    yield from sorted(held.values(), key=print_order)


class Pace:
    """Holds a replay to `speed` times real time. A gap of over a minute passes in one."""

    def __init__(self, speed: float | None) -> None:
        self._speed = speed
        self._due_s = time.monotonic()
        self._recording_s: float | None = None

    def wait_until(self, recording_s: float) -> None:
        """Sleep until this moment of the recording is due."""
        if self._speed is None:
            return
        if self._recording_s is None:
            self._due_s = time.monotonic()
        else:
            self._due_s += min(max(recording_s - self._recording_s, 0), 60) / self._speed
        self._recording_s = recording_s
        time.sleep(max(self._due_s - time.monotonic(), 0))

    def records(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if not isinstance(record, Day):
                self.wait_until(print_order(record)[1])
            yield record
