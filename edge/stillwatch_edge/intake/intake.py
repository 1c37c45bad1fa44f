"""One step of the gateway's work: payloads in, one transaction, acknowledgements out.

A step changes what is in memory before it commits. If it fails, this object is thrown away, and
a new one is built from the store, exactly as after a crash.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from stillwatch_bridge.frame import BadFrame
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_edge.installed import installed_models
from stillwatch_edge.intake.batch import Batch
from stillwatch_edge.intake.incidents import Incidents
from stillwatch_edge.intake.lanes import Lanes
from stillwatch_edge.intake.rescoring import Rescoring
from stillwatch_edge.intake.sequencer import Accepted, Sequencer
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.records import RING_WITHIN_S
from stillwatch_edge.store.roster import Roster, Wearer, roster_revision
from stillwatch_models.records import Prompt


@dataclass(frozen=True)
class Outcome:
    """What a step made durable."""

    acks: list[tuple[str, int, int]] = field(default_factory=list)  # device, boot and seq
    prompts: list[tuple[Wearer, Prompt]] = field(default_factory=list)
    has_more_to_do: bool = False
    refusals: dict[int, str] = field(default_factory=dict)  # why, by the arrival's index
    taken: int = 0  # of the arrivals, from the first on
    stored_frames: int = 0
    incidents: Counter[tuple[str, str]] = field(default_factory=Counter)  # by device and reason
    minute_delays_s: list[float] = field(default_factory=list)  # from a live minute's end


class Intake:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        clock_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self._store, self._settings, self._clock_ns = store, settings, clock_ns
        with store.read() as connection:
            self._sequencer = Sequencer(connection, Incidents(), settings.reorder_wait_s)
            models = installed_models(store.folder, connection)
            self._lanes = Lanes(connection, models, settings.prompts)
            self._rescoring = Rescoring(store, connection, settings.prompts)

    def step(
        self,
        arrivals: Sequence[tuple[str, bytes]],
        listened_s: float = 0,
        budget_s: float = math.inf,
    ) -> Outcome:
        """Take each device's payload, and do whatever else is due.

        Args:
            arrivals: pairs of device and payload, in the order in which they came.
            listened_s: for how long since the last step a missing frame could have come.
            budget_s: after this long no more arrivals are taken. `Outcome.taken` counts them.
        """
        sequencer, batch = self._sequencer, Batch(self._clock_ns() // SECOND_NS)
        sequencer.waited_s += listened_s
        refusals: dict[int, str] = {}
        with self._store.read() as connection:
            self._follow_roster(connection, batch)
            # First, since it reads the journal, which lacks this step's frames until the commit.
            if not (scorer := self._lanes.scorer).is_rushed:
                self._rescoring.work(batch, sequencer.roster, scorer.models)
            taken, deadline_s = 0, time.monotonic() + budget_s
            for device, payload in arrivals:
                try:
                    accepted = sequencer.arrive(connection, batch, device, payload)
                except BadFrame as error:
                    refusals[taken] = str(error)
                else:
                    self._score(connection, batch, accepted)
                taken += 1
                if time.monotonic() > deadline_s:
                    break
            self._score(connection, batch, sequencer.release(connection, batch))
            self._lanes.tend(connection, batch, sequencer.roster)
        return replace(self._commit(batch), refusals=refusals, taken=taken)

    def close(self) -> None:
        """Store every open minute, and a checkpoint for each wearer."""
        batch = Batch(self._clock_ns() // SECOND_NS)
        with self._store.read() as connection:
            self._follow_roster(connection, batch)
        self._lanes.close(batch)
        self._commit(batch)

    def _follow_roster(self, connection: Connection, batch: Batch) -> None:
        if roster_revision(connection) != self._sequencer.roster.revision:
            self._sequencer.roster = Roster.load(connection)
            self._lanes.scorer.models = installed_models(self._store.folder, connection)
            self._lanes.follow(batch, self._sequencer.roster)

    def _score(self, connection: Connection, batch: Batch, frames: Iterable[Accepted]) -> None:
        for accepted in frames:
            if stale := self._lanes.take(connection, batch, accepted):
                self._rescoring.mark(batch, accepted.wearer.id, stale)

    def _commit(self, batch: Batch) -> Outcome:
        prompts = []
        if batch:
            with self._store.write() as connection:
                prompts = batch.write(connection, self._settings.prompts)
        wearers, now_ns = self._sequencer.roster.wearers, self._clock_ns()
        delays_s = ((now_ns - start) / SECOND_NS - 60 for start in batch.minute_starts_ns)
        is_rescoring = self._rescoring.is_at_work and not self._lanes.scorer.is_rushed
        return Outcome(
            [(*key, s.next_seq - 1) for key, s in batch.streams.items() if s.next_seq],
            [(wearers[wearer_id], prompt) for wearer_id, prompt in prompts],
            self._sequencer.is_behind or self._lanes.has_more_to_do or is_rescoring,
            stored_frames=len(batch.frames),
            incidents=batch.incidents,
            # An older minute comes from a device's memory, and says nothing of our speed.
            minute_delays_s=[max(delay, 0) for delay in delays_s if delay < RING_WITHIN_S],
        )
