"""Where a child stands among classmates, and who stands out.

The ranking looks at lessons alone: in a break every child runs, and how hard says little.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

MIN_CLASS = 8
# Each measure has a floor, about what an adult's desk work gives, so that ratios of next to
# nothing count for nothing. A ±2 g sensor gives all six.
MEASURES = {
    "lessons.Mvar": 2e-3,
    "lessons.MHR1.6": 2e-3,
    "lessons.MLR0.8": 5e-3,
    "lessons.Vmean": 1e-4,
    "full_lessons.Mvar": 2e-3,
    "full_lessons.MHR1.6": 2e-3,
}
# A flag needs both: the top 5% of a normal curve, and twice the class's middle, which is about
# the ratio of the two groups in mid-lesson in Kam's Table 3.
_FLAG_Z = 1.645
FLAG_RATIO = 2.0
_MAD_TO_SD = 1.4826
_SIMULATED_CLASSES = 2000


@dataclass(frozen=True)
class Standing:
    """A child against the class.

    Attributes:
        percentile: the share of classmates who moved less, with ties counting half.
        ratio: the child's movement over the class's median.
    """

    percentile: float
    ratio: float
    stands_out: bool


def movement(inputs: Mapping[str, float]) -> float:
    """Return the log of the measures' geometric mean."""
    logs = [np.log(inputs.get(name, 0) + floor) for name, floor in MEASURES.items()]
    return round(float(np.mean(logs)), 9)  # so that equal recordings tie


def standing(own: float, classmates: Sequence[float]) -> Standing:
    """Place one `movement` among those of the other children."""
    others, everyone = np.array(classmates), np.array([*classmates, own])
    return Standing(
        percentile=round(50 * float(np.mean(others < own) + np.mean(others <= own)), 1),
        ratio=float(np.exp(own - np.median(everyone))),
        stands_out=bool(_stand_out(everyone)[-1]),
    )


def flags_by_chance(movements: Sequence[float]) -> float:
    """Return the mean number of flags in classes of this size and spread with nobody unusual."""
    draws = np.random.default_rng(0).normal(size=(_SIMULATED_CLASSES, len(movements)))
    return float(_stand_out(draws * _spread(np.array(movements))).sum(axis=1).mean())


def _spread(movements: Values) -> Values:
    """The median deviation, so that a few very active children do not hide each other."""
    deviations = np.abs(movements - np.median(movements, axis=-1, keepdims=True))
    return np.asarray(_MAD_TO_SD * np.median(deviations, axis=-1, keepdims=True))


def _stand_out(movements: Values) -> NDArray[np.bool_]:
    excess = movements - np.median(movements, axis=-1, keepdims=True)
    return np.asarray(excess >= np.maximum(_FLAG_Z * _spread(movements), np.log(FLAG_RATIO)))
