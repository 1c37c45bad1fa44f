"""What things are called when a parent reads them."""

import datetime as dt

from stillwatch_edge.store.answers import Verdict
from stillwatch_models.diary import Activity

VERDICTS = {
    Verdict.USUAL: "Usual",
    Verdict.UNUSUAL: "Unusual",
    Verdict.NOT_SITTING: "Wasn't sitting",
}
ACTIVITIES = {
    Activity.SLEEPING: "Sleeping",
    Activity.QUIET: "Sitting or quiet",
    Activity.HOUSEHOLD: "Everyday, household",
    Activity.EXERCISE: "Exercise",
    Activity.SCHOOL: "At school",
    Activity.NOT_WEARING: "Not wearing",
    Activity.OTHER: "Other",
}
SHORT_ACTIVITIES = {
    Activity.SLEEPING: "Sleeping",
    Activity.QUIET: "Sitting",
    Activity.HOUSEHOLD: "Everyday",
    Activity.EXERCISE: "Exercise",
    Activity.SCHOOL: "School",
    Activity.NOT_WEARING: "Not worn",
    Activity.OTHER: "Other",
}
THANKS = {
    Verdict.USUAL: "Thank you. You said this was usual.",
    Verdict.UNUSUAL: "Thank you. You said this was unusual, and it is marked on the timeline.",
    Verdict.NOT_SITTING: "Thank you. Those minutes no longer count as sitting.",
}


def clock(moment: dt.datetime) -> str:
    return f"{moment:%H:%M}"


def day(date: dt.date, today: dt.date) -> str:
    near = {0: "Today", 1: "Yesterday"}.get((today - date).days)
    year = "" if date.year == today.year else f" {date.year}"
    return near or f"{date:%A} {date.day} {date:%B}{year}"


def when(moment: dt.datetime, today: dt.date) -> str:
    return f"{day(moment.date(), today)} at {clock(moment)}"


def duration(minutes: int) -> str:
    hours, rest = divmod(minutes, 60)
    return f"{hours} h {rest} min".removesuffix(" 0 min") if hours else f"{rest} min"
