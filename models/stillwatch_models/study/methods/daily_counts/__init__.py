"""`daily-counts`: features of each day's activity counts, and a vote of the days."""

from stillwatch_models.study.methods.daily_counts.method import DailyCounts

METHOD = DailyCounts
