"""A wearer's pipeline inside the gateway: which frames it takes, and how it is checkpointed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from stillwatch_bridge.frame import Frame
from stillwatch_bridge.samples import MAX_BRIDGE_NS, MINUTE_NS
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.pipeline import WearerPipeline
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.journal import HANDOVER_NS
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.analyser import Analyser, AnalyserState, Output
from stillwatch_models.calibration import Calibration
from stillwatch_models.ended_minutes import EndedMinute
from stillwatch_models.records import Prompt
from stillwatch_models.scoring import Models
from stillwatch_models.state import pack_state, unpack_state

# On the stroke of ten minutes the 600 s window is empty, and the state at its smallest.
_CHECKPOINT_EVERY_NS = 10 * MINUTE_NS


Span = tuple[int, int]


class Checkpoint(NamedTuple):
    frame_id: int
    is_flushed: bool
    state: bytes


@dataclass
class Lane:
    """Takes a wearer's frames for as long as their time moves forward."""

    wearer: Wearer
    pipeline: WearerPipeline
    device: str | None = None
    frame_id: int = 0  # of the newest frame taken
    heard_s: float = 0
    is_flushed: bool = True
    _late_in_minute_ns: int | None = None
    _checkpoint_period: int | None = field(default=0, repr=False)

    @classmethod
    def new(cls, wearer: Wearer, models: Models, settings: PromptSettings) -> "Lane":
        analyser = Analyser(find_zone(wearer.tz), models, features=True)
        if not wearer.prompted:
            settings = settings.model_copy(update={"daily_budget": 0})
        return cls(wearer, WearerPipeline(analyser, settings, wearer.threshold_raise))

    @property
    def analyser(self) -> Analyser:
        return self.pipeline.analyser

    def takes(self, device: str, frame: Frame) -> bool:
        newest_ns = self.analyser.state.cutter.last_ns
        if newest_ns is None:
            return True
        if device == self.device:
            return frame.last_ns > newest_ns
        return frame.last_ns > newest_ns and frame.first_ns > newest_ns + HANDOVER_NS

    def push(self, device: str, frame: Frame) -> list[Output]:
        self._hear(device)
        return self.pipeline.push(frame.samples)

    def cut(self, device: str, frame: Frame) -> Iterator[EndedMinute]:
        """Begin a `push`. Each minute must go through `close`, and then `catch_up` is owed."""
        self._hear(device)
        return self.analyser.cut(frame.samples)

    def close(self, minute: EndedMinute) -> list[Output]:
        outputs = self.pipeline.with_prompts(self.analyser.close(minute))
        if isinstance(outputs[-1], Prompt):
            # So that a restart with other settings does not judge this episode again.
            self.ask_for_checkpoint()
        return outputs

    def stale_span(self, device: str, frame: Frame, *, was_taken: bool) -> Span | None:
        """Return what must be scored again from the journal, now that this frame has come."""
        cutter, late_ns = self.analyser.state.cutter, self._late_in_minute_ns
        if was_taken:
            # This pipeline closes a minute without the frames that came late in it.
            if late_ns is None or late_ns == cutter.start_ns:
                return None
            self._late_in_minute_ns = None
            return late_ns, late_ns + MINUTE_NS
        if cutter.start_ns is not None and frame.last_ns >= cutter.start_ns - MAX_BRIDGE_NS:
            if device != self.device:
                return None  # a second device, streaming beside the first
            self._late_in_minute_ns = cutter.start_ns
        return frame.first_ns, frame.last_ns

    def flush(self) -> list[Output]:
        self.is_flushed = True
        return self.pipeline.flush()

    @property
    def wants_checkpoint(self) -> bool:
        return self._period() != self._checkpoint_period

    def ask_for_checkpoint(self) -> None:
        self._checkpoint_period = None

    def checkpoint(self) -> Checkpoint:
        """Have the analyser catch up first, and store its outputs no later than this."""
        self._checkpoint_period = self._period()
        state = {"tz": self.wearer.tz, "device": self.device} | self.pipeline.state()
        return Checkpoint(self.frame_id, self.is_flushed, pack_state(state))

    def resume(self, checkpoint: Checkpoint) -> None:
        state = unpack_state(checkpoint.state)
        self.pipeline.resume(state)
        self.frame_id, self.is_flushed = checkpoint.frame_id, checkpoint.is_flushed
        self.device = state["device"]
        self._checkpoint_period = self._period()
        if state["tz"] != self.wearer.tz:
            # Slots and days of the old zone cannot be continued. The baseline and budget can.
            self.analyser.state = AnalyserState()

    def _hear(self, device: str) -> None:
        if self.device not in (None, device):
            self.analyser.state.calibration = Calibration()
        self.device, self.is_flushed = device, False

    def _period(self) -> int:
        return (self.analyser.state.cutter.start_ns or 0) // _CHECKPOINT_EVERY_NS
