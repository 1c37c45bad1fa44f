"""`day-night`: features of days and nights, and a search for the few that tell classes apart."""

from stillwatch_models.study.methods.day_night.method import DayNight

METHOD = DayNight
