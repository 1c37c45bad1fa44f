"""A wearer's pipeline inside the gateway: which frames it takes, and how it is checkpointed."""

from dataclasses import dataclass, field

from stillwatch_bridge.frame import Frame
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.pipeline import WearerPipeline
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.analyser import Analyser, AnalyserState, Output
from stillwatch_models.calibration import Calibration
from stillwatch_models.scoring import Models
from stillwatch_models.state import pack_state, unpack_state

# A second device takes over only after the first has paused this long. Interleaving two wrists
# would look like violent movement.
_HANDOVER_NS = 5 * SECOND_NS
# On the stroke of ten minutes the 600 s window is empty, and the state at its smallest.
_CHECKPOINT_EVERY_NS = 10 * MINUTE_NS


@dataclass
class Lane:
    """Takes a wearer's frames for as long as their time moves forward."""

    wearer: Wearer
    pipeline: WearerPipeline
    device: str | None = None
    frame_id: int = 0  # of the newest frame taken
    heard_s: float = 0
    is_flushed: bool = True
    _checkpoint_period: int = field(default=0, repr=False)

    @classmethod
    def new(cls, wearer: Wearer, models: Models, settings: PromptSettings) -> "Lane":
        analyser = Analyser(find_zone(wearer.tz), models, features=True)
        if not wearer.prompted:
            settings = settings.model_copy(update={"daily_budget": 0})
        return cls(wearer, WearerPipeline(analyser, settings, wearer.threshold_raise))

    def takes(self, device: str, frame: Frame) -> bool:
        newest_ns = self.pipeline.analyser.state.cutter.last_ns
        if newest_ns is None:
            return True
        if device == self.device:
            return frame.last_ns > newest_ns
        return frame.last_ns > newest_ns and frame.first_ns > newest_ns + _HANDOVER_NS

    def push(self, device: str, frame: Frame) -> list[Output]:
        if self.device not in (None, device):
            self.pipeline.analyser.state.calibration = Calibration()
        self.device, self.is_flushed = device, False
        return self.pipeline.push(frame.samples)

    def flush(self) -> list[Output]:
        self.is_flushed = True
        return self.pipeline.flush()

    @property
    def wants_checkpoint(self) -> bool:
        return self._period() != self._checkpoint_period

    def checkpoint(self) -> tuple[int, bytes]:
        self._checkpoint_period = self._period()
        state = {"tz": self.wearer.tz, "device": self.device, "is_flushed": self.is_flushed}
        return self.frame_id, pack_state(state | self.pipeline.state())

    def resume(self, frame_id: int, packed: bytes) -> None:
        state = unpack_state(packed)
        self.pipeline.resume(state)
        self.frame_id, self.device, self.is_flushed = frame_id, state["device"], state["is_flushed"]
        self._checkpoint_period = self._period()
        if state["tz"] != self.wearer.tz:
            # Slots and days of the old zone cannot be continued. The baseline and budget can.
            self.pipeline.analyser.state = AnalyserState()

    def _period(self) -> int:
        return (self.pipeline.analyser.state.cutter.start_ns or 0) // _CHECKPOINT_EVERY_NS
