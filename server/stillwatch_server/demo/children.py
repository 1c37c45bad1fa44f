"""Two simulated children, and their wrists' signal through the afternoon that is streamed."""

import zlib
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_bridge.zones import unix_ns
from stillwatch_models.simulate import simulate

RATE_HZ = 25
GROUP = "Demo group (simulated)"


@dataclass(frozen=True)
class Child:
    """A simulated child.

    Attributes:
        afternoon: what the child does from each time of day on, while streaming.
        unrest: how restless the child's history is when sitting, from 0 to 1.
        is_treated: whether the history's second week has a medicine that lowers that.
    """

    name: str
    device: str
    afternoon: tuple[tuple[str, str], ...]
    unrest: float
    is_treated: bool

    @property
    def seed(self) -> int:
        return zlib.crc32(self.device.encode())

    def minute(self, start: datetime) -> Samples:
        """Return the minute that starts then. It is the same in every run."""
        doing = [kind for since, kind in self.afternoon if since <= f"{start:%H:%M}"][-1]
        rng = np.random.default_rng([self.seed, start.hour, start.minute])
        xyz = simulate(doing, 60, RATE_HZ, rng)
        return Samples(regular_times(unix_ns(start), len(xyz), RATE_HZ), xyz, RATE_HZ)


_AFTERNOON = (("00:00", "calm"), ("15:34", "walking"), ("15:37", "running"), ("15:39", "calm"))
_EPISODES = (("15:45", "restless"), ("16:05", "calm"), ("17:30", "restless"), ("17:45", "calm"))
CALM = Child("Calm child (simulated)", "demo-calm", _AFTERNOON, 0.25, is_treated=False)
RESTLESS = Child(
    "Restless child (simulated)", "demo-restless", _AFTERNOON + _EPISODES, 0.52, is_treated=True
)
CHILDREN = (RESTLESS, CALM)
