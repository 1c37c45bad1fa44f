"""Samples in, minutes, slots and days out. Live sources, replay and studies all use this."""

import copy
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import chain, count, islice
from typing import Any, NamedTuple

import numpy as np

from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_models.calibration import Calibration
from stillwatch_models.ended_minutes import BATCH_MINUTES, EndedMinute, describe, detect
from stillwatch_models.minute_cutter import MinuteCutter, MinuteSignal
from stillwatch_models.records import (
    SLOT_MINUTES,
    Context,
    Minute,
    Record,
    Slot,
    record_time,
    slot_start,
)
from stillwatch_models.scoring import MinuteScore, Models
from stillwatch_models.second_core import SecondCore
from stillwatch_models.spectrogram.live import Fragments
from stillwatch_models.stillness import Stillness
from stillwatch_models.timeline import Timeline
from stillwatch_models.windows import SlotFeatures, Windows

QUIET_FROM = 0.5
_BATCHES_ALONE = 30  # a shorter recording is over before a second process has started

Output = Record | SlotFeatures


@dataclass
class AnalyserState:
    """All that an analyser remembers. Its size is bounded."""

    calibration: Calibration = field(default_factory=Calibration)
    cutter: MinuteCutter = field(default_factory=MinuteCutter)
    stillness: Stillness = field(default_factory=Stillness)
    timeline: Timeline = field(default_factory=Timeline)
    windows: Windows = field(default_factory=Windows)
    fragments: Fragments = field(default_factory=Fragments)

    @classmethod
    def from_dict(cls, parts: dict[str, Any]) -> "AnalyserState":
        """Rebuild the state from what `unpack_state` returns."""
        fresh = cls()
        return cls(**{name: type(getattr(fresh, name))(**part) for name, part in parts.items()})


class _Unfinished(NamedTuple):
    minute: EndedMinute
    records: list[Minute]  # those that it corrected and, last, its own
    needs_windows: bool


@dataclass
class Analyser:
    """Turns one wearer's samples into records, without I/O.

    `push` does everything. A gateway takes its three stages apart, to batch them across wearers
    and to put minutes first: `cut`, then `close` for each minute in order, and `catch_up` later.

    Attributes:
        zone: the wearer's time zone.
        models: may be replaced between two pushes.
        features: whether to compute each slot's 216 features, and return them too.
        state: is whole only once every cut minute is closed and caught up with.
        unsummed: the starts of the slots that `sum_up` has yet to return.
    """

    zone: tzinfo
    models: Models
    features: bool = False
    state: AnalyserState = field(default_factory=AnalyserState)
    unsummed: set[datetime] = field(default_factory=set)
    _unfinished: list[_Unfinished] = field(default_factory=list)

    def push(self, samples: Samples) -> list[Output]:
        """Return the records that these samples complete or correct, oldest news first."""
        outputs: list[Output] = []
        ended = self.cut(samples)
        while batch := list(islice(ended, BATCH_MINUTES)):
            outputs += self._finish(batch)
        return outputs

    def run(self, chunks: Iterable[Samples]) -> Iterator[list[Output]]:
        """Yield the same outputs as pushing each chunk, using a second core if there are many."""
        ended, waiting = chain.from_iterable(map(self.cut, chunks)), list[EndedMinute]()
        with closing(SecondCore()) as helper:
            for number in count():
                if number == _BATCHES_ALONE:
                    helper.start()
                batch = list(islice(ended, BATCH_MINUTES))
                helper.swap(batch, self.models)
                yield self._finish(waiting)
                if not (waiting := batch):
                    return

    def flush(self) -> list[Output]:
        """Return the open minute, slot and day as they stand. The stream may go on afterwards."""
        outputs = self.catch_up()
        ended = Analyser(self.zone, self.models, self.features, copy.deepcopy(self.state))
        signals = list(ended.state.cutter.finish(self.zone))
        for signal in signals[:-1]:
            outputs += [*ended.close(ended._calibrated(signal)), *ended.catch_up()]
        outputs += [ended._close_partial(ended._calibrated(signal)) for signal in signals[-1:]]
        summaries = ended.state.timeline.newest_summaries(self.zone)
        outputs += summaries
        if summaries and isinstance(summaries[0], Slot):
            outputs += ended._slot_features(summaries[0].start)
        return outputs

    def cut(self, samples: Samples) -> Iterator[EndedMinute]:
        """Yield the minutes that these samples end. Only iterating takes the samples in."""
        return map(self._calibrated, self.state.cutter.push(samples, self.zone))

    def close(self, minute: EndedMinute) -> list[Output]:
        """Return a minute's record, after those that it corrects."""
        # A slot model reads the windows, so they cannot wait.
        outputs = self.catch_up() if self.models.scores_slots else []
        record, stillness = self._detect(minute), self.state.stillness
        pose = None if record.context is Context.NO_DATA else minute.pose
        records = self.state.timeline.add(
            record,
            self.zone,
            resting=pose is not None and stillness.is_resting(pose),
            motionless_hour=pose is not None and stillness.ends_motionless_hour(pose),
        )
        self._unfinished.append(_Unfinished(minute, records, self._leaves_windows))
        if len(records) > 1 or _ends_slot(record.start):
            touched = {slot_start(each.start) for each in records}
            still_open = set() if _ends_slot(record.start) else {slot_start(record.start)}
            self.unsummed |= touched - still_open
        return [*outputs, *records]

    def sum_up(self) -> list[Output]:
        """Return the slots and days that closed minutes have completed or corrected."""
        starts, self.unsummed = self.unsummed, set()
        return [*self.state.timeline.summaries(starts)]

    @property
    def awaiting_windows(self) -> list[EndedMinute]:
        return [each.minute for each in self._unfinished if each.needs_windows]

    @property
    def minutes_behind(self) -> int:
        return len(self._unfinished)

    def catch_up(self) -> list[Output]:
        """Do the work on closed minutes that their own records did not need."""
        describe(self.awaiting_windows)
        self.state.calibration.learn()
        outputs = self.sum_up()
        unfinished, self._unfinished = self._unfinished, []
        for minute, records, needs_windows in unfinished:
            start = records[-1].start
            if needs_windows:
                self._add_windows(start, minute)
            if _ends_slot(start):
                outputs += self._slot_features(slot_start(start))
            # The network takes the signal uncalibrated, as it was in training.
            network, grid = self.models.fragment, minute.raw.known
            outputs += self.state.fragments.take(network, grid, records, self.zone)
        return outputs

    @property
    def _leaves_windows(self) -> bool:
        return self.features and not self.models.scores_slots

    def _finish(self, batch: list[EndedMinute]) -> list[Output]:
        detect(batch, self.models)
        describe(batch if self.features else [])
        return [output for minute in batch for output in (*self.close(minute), *self.catch_up())]

    def _calibrated(self, signal: MinuteSignal) -> EndedMinute:
        return EndedMinute(signal, self.state.calibration.corrected(signal))

    def _close_partial(self, minute: EndedMinute) -> Minute:
        record = self._detect(minute)
        if self._leaves_windows:
            self._add_windows(record.start, minute)
        return self.state.timeline.add_partial(record, self.zone)

    def _detect(self, minute: EndedMinute) -> Minute:
        detect([minute], self.models)
        start = record_time(minute.signal.start_ns // SECOND_NS, self.zone)
        score = self._by_half_hour(start, minute) if self.models.scores_slots else minute.score
        if score is None:
            return Minute(start, minute.signal.coverage, Context.NO_DATA, None, None, None)
        context = Context.QUIET if score.p_quiet >= QUIET_FROM else Context.ACTIVE
        scores = (score.p_quiet, score.risk, self.models.risk_name)
        return Minute(start, minute.signal.coverage, context, *scores, drivers=score.drivers)

    def _by_half_hour(self, start: datetime, minute: EndedMinute) -> MinuteScore | None:
        self._add_windows(start, minute)
        if minute.p_quiet is None:
            return None
        recent = self.state.timeline.rows[-SLOT_MINUTES:]
        resting = recent["minute"][recent["context"] != recent["detected"]]
        features = self.state.windows.trailing_features(resting.tolist())
        if np.isnan(features[0]):  # gaps have left not one window whole
            return None
        return self.models.score_half_hour(minute.p_quiet, features)

    def _add_windows(self, start: datetime, minute: EndedMinute) -> None:
        describe([minute])
        assert minute.totals is not None
        is_quiet = (minute.p_quiet or 0) >= QUIET_FROM
        self.state.windows.add(start, minute.signal, minute.totals, is_quiet=is_quiet)

    def _slot_features(self, start: datetime) -> list[SlotFeatures]:
        features = self.state.windows.slot_features(start) if self.features else None
        return [features] if features else []


def _ends_slot(start: datetime) -> bool:
    return start.minute % SLOT_MINUTES == SLOT_MINUTES - 1
