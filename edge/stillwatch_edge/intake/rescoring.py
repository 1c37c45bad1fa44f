"""Scores frames that came behind their wearer's newest sample.

A live pipeline cannot go back in time. So once such frames pause, their span is run again from the
journal through a pipeline of its own, a little in each step.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from sqlalchemy import Connection, select

from stillwatch_bridge.frame import decode_frame
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.lane import Lane, Span
from stillwatch_edge.intake.lanes import SILENCE_S
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import journal, schema
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.journal import RESCORING_MARGIN_NS
from stillwatch_edge.store.roster import Roster
from stillwatch_models.analyser import Output
from stillwatch_models.records import Context, Fragment, Minute, Prompt
from stillwatch_models.scoring import Models

_STEP_S = 0.1
_LONGEST_WAIT_S = 600  # for late frames that never pause

log = logging.getLogger("stillwatch.intake")


@dataclass
class _Waiting:
    spans: list[Span] = field(default_factory=list)
    first_marked_s: float = float("-inf")
    last_marked_s: float = float("-inf")

    @property
    def is_due(self) -> bool:
        due_s = min(self.last_marked_s + SILENCE_S, self.first_marked_s + _LONGEST_WAIT_S)
        return bool(self.spans) and time.monotonic() >= due_s


@dataclass(frozen=True)
class _Job:
    wearer_id: int
    span: Span
    steps: Iterator[list[Output]]


class Rescoring:
    def __init__(self, store: Store, connection: Connection, settings: PromptSettings) -> None:
        self._store, self._settings = store, settings
        self._waiting: dict[int, _Waiting] = {}
        self._job: _Job | None = None
        for row in connection.execute(select(schema.stale_spans).order_by("first_ns")):
            waiting = self._waiting.setdefault(row.wearer_id, _Waiting())
            waiting.spans.append((row.first_ns, row.last_ns))

    @property
    def is_at_work(self) -> bool:
        return self._job is not None

    def mark(self, batch: Batch, wearer_id: int, span: Span) -> None:
        """Note that a span must be scored again."""
        waiting = self._waiting.setdefault(wearer_id, _Waiting())
        waiting.last_marked_s = time.monotonic()
        if not waiting.spans:
            waiting.first_marked_s = waiting.last_marked_s
        waiting.spans = _joined(waiting.spans, span)
        self._save(batch, wearer_id)

    def work(self, batch: Batch, roster: Roster, models: Models) -> None:
        """Go on with one span for a moment."""
        if self._job and self._job.wearer_id not in roster.wearers:
            self._job = None
        self._job = job = self._job or self._next_job(roster, models)
        if job is None:
            return
        deadline_s = time.monotonic() + _STEP_S
        for outputs in job.steps:
            batch.rescored[job.wearer_id] += outputs
            if time.monotonic() > deadline_s:
                return
        self._job = None
        self._save(batch, job.wearer_id)

    def _save(self, batch: Batch, wearer_id: int) -> None:
        spans = self._waiting[wearer_id].spans
        if self._job and self._job.wearer_id == wearer_id:
            spans = _joined(spans, self._job.span)
        batch.stale_spans[wearer_id] = list(spans)

    def _next_job(self, roster: Roster, models: Models) -> _Job | None:
        for wearer_id, waiting in self._waiting.items():
            if waiting.is_due and (wearer := roster.wearers.get(wearer_id)):
                span, lane = waiting.spans.pop(0), Lane.new(wearer, models, self._settings)
                return _Job(wearer_id, span, self._steps(lane, span))
        return None

    def _steps(self, lane: Lane, span: Span) -> Iterator[list[Output]]:
        # A prompt waits for its episode's end: the live pipeline may have prompted later in it.
        prompts: list[Prompt] = []
        for outputs in self._run(lane, span):
            kept = [output for output in outputs if _is_news(output, span)]
            prompts += [output for output in kept if isinstance(output, Prompt)]
            yield [output for output in kept if not isinstance(output, Prompt)]
            if prompts and not lane.pipeline.rules.episode_minutes:
                yield self._unless_prompted(lane, prompts)
                prompts = []
        yield self._unless_prompted(lane, prompts)

    def _run(self, lane: Lane, span: Span) -> Iterator[list[Output]]:
        around = span[0] - RESCORING_MARGIN_NS, span[1] + RESCORING_MARGIN_NS
        for row in journal.frames_between(self._store, lane.wearer.id, *around):
            frame = decode_frame(row.payload)
            try:
                outputs = lane.push(row.device, frame) if lane.takes(row.device, frame) else []
            except Exception:
                log.exception("Device %s: late frames could not be scored", row.device)
                return
            yield outputs
        yield lane.flush()

    def _unless_prompted(self, lane: Lane, prompts: list[Prompt]) -> list[Output]:
        if not prompts:
            return []
        episode_s = int(prompts[0].at.timestamp()), 60 * (lane.pipeline.rules.newest_minute + 1)
        stored = select(schema.prompts).filter_by(wearer_id=lane.wearer.id)
        with self._store.read() as connection:
            found = connection.execute(stored.where(schema.prompts.c.at_s.between(*episode_s)))
            return [] if found.first() else [*prompts]


def _joined(spans: list[Span], new: Span) -> list[Span]:
    """Add a span, and merge those whose margins it touches into it."""
    (first_ns, last_ns), apart = new, []
    for span in spans:
        if span[0] - RESCORING_MARGIN_NS <= last_ns and first_ns <= span[1] + RESCORING_MARGIN_NS:
            first_ns, last_ns = min(first_ns, span[0]), max(last_ns, span[1])
        else:
            apart.append(span)
    return sorted([*apart, (first_ns, last_ns)])


def _is_news(output: Output, span: Span) -> bool:
    """The margins were scored with more to go on. Only sleep or non-wear can be news there."""
    match output:
        case Minute(context=Context.SLEEP | Context.NOT_WORN):
            return True
        case Minute(start=moment) | Prompt(at=moment):
            # A minute's first points are filtered together with the seconds before it.
            return span[0] - MINUTE_NS < moment.timestamp() * SECOND_NS <= span[1] + 2 * SECOND_NS
        case Fragment(start=start, minutes=minutes, score=float()):
            start_ns = int(start.timestamp()) * SECOND_NS
            return span[0] - minutes * MINUTE_NS < start_ns <= span[1] + 2 * SECOND_NS
    return True
