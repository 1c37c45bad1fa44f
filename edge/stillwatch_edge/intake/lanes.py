"""Keeps a lane for each wearer who is sending, and resumes it from the store when needed."""

import time

from sqlalchemy import Connection, select

from stillwatch_bridge.frame import decode_frame
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.lane import Checkpoint, Lane, Span
from stillwatch_edge.intake.scorer import Scorer
from stillwatch_edge.intake.sequencer import Accepted
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import journal, schema
from stillwatch_edge.store.roster import Roster, Wearer
from stillwatch_models.scoring import Models

# After this long without a frame, the open minute, slot and day are stored as they stand.
SILENCE_S = 4
_UNLOAD_AFTER_S = 600
_LANES_FOR_TWO_CORES = 200  # with fewer, a second process is not worth its memory
_BUSY_FRAMES = 100  # in one step
# How long a step may spend on work that no frame waits for.
CHORES_S = 0.1


class Lanes:
    """`has_more_to_do` tells whether the last `tend` ran out of time."""

    def __init__(self, connection: Connection, models: Models, settings: PromptSettings) -> None:
        self.scorer = Scorer(models)
        self.has_more_to_do = False
        self._settings = settings
        self._lanes: dict[int, Lane] = {}
        self._frame_id = journal.newest_frame_id(connection)
        self._interrupted = journal.interrupted_wearers(connection)

    def take(self, connection: Connection, batch: Batch, accepted: Accepted) -> Span | None:
        """Journal a frame, and score it if it continues its wearer's time.

        Returns:
            The span that must be scored again because of it, if any.
        """
        wearer, device, frame, payload = accepted
        lane = self._lanes.get(wearer.id) or self._resume(connection, batch, wearer)
        live = lane.takes(device, frame)
        self._frame_id += 1
        times = frame.first_ns, frame.last_ns, batch.now_s
        batch.frames.append((self._frame_id, wearer.id, device, *times, live, payload))
        if live:
            lane.frame_id, lane.heard_s = self._frame_id, time.monotonic()
            self.scorer.take(batch, lane, device, frame)
        return lane.stale_span(device, frame, was_taken=live)

    def tend(self, connection: Connection, batch: Batch, roster: Roster) -> None:
        """Close the minutes that have ended, and go on with the chores for a moment."""
        self.scorer.close_minutes(batch)
        if len(self._lanes) >= _LANES_FOR_TWO_CORES:
            self.scorer.second_core.start()
        deadline_s, is_rushed = time.monotonic() + CHORES_S, self.scorer.is_rushed
        self.scorer.catch_up(batch, deadline_s)
        while self._interrupted and time.monotonic() < deadline_s:
            wearer = roster.wearers.get(self._interrupted.pop())
            if wearer and wearer.id not in self._lanes:
                self._resume(connection, batch, wearer)
        is_done = is_rushed or self._tend_silent(batch, deadline_s)
        self.has_more_to_do = self.scorer.has_work_due or bool(self._interrupted) or not is_done

    def follow(self, batch: Batch, roster: Roster) -> None:
        """Drop the lanes of wearers who are gone, and reload those whose details changed."""
        for wearer_id, lane in list(self._lanes.items()):
            if wearer_id not in roster.wearers:
                self.scorer.forget(self._lanes.pop(wearer_id))
            elif roster.wearers[wearer_id] != lane.wearer:
                self._unload(batch, lane)

    def close(self, batch: Batch) -> None:
        self.scorer.second_core.close()
        for lane in list(self._lanes.values()):
            self._unload(batch, lane)

    def _tend_silent(self, batch: Batch, deadline_s: float) -> bool:
        """Store the open minutes of the silent, and free those long gone. Tell if all are done."""
        now_s = time.monotonic()
        silent = [lane for lane in self._lanes.values() if now_s - lane.heard_s > SILENCE_S]
        if len(batch.frames) > _BUSY_FRAMES:
            # We may be the slow ones. Only who has missed several turns is really silent.
            passed_id = self._frame_id - SILENCE_S * len(self._lanes)
            silent = [lane for lane in silent if lane.frame_id < passed_id]
        for lane in silent:
            is_gone = now_s - lane.heard_s > _UNLOAD_AFTER_S
            if (is_gone or not lane.is_flushed) and time.monotonic() > deadline_s:
                return False
            if is_gone:
                self._unload(batch, lane)
            else:
                self.scorer.flush(batch, lane)
        return True

    def _resume(self, connection: Connection, batch: Batch, wearer: Wearer) -> Lane:
        self._lanes[wearer.id] = lane = Lane.new(wearer, self.scorer.models, self._settings)
        lane.heard_s = time.monotonic()
        columns = select(*schema.checkpoints.c[Checkpoint._fields]).filter_by(wearer_id=wearer.id)
        checkpoint = batch.checkpoints.get(wearer.id) or connection.execute(columns).first()
        if checkpoint:
            lane.resume(Checkpoint(*checkpoint))
        self.scorer.close_minutes(batch)
        timed = len(batch.minute_starts_ns)
        for row in journal.live_frames_after(connection, wearer.id, lane.frame_id):
            lane.frame_id = row.id
            self.scorer.take(batch, lane, row.device, decode_frame(row.payload))
        self.scorer.close_minutes(batch)
        del batch.minute_starts_ns[timed:]  # these were stored in time before
        return lane

    def _unload(self, batch: Batch, lane: Lane) -> None:
        self.scorer.flush(batch, lane)
        self.scorer.settle(batch, lane, checkpoint=True)
        del self._lanes[lane.wearer.id]
