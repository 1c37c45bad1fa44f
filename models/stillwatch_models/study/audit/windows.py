"""The windows of the day, and the trade between a long one and one that keeps many subjects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

# Castillo-Gutierrez 2025: whole hours of presumed waking time, and at least five of them.
WAKE_HOURS = (7, 23)
MIN_WINDOW_HOURS = 5


@dataclass(frozen=True, order=True)
class Window:
    """The same hours of every day, on the wearer's clock."""

    start_hour: int
    end_hour: int

    @property
    def hours(self) -> int:
        return self.end_hour - self.start_hour

    @property
    def minutes(self) -> slice:
        return slice(self.start_hour * 60, self.end_hour * 60)

    @property
    def start(self) -> str:
        return f"{self.start_hour:02}:00"

    @property
    def end(self) -> str:
        return f"{self.end_hour:02}:00"

    def __str__(self) -> str:
        return f"{self.start} to {self.end}"


WHOLE_DAY = Window(0, 24)
WINDOWS = tuple(
    Window(start, end)
    for start in range(*WAKE_HOURS)
    for end in range(start + MIN_WINDOW_HOURS, WAKE_HOURS[1] + 1)
)


def pareto_front(kept: Mapping[Window, int]) -> list[Window]:
    """Return the windows that no other beats in hours or in subjects without losing in either."""
    points = {(window.hours, subjects) for window, subjects in kept.items()}

    def is_beaten(hours: int, subjects: int) -> bool:
        return any(h >= hours and s >= subjects for h, s in points - {(hours, subjects)})

    front = (window for window, subjects in kept.items() if not is_beaten(window.hours, subjects))
    return sorted(front, key=lambda window: (-window.hours, window))


def distance_to_ideal(window: Window, kept: int, subjects: int) -> float:
    """The ideal keeps every subject for the whole day. As in the paper, an hour weighs as one."""
    return math.hypot(subjects - kept, WHOLE_DAY.hours - window.hours)


def nearest_the_ideal(kept: Mapping[Window, int], subjects: int) -> Window:
    """Return the best window. A tie goes to more subjects, and then to the earlier start."""
    # Else a small cohort's best window could be a long one that keeps nobody.
    useful = [window for window in pareto_front(kept) if kept[window]] or pareto_front(kept)
    return min(useful, key=lambda w: (distance_to_ideal(w, kept[w], subjects), -kept[w], w))
