"""An actigraph's two modes, made from raw samples: zero crossings (ZCM) and area (PIM).

Ochab 2019 defines both, but its device's filter and threshold are not published. Those here are
our own.
"""

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

from stillwatch_bridge.samples import Floats
from stillwatch_models.resample import RATE_HZ
from stillwatch_models.study.counts.clock import Values

# Voluntary movement, without gravity or the buzz of a vehicle.
_BAND_HZ = (0.25, 3.0)
# Twice the step of the coarsest sensors, 1/64 g, so that a watch at rest counts nothing.
_THRESHOLD_G = 0.03
_FILTER = butter(3, _BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
_SETTLED = sosfilt_zi(_FILTER)[:, None, :]


class _Transducer:
    """A sensor of one axis that lies along each minute's movement, however the watch is worn."""

    def __init__(self) -> None:
        self._state: Values | None = None

    def _sense(self, grid: Floats) -> Values:
        """Return the known part of a minute, in g. After a gap the filter starts at rest."""
        known = ~np.isnan(grid[0])
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        stretches = []
        for start, stop in edges.reshape(-1, 2):
            if start > 0 or self._state is None:
                self._state = _SETTLED * grid[None, :, start, None]
            passed, self._state = sosfilt(_FILTER, grid[:, start:stop], zi=self._state)
            stretches.append(passed)
        if not known[-1]:
            self._state = None
        if not stretches:
            return np.zeros(1)
        movement = np.concatenate(stretches, axis=1)
        main_direction = np.linalg.eigh(movement @ movement.T).eigenvectors[:, -1]
        return np.asarray(main_direction @ movement)


class ZcmCounter(_Transducer):
    def __call__(self, grid: Floats) -> float:
        """Return how often the threshold is crossed in a minute: twice for each swing."""
        signal = self._sense(grid)
        # The direction's sign is arbitrary, so both signs are counted and averaged.
        crossings = sum(np.count_nonzero(np.diff(s > _THRESHOLD_G)) for s in (signal, -signal))
        return float(crossings / 2 * grid.shape[1] / len(signal))


class PimCounter(_Transducer):
    def __call__(self, grid: Floats) -> float:
        """Return the area under a minute's rectified signal, in mg times seconds."""
        size_g = np.abs(self._sense(grid))
        return float(np.rint(np.mean(size_g * (size_g > _THRESHOLD_G)) * 1000 * 60))
