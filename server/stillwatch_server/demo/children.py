"""Two simulated children: what they do at each minute of a day, and their wrists' signal."""

import zlib
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_bridge.zones import unix_ns
from stillwatch_models.simulate import simulate

RATE_HZ = 25


@dataclass(frozen=True)
class Child:
    """`routine` lists what the child does from each time of day on."""

    name: str
    device: str
    routine: tuple[tuple[str, str], ...]

    def minute(self, start: datetime) -> Samples:
        """Return the minute that starts then. It is the same in every run."""
        doing = [kind for since, kind in self.routine if since <= f"{start:%H:%M}"][-1]
        rng = np.random.default_rng([zlib.crc32(self.device.encode()), start.hour, start.minute])
        xyz = simulate(doing, 60, RATE_HZ, rng)
        return Samples(regular_times(unix_ns(start), len(xyz), RATE_HZ), xyz, RATE_HZ)


_AFTERNOON = (("00:00", "calm"), ("15:40", "walking"), ("15:46", "running"), ("15:50", "calm"))
CALM = Child("Calm child (simulated)", "demo-calm", _AFTERNOON)
RESTLESS = Child(
    "Restless child (simulated)",
    "demo-restless",
    (
        *_AFTERNOON,
        *(("16:00", "restless"), ("16:20", "calm"), ("17:30", "restless"), ("17:45", "calm")),
    ),
)
CHILDREN = (CALM, RESTLESS)
