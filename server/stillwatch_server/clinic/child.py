"""All that the views read from the store about one child."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection, func, select

from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import label_schema, labelled, schema
from stillwatch_edge.store.answers import AnsweredPrompt, read_prompts
from stillwatch_edge.store.diaries import read_doses
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.cards import Card
from stillwatch_models.diary import SLOT_S
from stillwatch_server.clinic.filters import EARLIEST, MAX_DAYS, WEEKDAYS, Filters, PeriodQuery
from stillwatch_server.clinic.history import (
    Episode,
    History,
    Labels,
    Minutes,
    TakenDose,
    dates_between,
)
from stillwatch_server.clinic.model_notes import ModelNotes
from stillwatch_server.clinic.selection import Selection
from stillwatch_server.clinic.stored_minutes import read_minutes

Span = tuple[dt.date, dt.date]

USUAL_DAYS = 28
NO_DOSE = "No dose recorded"
# A week holds school days and a weekend. Fixed at the start, it does not drift with a treatment.
BASELINE_DAYS, MIN_BASELINE_DAYS = 7, 3
_BASELINE_WITHIN = dt.timedelta(days=28)


@dataclass
class ChildRecords:
    """Lives for one request, and keeps what it has read.

    Attributes:
        cards: those of the models that are known, by versioned name.
        visible_ids: the children of the same group whom the reader may see.
        zone: stands in for the wearer's. A recording may have a bare offset, which has no name.
    """

    connection: Connection
    wearer: Wearer
    cards: Mapping[str, Card]
    visible_ids: frozenset[int] = frozenset()
    zone: dt.tzinfo | None = None
    _histories: dict[Span, History] = field(default_factory=dict)

    def recorded_span(self) -> Span | None:
        """Return the first and last date that have minutes."""
        dates = select(schema.minutes.c.date).filter_by(wearer_id=self.wearer.id)
        first, last = (
            self.connection.scalar(dates.with_only_columns(end(schema.minutes.c.date)))
            for end in (func.min, func.max)
        )
        return (first, last) if first and last else None

    def span(self, query: PeriodQuery, usual_days: int = USUAL_DAYS) -> Span:
        """Return the dates that a query asks for. An open end stops where the data does."""
        today = dt.datetime.now(self._zone).date()
        oldest, newest = self.recorded_span() or (today, today)
        if query.first:
            furthest = query.first + dt.timedelta(days=MAX_DAYS - 1)
            return query.first, query.last or min(max(newest, query.first), furthest)
        last = query.last or max(newest, EARLIEST)
        return max(last - dt.timedelta(days=usual_days - 1), min(oldest, last), EARLIEST), last

    def select(self, filters: Filters, first: dt.date, last: dt.date) -> Selection:
        history = self.history(first, last)
        return Selection.of(history, filters, self.model_for(filters, history))

    def history(self, first: dt.date, last: dt.date) -> History:
        if (first, last) not in self._histories:
            self._histories[first, last] = self._read_history(first, last)
        return self._histories[first, last]

    def model_for(self, filters: Filters, *histories: History) -> ModelNotes | None:
        """Return the model asked for, or else the one that scored the newest minute."""
        newest = [
            (minutes.start_s[index], minutes.model.at(index))
            for minutes in (history.minutes for history in histories)
            for index in np.flatnonzero(minutes.model.codes >= 0)[-1:]
        ]
        name = filters.model or max(newest, default=(0, None))[1]
        return ModelNotes.find(name, self.cards) if name else None

    def baseline_span(self, model: str) -> Span | None:
        """Return the dates that hold the child's first valid days by this model."""
        days = labelled.days.c
        query = select(days.date).where(days.wearer_id == self.wearer.id, days.valid)
        dates = self.connection.scalars(query.where(days.model == model).order_by(days.date)).all()
        for index, first in enumerate(dates):
            week = [d for d in dates[index : index + BASELINE_DAYS] if d - first < _BASELINE_WITHIN]
            if len(week) >= MIN_BASELINE_DAYS:
                return first, week[-1]
        return None

    def group_days(self, first: dt.date, last: dt.date, model: str) -> dict[int, list[float]]:
        """Return the valid days' scores of this child and the rest of the group, by wearer."""
        if not self.wearer.group_name:
            return {}
        wearers, days = schema.wearers.c, labelled.days.c
        members = select(wearers.id).filter_by(
            group_name=self.wearer.group_name, simulated=self.wearer.simulated, withdrawn_s=None
        )
        query = select(days.wearer_id, days.risk).where(
            days.wearer_id.in_(members), days.date.between(first, last), days.model == model
        )
        scores = defaultdict(list)
        for wearer_id, risk in self.connection.execute(query.where(days.valid)):
            scores[wearer_id].append(risk)
        return scores

    @property
    def _zone(self) -> dt.tzinfo:
        return self.zone or find_zone(self.wearer.tz)

    def _read_history(self, first: dt.date, last: dt.date) -> History:
        where = self.wearer.id, first, last
        minutes, dates = read_minutes(self.connection, *where), dates_between(first, last)
        doses = [
            TakenDose(dose.at, f"{dose.medicine} {dose.amount}".strip())
            for dose in read_doses(self.connection, *where)
        ]
        said = labelled.rows_between(self.connection, label_schema.diary_days, *where)
        day_types = {row.date: row.day_type for row in said if row.day_type}
        by_day: dict[str, Sequence[str | None]] = {
            "weekday": [WEEKDAYS[date.weekday()] for date in dates],
            "day_type": [day_types.get(date) for date in dates],
            "dose": _dose_labels(dates, doses),
        }
        facets = {name: Labels.of(labels).spread(minutes.day) for name, labels in by_day.items()}
        facets |= {"context": minutes.context} | self._diary_facets(minutes, first, last)
        episodes = [_episode(each) for each in read_prompts(self.connection, *where)]
        return History(self._zone, first, last, minutes, facets, episodes, doses, day_types)

    def _diary_facets(self, minutes: Minutes, first: dt.date, last: dt.date) -> dict[str, Labels]:
        slots = labelled.slots.c
        query = select(slots.start_s, slots.activity, slots.place, slots.medicated).where(
            slots.wearer_id == self.wearer.id, slots.date.between(first, last)
        )
        rows = self.connection.execute(query.order_by(slots.start_s)).all()
        starts_s, activities, places, medicated = zip(*rows, strict=True) if rows else [()] * 4
        slot_s = np.array(starts_s, np.int64)
        slot = np.searchsorted(slot_s, minutes.start_s, side="right") - 1
        slot[minutes.start_s >= np.append(slot_s, 0)[slot] + SLOT_S] = -1
        answers = (None if each is None else "yes" if each else "no" for each in medicated)
        return {
            "activity": Labels.of(activities).spread(slot),
            "place": Labels.of(places).spread(slot),
            "medication": Labels.of(answers).spread(slot),
        }


def _dose_labels(dates: list[dt.date], doses: list[TakenDose]) -> list[str]:
    taken: dict[dt.date, Counter[str]] = defaultdict(Counter)
    for dose in doses:
        taken[dose.at.date()][dose.what] += 1

    def label(counts: Counter[str]) -> str:
        parts = (f"{what}, {n} times" if n > 1 else what for what, n in sorted(counts.items()))
        return " + ".join(parts) or NO_DOSE

    return [label(taken[date]) for date in dates]


def _episode(found: AnsweredPrompt) -> Episode:
    prompt, answer = found.prompt, found.answer
    said = (answer.verdict, answer.activity, answer.note or None) if answer else (None, None, None)
    return Episode(prompt.at, prompt.risk, prompt.reason, prompt.model, *said)
