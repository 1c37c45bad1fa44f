"""Two simulated weeks before the demo's afternoon: minutes, prompts, answers, diary and doses."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from stillwatch_edge.prompts import PromptRules, PromptSettings
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_edge.store.diaries import write_days, write_doses, write_slots
from stillwatch_edge.store.records import write_records
from stillwatch_models.diary import Activity, DiaryDay, DiarySlot, Dose, slot_starts
from stillwatch_models.records import Context, Minute
from stillwatch_server.demo.bulk import store_new_day
from stillwatch_server.demo.children import Child
from stillwatch_server.demo.pool import Pool
from stillwatch_server.demo.routines import Stretch, is_school_day, routine_of

_Series = NDArray[np.float64]

HISTORY_DAYS = 14
_DAY_MINUTES = 24 * 60
_TREATED_FROM_DAY = 7
_PROMPTED_HOURS = range(15, 19)
# Hours of the day, and how far the medicine lowers the unrest then.
_MEDICINE_EFFECT = ((7.2, 7.7, 16, 21), (0, 0.2, 0.2, 0.08))
# On these days the watch is flat between two hours, so that missing data shows too.
_FLAT_HOURS = {3: (13.2, 24), 4: (0, 7.4), 10: (10.7, 12.1)}
_ANSWERS = (
    Answer(Verdict.UNUSUAL, Activity.QUIET, "Simulated note: could not settle to anything."),
    Answer(Verdict.USUAL),
    Answer(Verdict.UNUSUAL),
    Answer(Verdict.NOT_SITTING, Activity.EXERCISE, "Simulated note: dancing in the kitchen."),
    None,
    Answer(Verdict.USUAL, Activity.QUIET, "Simulated note: a lively board game."),
    Answer(Verdict.UNUSUAL),
)


@dataclass
class History:
    """One child's past up to `end`. The real prompt rules decide when there was a prompt."""

    child: Child
    wearer_id: int
    pool: Pool
    reference: dict[int, float]
    end: dt.datetime
    days: int = HISTORY_DAYS
    _rules: PromptRules = field(default_factory=PromptRules)
    _answers: Iterator[Answer | None] = field(default_factory=lambda: cycle(_ANSWERS))

    def write_day(self, connection: Connection, day: int) -> None:
        """Store day 0, 1 and so on in turn. Day `days` is the one that `end` cuts short."""
        date = self.end.date() - dt.timedelta(days=self.days - day)
        minutes, limits = self._minutes(day, date), PromptSettings(daily_budget=1)
        self._write_diary(connection, day, date)
        store_new_day(connection, self.wearer_id, minutes)
        at_home = (each for each in minutes if each.start.hour in _PROMPTED_HOURS)
        due = filter(None, [self._rules.observe(each, limits, self.reference) for each in at_home])
        now_s = int(self.end.timestamp())
        for prompt in write_records(connection, self.wearer_id, due, limits=limits, now_s=now_s):
            if answer := next(self._answers):
                at_s = int(prompt.at.timestamp())
                answer_prompt(connection, self.wearer_id, at_s, answer, now_s=at_s + 120)

    def _is_medicated(self, day: int) -> bool:
        return self.child.is_treated and day >= _TREATED_FROM_DAY

    def _minutes(self, day: int, date: dt.date) -> list[Minute]:
        rng = np.random.default_rng([self.child.seed, day])
        midnight, routine = dt.datetime.combine(date, dt.time(), dt.UTC), routine_of(date)
        hours = np.arange(_DAY_MINUTES) / 60
        changes = [stretch.hour + rng.uniform(-0.14, 0.14) for stretch in routine[1:]]
        stretches = [routine[index] for index in np.searchsorted(changes, hours)]
        unrest = (self._unrest(day, hours, rng) + [each.unrest for each in stretches]).tolist()
        # Now and then a seated child gets up for a few minutes.
        is_up = np.repeat(rng.random(_DAY_MINUTES // 3) < 0.05, 3)
        flat_from, flat_until = _FLAT_HOURS.get(day, (0, 0))
        minutes = []
        for at in range(min(_DAY_MINUTES, (self.end - midnight) // dt.timedelta(minutes=1))):
            start, doing = midnight + dt.timedelta(minutes=at), stretches[at].doing
            if flat_from <= at / 60 < flat_until:
                minutes.append(Minute(start, 0.0, Context.NO_DATA, None, None, None))
            else:
                doing = "walking" if doing == "seated" and is_up[at] else doing
                minutes.append(self.pool.minute(start, doing, unrest[at]))
        return minutes

    def _unrest(self, day: int, hours: _Series, rng: np.random.Generator) -> _Series:
        """A good or bad day, slow swings, and on some afternoons a restless spell."""
        swings = np.interp(hours, np.linspace(0, 24, 60), rng.normal(0, 0.05, 60))
        unrest: _Series = (
            self.child.unrest + rng.normal(0, 0.03) + swings + rng.normal(0, 0.07, len(hours))
        )
        if self._is_medicated(day):
            unrest -= np.interp(hours, *_MEDICINE_EFFECT)
        if day % 3 != 2 if self.child.is_treated else day % 5 == 1:
            since = rng.choice([15.7, 15.9, 17.8, 18.3])
            spell = (since <= hours) & (hours < since + rng.uniform(0.25, 0.45))
            unrest[spell] = rng.uniform(0.78, 1, spell.sum())
        return unrest

    def _write_diary(self, connection: Connection, day: int, date: dt.date) -> None:
        def stretch_at(start: dt.datetime) -> Stretch:
            hour = start.hour + start.minute / 60
            return [stretch for stretch in routine_of(date) if stretch.hour <= hour][-1]

        said = {start: stretch_at(start) for start in slot_starts(date, dt.UTC) if start < self.end}
        slots = [DiarySlot(start, each.activity, each.place) for start, each in said.items()]
        write_slots(connection, self.wearer_id, slots)
        day_type = "in-person school" if is_school_day(date) else "no school"
        write_days(connection, self.wearer_id, [DiaryDay(date, day_type, self._is_medicated(day))])
        if self._is_medicated(day):
            on_waking = dt.time(int(routine_of(date)[1].hour), 15, tzinfo=dt.UTC)
            dose = Dose(dt.datetime.combine(date, on_waking), "Simulated medicine", "10 mg")
            write_doses(connection, self.wearer_id, [dose])
