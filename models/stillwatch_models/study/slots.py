"""A subject's half hours, in the one form that both files and a gateway's store give."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats

UNSAID = -1


@dataclass(frozen=True, eq=False)
class Slots:
    """One row for each slot that has features.

    Attributes:
        day: the ordinal of its local date.
        time_index: from 0 at midnight to 47.
        features: the 216 features over all its windows.
        quiet_features: the same over its quiet windows alone, or NaN.
        said_quiet: 1 if a parent said sitting/quiet, 0 if something else, or `UNSAID`.
        day_type: 0 for no school, 1 for school in person, 2 for virtual school, or `UNSAID`.
    """

    day: NDArray[np.int64]
    time_index: NDArray[np.int64]
    worn_minutes: NDArray[np.int64]
    quiet_minutes: NDArray[np.int64]
    features: Floats
    quiet_features: Floats
    said_quiet: NDArray[np.int64]
    day_type: NDArray[np.int64]
    medicated: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "Slots":
        return Slots(**{name: column[chosen] for name, column in self.columns().items()})

    def columns(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
