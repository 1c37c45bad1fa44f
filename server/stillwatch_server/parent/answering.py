"""Reads an answer or a snooze from a form, for a signed-in page and for a link alike."""

from sqlalchemy import Connection

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.answers import Answer, Verdict, tidy_note
from stillwatch_edge.store.pushes import snooze
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.diary import Activity, find_activity
from stillwatch_server.parent import times, words
from stillwatch_server.web.forms import Form

SNOOZES = {"30": "30 minutes", "120": "2 hours", "today": "Rest of today"}


def read_answer(form: Form) -> Answer | None:
    """Return the answer, or None with the form's errors noted."""
    verdict, activity = form.read("verdict", _verdict), form.read("activity", read_activity)
    note = form.read("note", tidy_note)
    if verdict is Verdict.NOT_SITTING and activity is Activity.QUIET:
        form.errors["activity"] = "You said they weren't sitting. Choose another activity, or none."
    return Answer(verdict, activity, note or "") if verdict and not form.errors else None


def read_activity(text: str) -> Activity | None:
    activity = find_activity(text)
    if text and activity is None:
        raise BadInput("Choose one of the activities in the list.")
    return activity


def start_snooze(connection: Connection, child: Wearer, choice: str, now_s: int) -> str:
    """Snooze for one of `SNOOZES`, and return what to tell the parent."""
    if choice not in SNOOZES:
        raise BadInput("Choose how long to snooze for: 30 minutes, 2 hours or the rest of today.")
    until_s = times.end_of_day_s(child, now_s) if choice == "today" else now_s + 60 * int(choice)
    snooze(connection, child.id, until_s, now_s=now_s)
    return snooze_words(child, until_s, now_s)


def snooze_words(child: Wearer, until_s: int, now_s: int) -> str:
    if until_s == times.end_of_day_s(child, now_s):
        return "Snoozed for the rest of today."
    return f"Snoozed until {words.clock(times.local(child, until_s))}."


def _verdict(text: str) -> Verdict:
    if text not in words.VERDICTS:
        raise BadInput("Choose Usual, Unusual or Wasn't sitting.")
    return Verdict(text)
