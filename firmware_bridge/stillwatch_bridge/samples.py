"""The one type in which every source hands over its measurements."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
STANDARD_GRAVITY_M_S2 = 9.80665
# A longer pause between two samples is a gap; a shorter one is bridged.
MAX_BRIDGE_NS = SECOND_NS
# Steps of half a milli-g, below any sensor's noise, fit ±16 g into 16 bits.
COUNTS_PER_G = 2048

Times = NDArray[np.int64]
Floats = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Samples:
    """A chunk of accelerometer samples.

    Attributes:
        t_ns: Unix time of each sample, shape `(n,)`.
        xyz: acceleration in g with gravity included, shape `(n, 3)`.
        rate_hz: the source's nominal rate.
        idle_until_ns: set when the logger slept for lack of movement, from the chunk's last
            sample until this time.
    """

    t_ns: Times
    xyz: Floats
    rate_hz: float
    idle_until_ns: int | None = None

    def __post_init__(self) -> None:
        t_ns, xyz = np.asarray(self.t_ns), np.asarray(self.xyz, np.float32)
        if t_ns.ndim != 1 or xyz.shape != (len(t_ns), 3):
            raise BadInput(
                f"t_ns must have shape (n,) and xyz (n, 3), not {t_ns.shape} and {xyz.shape}."
            )
        if len(t_ns) and t_ns.dtype.kind not in "iu":
            raise BadInput(f"t_ns must hold whole nanoseconds of Unix time, not {t_ns.dtype}.")
        if not 0 < self.rate_hz < math.inf:
            raise BadInput(f"rate_hz must be a positive number, not {self.rate_hz}.")
        if t_ns is not self.t_ns or xyz is not self.xyz or t_ns.dtype != np.int64:
            object.__setattr__(self, "t_ns", t_ns.astype(np.int64, copy=False))
            object.__setattr__(self, "xyz", xyz)

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, part: slice) -> "Samples":
        start, stop, _ = part.indices(len(self))
        keeps_end = stop == len(self) and (start < stop or not len(self))
        idle_until_ns = self.idle_until_ns if keeps_end else None
        return Samples(self.t_ns[part], self.xyz[part], self.rate_hz, idle_until_ns)


def regular_times(start_ns: int, count: int, rate_hz: float, first_index: int = 0) -> Times:
    """Return the times of `count` evenly spaced samples, from sample number `first_index` on."""
    offsets_ns = np.arange(first_index, first_index + count) * (SECOND_NS / rate_hz)
    times: Times = start_ns + np.rint(offsets_ns).astype(np.int64)
    return times


def to_counts(xyz: Floats) -> NDArray[np.int16]:
    """Round accelerations in g to 16-bit counts of `1 / COUNTS_PER_G` g."""
    limit_g = np.iinfo(np.int16).max / COUNTS_PER_G
    return np.rint(np.clip(xyz, -limit_g, limit_g) * COUNTS_PER_G).astype(np.int16)
