"""A tally of what a reading had to leave out, and the warnings that report it."""

from collections import Counter, defaultdict
from enum import Enum
from typing import SupportsInt


class Loss(Enum):
    UNREADABLE = "row", "had no time that could be read"
    NOT_A_NUMBER = "sample", "had a blank or a value that is not a number"
    BEYOND_RANGE = "sample", "lay far beyond the sensor's range"
    OUT_OF_ORDER = "sample", "had a repeated or backward time"
    STRAY_TIME = "sample", "had a time far from its neighbours'"
    BAD_BLOCK = "block", "had a bad checksum or other damage"
    BAD_PAGE = "page", "had damage"
    WILD_BLOCK = "block", "held values far beyond the sensor's range"
    MISSING_COUNT = "epoch", "had no count"
    REPEATED_EPOCH = "epoch", "had a repeated, backward or stray time"


class Losses:
    """Counts each kind of loss, so that a million bad rows make one warning."""

    def __init__(self) -> None:
        self._counts: Counter[Loss] = Counter()
        self._seconds: defaultdict[Loss, float] = defaultdict(float)
        self._remarks: dict[str, None] = {}

    def add(self, loss: Loss, count: SupportsInt, per_second: float | None = None) -> None:
        """Count `count` lost things, of which the recording has `per_second` a second."""
        if number := int(count):
            self._counts[loss] += number
            self._seconds[loss] += number / per_second if per_second else 0.0

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    def cut_off(self, where: str, lost_s: float | None = None) -> None:
        lost = f"at least {duration(lost_s)}" if lost_s else "whatever followed"
        self.remark(f"The file is cut off {where}: {lost} is lost.")

    def warnings(self) -> list[str]:
        return [self._sentence(loss) for loss in self._counts] + list(self._remarks)

    def _sentence(self, loss: Loss) -> str:
        (thing, fault), count, seconds = loss.value, self._counts[loss], self._seconds[loss]
        things, verb = (thing, "was") if count == 1 else (f"{thing}s", "were")
        lost = f" ({duration(seconds)} lost)" if seconds else ""
        return f"{count:,} {things} {fault} and {verb} dropped{lost}."


def duration(seconds: float) -> str:
    """Return a length of time in the unit that reads best."""
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{round(seconds / size_s, 1):,g} {unit}"
    return f"{seconds:.3g} s"
