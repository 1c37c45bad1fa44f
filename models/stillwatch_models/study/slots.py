"""A subject's half hours, in the one form that both files and a gateway's store give."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.samples import Floats
from stillwatch_models.diary import Activity
from stillwatch_models.records import SLOT_MINUTES, WORN, Context, slot_start
from stillwatch_models.windows import SLOT_FEATURE_NAMES

UNSAID = -1
_DAY_TYPES = {"no school": 0, "in-person school": 1, "virtual school": 2}  # as LemurDx, 8.1
# Features count as those of quiet time while there is at most one other minute in them for ten
# quiet ones. Sleep and non-wear are found in hindsight, after a slot's features are summed.
_FOREIGN_SHARE = 0.1
_MISSING = np.full(len(SLOT_FEATURE_NAMES), np.nan, np.float32)


@dataclass(frozen=True, eq=False)
class Slots:
    """One row for each slot in which the watch was worn.

    Attributes:
        day: the ordinal of its local date.
        time_index: from 0 at midnight to 47.
        features: the 216 features over all its windows, or NaN.
        quiet_features: the same over its quiet windows alone, or NaN.
        said_quiet: 1 if a parent said sitting/quiet, 0 if something else, or `UNSAID`.
        day_type: 0 for no school, 1 for school in person, 2 for virtual school, or `UNSAID`.
        medicated: whether there was medication at any time that day.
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
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True)
class Said:
    """What a parent said of a slot and its day."""

    activity: Activity | None = None
    day_type: str | None = None
    medicated: bool = False


@dataclass
class SlotTable:
    """Gathers minutes, features and labels in any order. A later one corrects an earlier."""

    said: dict[datetime, Said] = field(default_factory=dict)
    _minutes: dict[datetime, dict[int, Context]] = field(default_factory=lambda: defaultdict(dict))
    _features: dict[datetime, tuple[Floats, Floats | None]] = field(default_factory=dict)

    @property
    def starts(self) -> list[datetime]:
        """The slots in which the watch was worn, in time order."""
        return sorted(s for s, minutes in self._minutes.items() if {*minutes.values()} & {*WORN})

    def note_minute(self, start_s: int, offset_s: int, context: Context) -> None:
        start = datetime.fromtimestamp(start_s, timezone(timedelta(seconds=offset_s)))
        self._minutes[slot_start(start)][start_s] = context

    def note_features(self, start: datetime, values: Floats, quiet: Floats | None = None) -> None:
        """Without `quiet`, only a slot that was quiet throughout has features of quiet time."""
        self._features[start] = values, quiet

    def slots(self) -> Slots:
        starts = self.starts
        tallies = [Counter(self._minutes[start].values()) for start in starts]
        said = [self.said.get(start, Said()) for start in starts]
        dosed = {start.date() for start, each in self.said.items() if each.medicated}
        rows = np.array([*map(self._rows, starts, tallies)], np.float32).reshape(
            -1, 2, len(_MISSING)
        )
        return Slots(
            np.array([start.toordinal() for start in starts], int),
            np.array([(60 * start.hour + start.minute) // SLOT_MINUTES for start in starts], int),
            np.array([sum(tally[context] for context in WORN) for tally in tallies], int),
            np.array([tally[Context.QUIET] for tally in tallies], int),
            rows[:, 0],
            rows[:, 1],
            np.array([s.activity is Activity.QUIET if s.activity else UNSAID for s in said], int),
            np.array([_DAY_TYPES.get(each.day_type or "", UNSAID) for each in said], int),
            np.array([start.date() in dosed for start in starts], bool),
        )

    def _rows(self, start: datetime, tally: Counter[Context]) -> tuple[Floats, Floats]:
        values, quiet = self._features.get(start, (_MISSING, None))
        foreign = tally[Context.SLEEP] + tally[Context.NOT_WORN]
        if quiet is None:
            quiet, foreign = values, foreign + tally[Context.ACTIVE]
        return values, quiet if foreign <= _FOREIGN_SHARE * tally[Context.QUIET] else _MISSING
