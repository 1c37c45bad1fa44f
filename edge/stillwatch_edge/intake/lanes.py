"""Keeps a lane for each wearer who is sending, and resumes it from the store when needed."""

import logging
import time

from sqlalchemy import Connection, select

from stillwatch_bridge.frame import decode_frame
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.lane import Checkpoint, Lane, Span
from stillwatch_edge.intake.sequencer import Accepted
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store import journal, schema
from stillwatch_edge.store.roster import Roster, Wearer
from stillwatch_models.records import Prompt
from stillwatch_models.scoring import Models

# After this long without a frame, the open minute, slot and day are stored as they stand.
SILENCE_S = 4
_UNLOAD_AFTER_S = 600

log = logging.getLogger("stillwatch.intake")


class Lanes:
    def __init__(self, connection: Connection, models: Models, settings: PromptSettings) -> None:
        self.models = models
        self._settings = settings
        self._lanes: dict[int, Lane] = {}
        self._frame_id = journal.newest_frame_id(connection)
        self._interrupted = journal.interrupted_wearers(connection)

    def take(self, connection: Connection, batch: Batch, accepted: Accepted) -> Span | None:
        """Journal a frame, and score it if it continues its wearer's time.

        Returns:
            The span that must be scored again because of it, if any.
        """
        wearer, device, frame = accepted.wearer, accepted.device, accepted.frame
        lane = self._lanes.get(wearer.id) or self._resume(connection, batch, wearer)
        live = lane.takes(device, frame)
        self._frame_id += 1
        batch.frames.append(
            {"id": self._frame_id, "wearer_id": wearer.id, "device": device, "live": live}
            | {"first_ns": frame.first_ns, "last_ns": frame.last_ns}
            | {"received_s": batch.now_s, "payload": accepted.payload}
        )
        if live:
            lane.frame_id, lane.heard_s = self._frame_id, time.monotonic()
            self._push(batch, lane, accepted)
        return lane.stale_span(device, frame, was_taken=live)

    def tend(self, connection: Connection, batch: Batch, roster: Roster) -> None:
        """Close the minutes of wearers who fell silent, and free those long gone."""
        while self._interrupted:
            wearer = roster.wearers.get(self._interrupted.pop())
            if wearer and wearer.id not in self._lanes:
                self._resume(connection, batch, wearer)
        now_s = time.monotonic()
        for lane in list(self._lanes.values()):
            if now_s - lane.heard_s > _UNLOAD_AFTER_S:
                self._unload(batch, lane)
            elif now_s - lane.heard_s > SILENCE_S and not lane.is_flushed:
                batch.outputs[lane.wearer.id] += lane.flush()

    def follow(self, batch: Batch, roster: Roster) -> None:
        """Drop the lanes of wearers who are gone, and reload those whose details changed."""
        for wearer_id, lane in list(self._lanes.items()):
            if wearer_id not in roster.wearers:
                del self._lanes[wearer_id]
            elif roster.wearers[wearer_id] != lane.wearer:
                self._unload(batch, lane)

    def close(self, batch: Batch) -> None:
        for lane in list(self._lanes.values()):
            self._unload(batch, lane)

    def _push(self, batch: Batch, lane: Lane, accepted: Accepted) -> None:
        wearer_id = lane.wearer.id
        lane.pipeline.analyser.models = self.models
        try:
            outputs = lane.push(accepted.device, accepted.frame)
        except Exception:
            # The frame is in the journal, and no other wearer may suffer for it.
            log.exception("Device %s: scoring failed, and starts afresh", accepted.device)
            batch.incidents[accepted.device, "scoring_failed"] += 1
            fresh = Lane.new(lane.wearer, self.models, self._settings)
            lane.pipeline.analyser = fresh.pipeline.analyser
            batch.checkpoints[wearer_id] = lane.checkpoint()
            return
        if outputs:
            batch.outputs[wearer_id] += outputs
        # A prompt is stored with the state that knows of it, so no restart can raise it twice.
        if lane.wants_checkpoint or any(isinstance(output, Prompt) for output in outputs):
            batch.checkpoints[wearer_id] = lane.checkpoint()

    def _resume(self, connection: Connection, batch: Batch, wearer: Wearer) -> Lane:
        self._lanes[wearer.id] = lane = Lane.new(wearer, self.models, self._settings)
        lane.heard_s = time.monotonic()
        columns = select(*schema.checkpoints.c[Checkpoint._fields]).filter_by(wearer_id=wearer.id)
        checkpoint = batch.checkpoints.get(wearer.id) or connection.execute(columns).first()
        if checkpoint:
            lane.resume(Checkpoint(*checkpoint))
        for row in journal.live_frames_after(connection, wearer.id, lane.frame_id):
            lane.frame_id = row.id
            self._push(batch, lane, Accepted(wearer, row.device, decode_frame(row.payload), b""))
        return lane

    def _unload(self, batch: Batch, lane: Lane) -> None:
        if not lane.is_flushed:
            batch.outputs[lane.wearer.id] += lane.flush()
        batch.checkpoints[lane.wearer.id] = lane.checkpoint()
        del self._lanes[lane.wearer.id]
