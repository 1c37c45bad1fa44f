"""A subject's activity counts by the minute, from epoch files or raw recordings."""

from stillwatch_models.study.counts.clock import DAY_MINUTES, CountDays
from stillwatch_models.study.counts.reading import read_channels, read_counts, subject_counts
from stillwatch_models.study.counts.series import MinuteCounts, Scale

__all__ = [
    "DAY_MINUTES",
    "CountDays",
    "MinuteCounts",
    "Scale",
    "read_channels",
    "read_counts",
    "subject_counts",
]
