"""What the pipeline says about a wearer: minutes, slots, days, prompts and fragments.

A record may come again in a corrected form. Its `key` is then the same, and the later one holds.
Times carry a fixed offset, so they compare properly in the hour that a clock change repeats.
"""

import datetime as dt
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import lru_cache
from typing import Any, ClassVar

from stillwatch_bridge.samples import SECOND_NS
from stillwatch_bridge.zones import local_time

SLOT_MINUTES = 30
VALID_DAY_MINUTES = 60  # LemurDx drops days with less wear
_NOT_PRINTED = {"printed": False}


class Context(StrEnum):
    """What the wearer was doing."""

    QUIET = "quiet"
    ACTIVE = "active"
    SLEEP = "sleep"
    NOT_WORN = "not_worn"
    NO_DATA = "no_data"


WORN = (Context.QUIET, Context.ACTIVE, Context.SLEEP)


@dataclass(frozen=True)
class _Record:
    type: ClassVar[str]

    @property
    def key(self) -> tuple[str, dt.date]:
        """The record's type and time, which a correction shares."""
        return self.type, next(iter(vars(self).values()))

    @classmethod
    def printed_fields(cls) -> list[str]:
        """The names of the fields in `as_dict`, after `type`."""
        return [each.name for each in fields(cls) if each.metadata.get("printed", True)]

    def as_dict(self) -> dict[str, Any]:
        """Return the record as `replay --json` prints it."""
        printed: dict[str, Any] = {"type": self.type}
        for name in self.printed_fields():
            value = getattr(self, name)
            printed[name] = value.isoformat() if isinstance(value, dt.date) else value
        return printed


@dataclass(frozen=True)
class Minute(_Record):
    """A minute of the clock. It has a `risk` only when it is quiet."""

    type: ClassVar[str] = "minute"
    start: dt.datetime
    coverage: float
    context: Context
    p_quiet: float | None
    risk: float | None
    model: str | None
    # Kept for the day when a parent says that the minute was quiet after all.
    risk_if_quiet: float | None = field(default=None, metadata=_NOT_PRINTED, repr=False)
    drivers: tuple[float, ...] = field(default=(), metadata=_NOT_PRINTED, repr=False)


@dataclass(frozen=True)
class Slot(_Record):
    """Half an hour of the local clock."""

    type: ClassVar[str] = "slot"
    start: dt.datetime
    context: Context
    quiet_minutes: int
    risk: float | None
    model: str | None


@dataclass(frozen=True)
class Day(_Record):
    """A local calendar day."""

    type: ClassVar[str] = "day"
    date: dt.date
    worn_minutes: int
    quiet_minutes: int
    risk: float | None
    valid: bool
    model: str | None


@dataclass(frozen=True)
class Prompt(_Record):
    """A moment at which a parent is asked whether what is going on is usual."""

    type: ClassVar[str] = "prompt"
    at: dt.datetime
    risk: float
    reason: str
    model: str | None


@dataclass(frozen=True)
class Fragment(_Record):
    """A stretch that a spectrogram network scored. It has no `score` if it was not worn."""

    type: ClassVar[str] = "fragment"
    start: dt.datetime
    minutes: int
    score: float | None
    model: str
    # Its occlusion map, if the network was confident.
    occlusion: bytes = field(default=b"", metadata=_NOT_PRINTED, repr=False)


Record = Minute | Slot | Day | Prompt | Fragment
RECORD_TYPES = (Minute, Prompt, Fragment, Slot, Day)


def print_order(record: Record) -> tuple[dt.date, float, int]:
    """Sort key that puts each record after the minutes that it sums up."""
    rank = RECORD_TYPES.index(type(record))
    match record:
        case Minute(start=start):
            return start.date(), start.timestamp() + 60, rank
        case Slot(start=start):
            return start.date(), start.timestamp() + 60 * SLOT_MINUTES, rank
        case Fragment(start=start, minutes=minutes):
            return start.date(), start.timestamp() + 60 * minutes, rank
        case Prompt(at=at):
            return at.date(), at.timestamp(), rank
        case Day(date=date):
            return date, float("inf"), rank


def record_time(unix_s: int, zone: dt.tzinfo) -> dt.datetime:
    """Return a Unix time with the fixed offset that the zone has then."""
    # All wearers close the same minute. Some libraries' zones cannot be a cache's key.
    return (_remembered_time if isinstance(zone, Hashable) else _fixed_time)(unix_s, zone)


def _fixed_time(unix_s: int, zone: dt.tzinfo) -> dt.datetime:
    moment = local_time(unix_s * SECOND_NS, zone)
    return moment.replace(tzinfo=dt.timezone(moment.utcoffset() or dt.timedelta()), fold=0)


_remembered_time = lru_cache(maxsize=256)(_fixed_time)


def slot_start(minute_start: dt.datetime) -> dt.datetime:
    """Return the start of the slot that a minute lies in."""
    return minute_start - dt.timedelta(minutes=minute_start.minute % SLOT_MINUTES)


@dataclass
class Tally:
    """Sums up minutes into a slot or a day. The pipeline and the store both count with this."""

    minutes: Counter[Context] = field(default_factory=Counter)
    risk_thousandths: int = 0  # whole numbers, so that the order of adding cannot matter
    scored_minutes: int = 0
    models: set[str] = field(default_factory=set)

    def add(self, context: Context, risk: float | None, model: str | None, count: int = 1) -> None:
        """Add a minute, or `count` of them with the sum of their risks."""
        self.minutes[context] += count
        if context is Context.QUIET and risk is not None:
            self.risk_thousandths += round(risk * 1000)
            self.scored_minutes += count
            self.models.update([model] if model else [])

    def slot(self, start: dt.datetime) -> Slot:
        measured = [c for c in Context if self.minutes[c] and c is not Context.NO_DATA]
        context = max(measured, key=self.minutes.__getitem__, default=Context.NO_DATA)
        return Slot(start, context, self.minutes[Context.QUIET], self._risk(), self._model())

    def day(self, date: dt.date) -> Day:
        worn = sum(self.minutes[context] for context in WORN)
        quiet = self.minutes[Context.QUIET]
        return Day(date, worn, quiet, self._risk(), worn >= VALID_DAY_MINUTES, self._model())

    def _risk(self) -> float | None:
        if not self.scored_minutes:
            return None
        return round(self.risk_thousandths / self.scored_minutes) / 1000

    def _model(self) -> str | None:
        return "+".join(sorted(self.models)) or None
