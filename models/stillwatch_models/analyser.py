"""Samples in, minutes, slots and days out. Live sources, replay and studies all use this."""

import copy
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_models.calibration import Calibration
from stillwatch_models.minute_cutter import MinuteCutter, MinuteSignal
from stillwatch_models.records import (
    SLOT_MINUTES,
    Context,
    Fragment,
    Minute,
    Record,
    Slot,
    record_time,
    slot_start,
)
from stillwatch_models.scoring import MinuteScore, Models
from stillwatch_models.spectrogram.live import Fragments
from stillwatch_models.stillness import Stillness
from stillwatch_models.timeline import Timeline
from stillwatch_models.windows import SlotFeatures, Windows

# A minute of which less is known is `no_data`.
MIN_KNOWN_SHARE = 0.5
QUIET_FROM = 0.5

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


@dataclass
class Analyser:
    """Turns one wearer's samples into records, without I/O.

    Attributes:
        zone: the wearer's time zone.
        models: may be replaced between two pushes.
        features: whether to compute each slot's 216 features, and return them too.
    """

    zone: tzinfo
    models: Models
    features: bool = False
    state: AnalyserState = field(default_factory=AnalyserState)

    def push(self, samples: Samples) -> list[Output]:
        """Return the records that these samples complete or correct, oldest news first."""
        signals = self.state.cutter.push(samples, self.zone)
        return [output for signal in signals for output in self._close(signal)]

    def flush(self) -> list[Output]:
        """Return the open minute, slot and day as they stand. The stream may go on afterwards."""
        ended = Analyser(self.zone, self.models, self.features, copy.deepcopy(self.state))
        outputs: list[Output] = []
        signals = list(ended.state.cutter.finish(self.zone))
        for signal in signals[:-1]:
            outputs += ended._close(signal)
        for signal in signals[-1:]:
            outputs.append(ended.state.timeline.add_partial(ended._detect(signal), self.zone))
        summaries = ended.state.timeline.newest_summaries(self.zone)
        outputs += summaries
        if summaries and isinstance(summaries[0], Slot):
            outputs += ended._slot_features(summaries[0])
        return outputs

    def _close(self, signal: MinuteSignal) -> list[Output]:
        minute, stillness = self._detect(signal), self.state.stillness
        known = minute.context is not Context.NO_DATA
        records = self.state.timeline.add(
            minute,
            self.zone,
            resting=known and stillness.is_resting(signal.known),
            motionless_hour=known and stillness.ends_motionless_hour(signal.known),
        )
        outputs: list[Output] = [*records]
        for record in records:
            if isinstance(record, Slot) and record.start == slot_start(minute.start):
                outputs += self._slot_features(record)
        return [*outputs, *self._fragments(signal, records)]

    def _fragments(self, signal: MinuteSignal, records: list[Record]) -> list[Fragment]:
        """The network takes the signal uncalibrated, as it was in training."""
        minutes = [record for record in records if isinstance(record, Minute)]
        return self.state.fragments.take(self.models.fragment, signal.known, minutes, self.zone)

    def _detect(self, signal: MinuteSignal) -> Minute:
        signal = self.state.calibration.corrected(signal)
        start = record_time(signal.start_ns // SECOND_NS, self.zone)
        score = (self._by_half_hour if self.models.scores_slots else self._by_minute)(start, signal)
        if score is None:
            return Minute(start, signal.coverage, Context.NO_DATA, None, None, None)
        context = Context.QUIET if score.p_quiet >= QUIET_FROM else Context.ACTIVE
        scores = (score.p_quiet, score.risk, self.models.risk_name)
        return Minute(start, signal.coverage, context, *scores, drivers=score.drivers)

    def _by_minute(self, start: datetime, signal: MinuteSignal) -> MinuteScore | None:
        is_known = signal.known_share >= MIN_KNOWN_SHARE
        score = self.models.score_minute(signal.known) if is_known else None
        if self.features:
            is_quiet = score is not None and score.p_quiet >= QUIET_FROM
            self.state.windows.add(start, signal, is_quiet=is_quiet)
        return score

    def _by_half_hour(self, start: datetime, signal: MinuteSignal) -> MinuteScore | None:
        is_known, windows = signal.known_share >= MIN_KNOWN_SHARE, self.state.windows
        p_quiet = self.models.p_quiet(signal.known) if is_known else 0
        windows.add(start, signal, is_quiet=p_quiet >= QUIET_FROM)
        if not is_known:
            return None
        recent = self.state.timeline.rows[-SLOT_MINUTES:]
        resting = recent["minute"][recent["context"] != recent["detected"]]
        features = windows.trailing_features(resting.tolist())
        # Gaps may have left not one window whole.
        return None if np.isnan(features[0]) else self.models.score_half_hour(p_quiet, features)

    def _slot_features(self, slot: Slot) -> list[SlotFeatures]:
        features = self.state.windows.slot_features(slot.start) if self.features else None
        return [features] if features else []
