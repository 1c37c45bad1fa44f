"""Does all wearers' scoring: minutes first and in batches, and the rest when there is time.

Every wearer's minute ends at the same moment, and so do their 600 s windows and slots. What a
minute's record does not need is therefore put off. That is safe because a lane is checkpointed
only once it has caught up: after a crash, the journal gives the same work again.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

from stillwatch_bridge.frame import Frame
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.lane import Lane
from stillwatch_models.analyser import Analyser, AnalyserState, Output
from stillwatch_models.ended_minutes import BATCH_MINUTES, EndedMinute, describe, detect
from stillwatch_models.minute_cutter import MinuteCutter
from stillwatch_models.scoring import Models
from stillwatch_models.second_core import SecondCore

# With more lanes behind than this, their work waits until no minute has ended for a moment.
_FEW_LANES, RUSH_PAUSE_S = 8, 0.5
RUSH_S = 10  # at most, since minutes never pause while devices send their backlogs
_SUMMARIES_PER_STEP = 50

log = logging.getLogger("stillwatch.intake")


class Scorer:
    """Its `models` may be replaced only after `close_minutes`."""

    def __init__(self, models: Models) -> None:
        self.models, self.second_core = models, SecondCore()
        self._ended: list[tuple[Lane, EndedMinute]] = []
        self._passed_on: list[tuple[Lane, EndedMinute]] = []
        # By wearer and oldest first, each with the time since when it has been behind.
        self._behind: dict[int, tuple[Lane, float]] = {}
        self._ended_s = -math.inf  # when a minute last ended

    @property
    def is_rushed(self) -> bool:
        if len(self._behind) <= _FEW_LANES:
            return False
        _, since_s = next(iter(self._behind.values()))
        return time.monotonic() < min(self._ended_s + RUSH_PAUSE_S, since_s + RUSH_S)

    @property
    def has_work_due(self) -> bool:
        return bool(self._behind) and not self.is_rushed

    def take(self, batch: Batch, lane: Lane, device: str, frame: Frame) -> None:
        try:
            for minute in lane.cut(device, frame):
                self._ended.append((lane, minute))
                if len(self._ended) >= BATCH_MINUTES:
                    self._pass_on(batch)
        except Exception:
            self.close_minutes(batch)  # those that ended before this frame are sound
            self._start_afresh(batch, lane, MinuteCutter())
        if lane.wants_checkpoint:
            self._owe(lane)

    def close_minutes(self, batch: Batch) -> None:
        """Give every minute that has ended its record."""
        while self._ended or self._passed_on:
            self._pass_on(batch)

    def _pass_on(self, batch: Batch) -> None:
        """Give the newest minutes to the second core, and meanwhile close those before them."""
        ended, self._passed_on, self._ended = self._passed_on, self._ended, []
        self.second_core.swap([minute for _, minute in self._passed_on], self.models)
        with suppress(Exception):  # each minute is then tried alone, and only the culprit fails
            detect([minute for _, minute in ended], self.models)
        for lane, minute in ended:
            lane.analyser.models = self.models
            self._try(batch, lane, partial(lane.close, minute))
            batch.minute_starts_ns.append(minute.signal.start_ns)
            self._owe(lane)
            if lane.analyser.minutes_behind >= BATCH_MINUTES:  # a back-fill must not pile up
                self._catch_up_with(batch, lane)
            self._ended_s = time.monotonic()

    def catch_up(self, batch: Batch, deadline_s: float) -> None:
        """Do some of the work that was put off: slots and days, then windows and checkpoints."""
        if not self.has_work_due:
            return
        waiting = [lane for lane, _ in self._behind.values() if lane.analyser.unsummed]
        for lane in waiting[:_SUMMARIES_PER_STEP]:
            self._try(batch, lane, lane.analyser.sum_up)
        while self._behind and len(waiting) <= _SUMMARIES_PER_STEP:
            lanes = [lane for lane, _ in islice(self._behind.values(), BATCH_MINUTES)]
            with suppress(Exception):
                describe([m for lane in lanes for m in lane.analyser.awaiting_windows])
            for lane in lanes:
                self.settle(batch, lane)
            if time.monotonic() > deadline_s:
                return

    def settle(self, batch: Batch, lane: Lane, *, checkpoint: bool = False) -> None:
        """Do all that one lane is owed."""
        self._catch_up_with(batch, lane)
        self.forget(lane)
        if checkpoint or lane.wants_checkpoint:
            batch.checkpoints[lane.wearer.id] = lane.checkpoint()

    def flush(self, batch: Batch, lane: Lane) -> None:
        if not lane.is_flushed:
            lane.analyser.models = self.models
            self._catch_up_with(batch, lane)
            self._try(batch, lane, lane.flush)

    def forget(self, lane: Lane) -> None:
        self._behind.pop(lane.wearer.id, None)

    def _owe(self, lane: Lane) -> None:
        self._behind.setdefault(lane.wearer.id, (lane, time.monotonic()))

    def _catch_up_with(self, batch: Batch, lane: Lane) -> None:
        """Slots and days apart, so that a failure in the windows does not take them along."""
        if lane.analyser.unsummed:
            self._try(batch, lane, lane.analyser.sum_up)
        self._try(batch, lane, lane.analyser.catch_up)

    def _try(self, batch: Batch, lane: Lane, work: Callable[[], list[Output]]) -> None:
        try:
            if outputs := work():
                batch.outputs[lane.wearer.id] += outputs
        except Exception:
            # The cutter has moved on since the work that failed, and holds a later minute.
            self._start_afresh(batch, lane, lane.analyser.state.cutter)

    def _start_afresh(self, batch: Batch, lane: Lane, cutter: MinuteCutter) -> None:
        """The frames are in the journal, and no other wearer may suffer for this one's."""
        log.exception("Device %s: scoring failed, and starts afresh", lane.device)
        batch.incidents[lane.device or "", "scoring_failed"] += 1
        old = lane.analyser
        # Once the fresh state is checkpointed, the journal no longer gives the work that waits.
        open_slot = partial(old.state.timeline.newest_summaries, old.zone)
        for owed in (old.sum_up, old.catch_up, open_slot):
            with suppress(Exception):
                batch.outputs[lane.wearer.id] += owed()
        state = AnalyserState(cutter=cutter)
        lane.pipeline.analyser = Analyser(old.zone, self.models, features=True, state=state)
        lane.ask_for_checkpoint()
        self._owe(lane)
