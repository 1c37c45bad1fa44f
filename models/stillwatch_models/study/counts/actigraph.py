"""ActiGraph's activity counts, as published by Neishabouri et al. 2022.

doi:10.1038/s41598-022-16003-x. The signal is taken at 30 Hz, band-passed, scaled, rectified, cut
to a dead band and a ceiling, averaged down to 10 Hz, and summed.
"""

import numpy as np
from scipy.signal import lfilter, lfilter_zi

from stillwatch_bridge.samples import Floats
from stillwatch_models.resample import MINUTE_POINTS, RATE_HZ
from stillwatch_models.study.counts.clock import Values

_RATE_HZ = 30
_SUMMED_HZ = 10
_NUMERATOR = np.array(
    [
        *(-0.009341062898525, -0.025470289659360, -0.004235264826105, 0.044152415456420),
        *(0.036493718347760, -0.011893961934740, -0.022917390623150, -0.006788163862310),
    ]
)
_DENOMINATOR = np.array(
    [
        *(1.0, -3.63367395910957, 5.03689812757486, -3.09612247819666),
        *(0.50620507633883, 0.32421701566682, -0.15685485875559, 0.0194913020589),
    ]
)
_GAIN = 17.127404
_DEAD_BAND = 4
_CEILING = 128
_SETTLED = lfilter_zi(_NUMERATOR, _DENOMINATOR)

_BEFORE, _REMAINDER = np.divmod(np.arange(60 * _RATE_HZ) * RATE_HZ, _RATE_HZ)
_AFTER = np.minimum(_BEFORE + (_REMAINDER > 0), MINUTE_POINTS - 1)


class ActiGraphCounter:
    """Counts one minute after another, and carries the filter's state between them."""

    def __init__(self) -> None:
        self._state: Values | None = None

    def __call__(self, grid: Floats) -> float:
        """Return the vector magnitude of the three axes' counts, whichever way the device lies.

        A minute with a gap is scaled up from the part that is known.
        """
        tenths = self.tenths(grid)
        known = tenths[:, ~np.isnan(tenths[0])]
        if not known.size:
            return 0.0
        return float(np.rint(np.linalg.norm(known.mean(axis=1) * tenths.shape[1])))

    def tenths(self, grid: Floats) -> Values:
        """Return each axis's count in each tenth of a second, from a minute of the 50 Hz grid."""
        before, after = grid[:, _BEFORE].astype(np.float64), grid[:, _AFTER]
        level = np.abs(self._band_passed(before + (after - before) * _REMAINDER / _RATE_HZ)) * _GAIN
        level = np.where(level < _DEAD_BAND, 0, np.floor(np.minimum(level, _CEILING)))
        return np.asarray(np.floor(level.reshape(3, -1, _RATE_HZ // _SUMMED_HZ).mean(axis=2)))

    def _band_passed(self, signal: Values) -> Values:
        """Filter each stretch between gaps. After a gap the filter starts at rest."""
        passed = np.full_like(signal, np.nan)
        known = ~np.isnan(signal[0])
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if start > 0 or self._state is None:
                self._state = signal[:, start, None] * _SETTLED
            passed[:, start:stop], self._state = lfilter(
                _NUMERATOR, _DENOMINATOR, signal[:, start:stop], zi=self._state
            )
        if not known[-1]:
            self._state = None
        return passed
