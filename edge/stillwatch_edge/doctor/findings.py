"""What a check looks at, and what it finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import Settings

DAY_S = 86400
_NAMES_SHOWN = 10


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"  # it works, but wants attention
    FAILURE = "failure"  # data is not being taken, or is at risk


@dataclass(frozen=True)
class Finding:
    status: Status
    cause: str
    remedy: str | None = None


Findings = Iterator[Finding]


@dataclass(frozen=True)
class Case:
    """`settings` include the flags of a running gateway."""

    folder: DataFolder
    settings: Settings
    is_serving: bool
    now_s: int


def ok(cause: str) -> Finding:
    return Finding(Status.OK, cause)


def warning(cause: str, remedy: str) -> Finding:
    return Finding(Status.WARNING, cause, remedy)


def failure(cause: str, remedy: str) -> Finding:
    return Finding(Status.FAILURE, cause, remedy)


def duration(seconds: float) -> str:
    for unit, unit_s in (("years", 365 * DAY_S), ("days", DAY_S), ("hours", 3600)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
    return f"{max(seconds, 0) / 60:.0f} min"


def listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f", and {more:,} more" if more > 0 else "")
