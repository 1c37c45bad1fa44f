"""A parent's answers to prompts, and what follows from them."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sqlalchemy import Connection, delete, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import labelled, schema
from stillwatch_edge.store.corrections import Verdict, answered_context, correct_day
from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.push_schema import answer_links
from stillwatch_edge.store.records import AnyRow, prompt_of, stored_time, sum_up
from stillwatch_edge.store.roster import roster_changed
from stillwatch_models.diary import Activity, storable
from stillwatch_models.records import Context, Prompt, slot_start

__all__ = [
    "Answer",
    "AnsweredPrompt",
    "Verdict",
    "answer_prompt",
    "answered_prompt",
    "find_prompt",
    "read_prompts",
    "take_back_answer",
    "tidy_note",
]

MAX_NOTE_CHARACTERS = 1000
# In logits of risk. The bound is the least margin of `prompts`, so answers can at most double it.
RAISE_STEP, MAX_RAISE = 0.2, 1.0
# An episode reaches out from its prompt over the quiet minutes that are nearly as restless.
_EPISODE_BELOW = 0.7  # logits under the prompt's risk
_EPISODE_REACH_MINUTES = 60
_EPISODE_LULL_MINUTES = 2


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    activity: Activity | None = None
    note: str = ""


@dataclass(frozen=True)
class AnsweredPrompt:
    """A prompt with its answer, if it has one, and the start and end of what that speaks of."""

    wearer_id: int
    prompt: Prompt
    rings: bool
    answer: Answer | None
    episode: tuple[dt.datetime, dt.datetime] | None

    @property
    def at_s(self) -> int:
        return int(self.prompt.at.timestamp())


def answer_prompt(
    connection: Connection, wearer_id: int, at_s: int, answer: Answer, *, now_s: int
) -> None:
    """Store or replace an answer. Threshold, context and score follow, and links stop working."""
    found = find_prompt(connection, wearer_id, at_s)
    if found is None:
        raise BadInput("There is no prompt at that time. Choose one from the list of prompts.")
    if answer.verdict is Verdict.NOT_SITTING and answer.activity is Activity.QUIET:
        raise BadInput("The activity is sitting, but the answer says not sitting. Change either.")
    answer = replace(answer, note=tidy_note(answer.note))
    first_s, last_s = _episode(connection, wearer_id, found.prompt)
    row = {"wearer_id": wearer_id, "at_s": at_s, "answered_s": now_s, **vars(answer)}
    upsert(connection, labels.answers, [row | {"first_s": first_s, "last_s": last_s}])
    connection.execute(delete(answer_links).filter_by(wearer_id=wearer_id, at_s=at_s))
    _follow(connection, wearer_id, found.prompt)


def take_back_answer(connection: Connection, wearer_id: int, at_s: int) -> None:
    """Leave everything as if the prompt had never been answered."""
    if found := find_prompt(connection, wearer_id, at_s):
        connection.execute(delete(labels.answers).filter_by(wearer_id=wearer_id, at_s=at_s))
        _follow(connection, wearer_id, found.prompt)


def find_prompt(connection: Connection, wearer_id: int, at_s: int) -> AnsweredPrompt | None:
    query = select(labelled.prompts).filter_by(wearer_id=wearer_id, at_s=at_s)
    row = connection.execute(query).first()
    return answered_prompt(row) if row else None


def read_prompts(
    connection: Connection,
    wearer_id: int,
    first: dt.date = dt.date.min,
    last: dt.date = dt.date.max,
) -> list[AnsweredPrompt]:
    rows = labelled.rows_between(connection, labelled.prompts, wearer_id, first, last)
    return [answered_prompt(row) for row in rows]


def answered_prompt(row: AnyRow) -> AnsweredPrompt:
    """Read a row of `labelled.prompts`."""
    if row.verdict is None:
        return AnsweredPrompt(row.wearer_id, prompt_of(row), row.rings, None, None)
    answer = Answer(Verdict(row.verdict), row.activity and Activity(row.activity), row.note)
    episode = stored_time(row.first_s, row.utc_offset), stored_time(row.last_s + 60, row.utc_offset)
    return AnsweredPrompt(row.wearer_id, prompt_of(row), row.rings, answer, episode)


def threshold_raise(verdicts: Iterable[Verdict]) -> float:
    """Each "usual" is a step up and each "unusual" a step back, within bounds."""
    steps, most = 0, round(MAX_RAISE / RAISE_STEP)
    for verdict in verdicts:
        steps += {Verdict.USUAL: 1, Verdict.UNUSUAL: -1}.get(verdict, 0)
        steps = min(max(steps, 0), most)
    return round(steps * RAISE_STEP, 3)


def tidy_note(text: str) -> str:
    note = "\n".join(storable(text).strip().splitlines())
    if len(note) > MAX_NOTE_CHARACTERS:
        raise BadInput(f"The note is too long. Keep it to {MAX_NOTE_CHARACTERS} characters.")
    return note


def _follow(connection: Connection, wearer_id: int, prompt: Prompt) -> None:
    reach = dt.timedelta(minutes=_EPISODE_REACH_MINUTES)
    dates = {(prompt.at - reach).date(), (prompt.at + reach).date()}
    # The slot that is still open has no row yet, and its correction would not show.
    sum_up(connection, wearer_id, [slot_start(prompt.at - dt.timedelta(minutes=1))], dates)
    for date in dates:
        correct_day(connection, wearer_id, date, labels_changed=True)
    said = select(*labels.answers.c["verdict", "activity"]).filter_by(wearer_id=wearer_id)
    # What is usual at play says nothing of what is usual in a chair.
    raised = threshold_raise(
        Verdict(verdict)
        for verdict, activity in connection.execute(said.order_by(labels.answers.c.at_s))
        if answered_context(verdict, activity) is Context.QUIET
    )
    wearer = schema.wearers.c
    change = update(schema.wearers).where(wearer.id == wearer_id, wearer.threshold_raise != raised)
    if connection.execute(change.values(threshold_raise=raised)).rowcount:
        roster_changed(connection)


def _episode(connection: Connection, wearer_id: int, prompt: Prompt) -> tuple[int, int]:
    """Return the starts of the first and last restless minute around a prompt."""
    minutes, last_s = schema.minutes.c, int(prompt.at.timestamp()) - 60
    reach_s = 60 * (_EPISODE_REACH_MINUTES - 1)
    odds = min(prompt.risk, 0.999) / (1 - min(prompt.risk, 0.999)) / math.exp(_EPISODE_BELOW)
    query = select(minutes.start_s).filter_by(wearer_id=wearer_id, context=Context.QUIET.value)
    query = query.where(minutes.start_s.between(last_s - reach_s, last_s + reach_s))
    restless = set(connection.scalars(query.where(minutes.risk_if_quiet >= odds / (1 + odds))))

    def edge(step_s: int) -> int:
        edge_s, steps = last_s, range(1, _EPISODE_LULL_MINUTES + 2)
        while beyond := restless.intersection(edge_s + n * step_s for n in steps):
            edge_s = max(beyond, key=lambda start_s: start_s * step_s)
        return edge_s

    return edge(-60), edge(60)
