"""Scores frames that came behind their wearer's newest sample.

A live pipeline cannot go back in time. So once such frames stop coming, their span is run again
from the journal through a pipeline of its own, a little in each step.
"""

import logging
import time
from collections.abc import Iterator

from sqlalchemy import Connection, select

from stillwatch_bridge.frame import Frame, decode_frame
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.lane import Lane
from stillwatch_edge.intake.lanes import SILENCE_S
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import journal, schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import Roster
from stillwatch_models.analyser import Output
from stillwatch_models.records import Minute, Prompt
from stillwatch_models.scoring import Models

Span = tuple[int, int]

# Sleep, non-wear and the prompt baseline need to see this much on both sides of a span.
_MARGIN_NS = 180 * MINUTE_NS
_STEP_S = 0.1

log = logging.getLogger("stillwatch.intake")


class Rescoring:
    def __init__(self, store: Store, connection: Connection, settings: PromptSettings) -> None:
        self._store, self._settings = store, settings
        self._spans: dict[int, list[Span]] = {}
        self._marked_s: dict[int, float] = {}
        self._job: tuple[int, Iterator[list[Output]]] | None = None
        for row in connection.execute(select(schema.stale_spans).order_by("first_ns")):
            self._spans.setdefault(row.wearer_id, []).append((row.first_ns, row.last_ns))

    @property
    def is_at_work(self) -> bool:
        return self._job is not None

    def mark(self, batch: Batch, wearer_id: int, frame: Frame) -> None:
        """Note that a frame's time must be scored again."""
        first_ns, last_ns, apart = frame.first_ns, frame.last_ns, []
        for span in self._spans.get(wearer_id, []):
            if span[0] - _MARGIN_NS <= last_ns and first_ns <= span[1] + _MARGIN_NS:
                first_ns, last_ns = min(first_ns, span[0]), max(last_ns, span[1])
            else:
                apart.append(span)
        batch.stale_spans[wearer_id] = self._spans[wearer_id] = sorted(
            [*apart, (first_ns, last_ns)]
        )
        self._marked_s[wearer_id] = time.monotonic()
        if self._job and self._job[0] == wearer_id:
            self._job = None

    def work(self, batch: Batch, roster: Roster, models: Models) -> None:
        """Go on with one span for a moment."""
        if self._job and self._job[0] not in roster.wearers:
            self._job = None
        self._job = self._job or self._next_job(roster, models)
        if self._job is None:
            return
        wearer_id, steps = self._job
        deadline_s = time.monotonic() + _STEP_S
        for outputs in steps:
            batch.rescored[wearer_id] += outputs
            if time.monotonic() > deadline_s:
                return
        self._job = None
        batch.stale_spans[wearer_id] = self._spans[wearer_id] = self._spans[wearer_id][1:]

    def _next_job(
        self, roster: Roster, models: Models
    ) -> tuple[int, Iterator[list[Output]]] | None:
        settled_s = time.monotonic() - SILENCE_S
        for wearer_id, spans in self._spans.items():
            wearer = roster.wearers.get(wearer_id)
            if spans and wearer and self._marked_s.get(wearer_id, settled_s) <= settled_s:
                return wearer_id, self._steps(Lane.new(wearer, models, self._settings), *spans[0])
        return None

    def _steps(self, lane: Lane, first_ns: int, last_ns: int) -> Iterator[list[Output]]:
        # A minute's first points are filtered together with the seconds before it.
        span = first_ns - MINUTE_NS, last_ns + 2 * SECOND_NS
        around = first_ns - _MARGIN_NS, last_ns + _MARGIN_NS
        for row in journal.frames_between(self._store, lane.wearer.id, *around):
            frame = decode_frame(row.payload)
            try:
                outputs = lane.push(row.device, frame) if lane.takes(row.device, frame) else []
            except Exception:
                log.exception("Device %s: late frames could not be scored", row.device)
                return
            yield _inside(outputs, *span)
        yield _inside(lane.flush(), *span)


def _inside(outputs: list[Output], first_ns: int, last_ns: int) -> list[Output]:
    """Drop the minutes and prompts of the margins, which were scored with more to go on."""

    def is_kept(output: Output) -> bool:
        match output:
            case Minute(start=moment) | Prompt(at=moment):
                return first_ns < moment.timestamp() * SECOND_NS <= last_ns
        return True

    return [output for output in outputs if is_kept(output)]
