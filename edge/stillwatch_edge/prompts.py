"""When to ask a parent whether a moment is usual (LemurDx, section 9.2.1).

Risks are compared as logits, on which twice the movement is the same step at every level.
"""

import math
from dataclasses import dataclass, field
from datetime import time, timedelta

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

from stillwatch_models.records import Context, Minute, Prompt

_BASELINE_MINUTES = 600  # a few days of sitting
_ENOUGH_MINUTES = 30  # with fewer, the model's reference stands in for the child's own
# A high minute lies this far above the child's median: a multiple of the child's own spread from
# median to upper quartile, within bounds.
_SPREADS = 1.5
_MARGIN_BOUNDS = (0.7, 1.1)
# One minute in so many of an episode joins the baseline. With all, one long episode would hide
# the next; with none, a lasting change would never become the child's usual.
_EPISODE_STRIDE = 4
# Minutes below this percentile of the reference stay out of the baseline. Many are a watch that
# lay on a table for less than the hour that it takes to be sure of that.
_MOTIONLESS_PERCENTILE = 10
# However still a child usually is, what this share of seated adults' minutes reach is no cause.
_FLOOR_PERCENTILE = 75
_COLD_PERCENTILE = 90  # the threshold until there is a baseline
_CALM_MINUTES = 5  # end an episode


class PromptSettings(BaseModel):
    """Limits on prompts.

    Attributes:
        daily_budget: the most prompts in a local day; 0 turns them off.
        cooldown_minutes: the least time between two prompts.
        sustained_minutes: how many high minutes it takes. One lower minute may lie among them.
        night_start: no prompts from this local time.
        night_end: nor until this one. Equal times mean no night.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")
    daily_budget: int = Field(default=3, ge=0)
    cooldown_minutes: int = Field(default=30, ge=0, le=24 * 60)
    sustained_minutes: int = Field(default=6, ge=2, le=60)
    night_start: time = time(21)
    night_end: time = time(7)

    @field_validator("night_start", "night_end", mode="before")
    @classmethod
    def _local_clock_time(cls, value: object) -> object:
        # Pydantic would read a bare 21 as 21 seconds past midnight.
        if isinstance(value, str):
            value = time.fromisoformat(value.strip().zfill(5 if ":" in value else 2))
        if not isinstance(value, time) or value.tzinfo:
            raise ValueError('give a time of the local clock, such as "21:00"')
        return value

    def is_night(self, clock: time) -> bool:
        if self.night_start <= self.night_end:
            return self.night_start <= clock < self.night_end
        return clock >= self.night_start or clock < self.night_end


@dataclass
class PromptRules:
    """One child's baseline, current episode and spent budget."""

    baseline_minutes: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    baseline_logits: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    model: str | None = None
    newest_minute: int = 0  # since 1970, like every minute number here
    recent_risks: list[float] = field(default_factory=list)  # of the current quiet stretch
    episode_minutes: int = 0
    episode_prompted: bool = False
    calm_minutes: int = 0
    prompted_minute: int = 0
    prompted_day: int = 0
    prompts_that_day: int = 0

    def observe(
        self,
        minute: Minute,
        settings: PromptSettings,
        reference: dict[int, float],
        threshold_raise: float = 0,
    ) -> Prompt | None:
        """Take a new or corrected minute, and return the prompt that it calls for, if any."""
        number = int(minute.start.timestamp()) // 60
        if number <= self.newest_minute:
            self._correct(number, minute)
            return None
        follows = number == self.newest_minute + 1
        self.newest_minute = number
        if not follows:
            self.recent_risks, self.episode_minutes = [], 0
        if minute.risk is None:
            self.recent_risks = []
            self._follow_episode(high=False)
            return None
        if minute.model != self.model:
            self._start_baseline(minute.model)
        self.recent_risks = [*self.recent_risks, minute.risk][-settings.sustained_minutes - 1 :]
        threshold = self._threshold(reference) + threshold_raise
        high = _logit(minute.risk) > threshold
        high_risks = [risk for risk in self.recent_risks if _logit(risk) > threshold]
        sustained = high and len(high_risks) >= settings.sustained_minutes
        if sustained and not self.episode_minutes:
            self.episode_minutes, self.episode_prompted = len(high_risks) - 1, False
            self._forget(number - len(self.recent_risks), number)
        self._follow_episode(high)
        prompt = self._prompt(minute, high_risks, settings) if sustained else None
        has_moved = minute.risk > reference[_MOTIONLESS_PERCENTILE]
        if has_moved and (not high or self.episode_minutes % _EPISODE_STRIDE == 0):
            self._remember(number, minute.risk)
        return prompt

    def _threshold(self, reference: dict[int, float]) -> float:
        # The stretch being judged must not raise its own bar.
        earlier = self.baseline_minutes <= self.newest_minute - len(self.recent_risks)
        if np.count_nonzero(earlier) < _ENOUGH_MINUTES:
            return _logit(reference[_COLD_PERCENTILE])
        logits = np.sort(self.baseline_logits[earlier])
        median, upper = float(logits[len(logits) // 2]), float(logits[3 * len(logits) // 4])
        least, most = _MARGIN_BOUNDS
        margin = min(max(_SPREADS * (upper - median), least), most)
        return max(median + margin, _logit(reference[_FLOOR_PERCENTILE]))

    def _follow_episode(self, high: bool) -> None:
        self.calm_minutes = 0 if high else self.calm_minutes + 1
        if self.calm_minutes >= _CALM_MINUTES:
            self.episode_minutes = 0
        elif self.episode_minutes:
            self.episode_minutes += 1

    def _prompt(
        self, minute: Minute, high_risks: list[float], settings: PromptSettings
    ) -> Prompt | None:
        at = minute.start + timedelta(minutes=1)
        spent = self.prompts_that_day if at.toordinal() == self.prompted_day else 0
        if (
            self.episode_prompted
            or spent >= settings.daily_budget
            or self.newest_minute - self.prompted_minute < settings.cooldown_minutes
            or settings.is_night(at.time())
        ):
            return None
        self.episode_prompted, self.prompted_minute = True, self.newest_minute
        self.prompted_day, self.prompts_that_day = at.toordinal(), spent + 1
        usual = (
            "is usual for this child"
            if len(self.baseline_logits) >= _ENOUGH_MINUTES
            else "most people in the reference data show (this child's usual is not known yet)"
        )
        reason = (
            f"For about {self.episode_minutes} minutes of sitting or quiet time, there has been "
            f"more movement than {usual}."
        )
        return Prompt(at, round(sum(high_risks) / len(high_risks), 3), reason, minute.model)

    def _correct(self, number: int, minute: Minute) -> None:
        """Sleep and a device on a table look calm. Left in, they would make all else look high."""
        if minute.context is not Context.QUIET:
            self._forget(number - 1, number)

    def _start_baseline(self, model: str | None) -> None:
        """Two models' scores are on different scales."""
        self.model, self.recent_risks = model, []
        self._forget(0, self.newest_minute)

    def _remember(self, number: int, risk: float) -> None:
        kept = slice(1 - _BASELINE_MINUTES, None)
        minutes, logits = self.baseline_minutes[kept], self.baseline_logits[kept]
        self.baseline_minutes = np.concatenate((minutes, [number]), dtype=np.int32)
        self.baseline_logits = np.concatenate((logits, [_logit(risk)]), dtype=np.float32)

    def _forget(self, after: int, until: int) -> None:
        kept = (self.baseline_minutes <= after) | (self.baseline_minutes > until)
        self.baseline_minutes = self.baseline_minutes[kept]
        self.baseline_logits = self.baseline_logits[kept]


def _logit(risk: float) -> float:
    inside = min(max(risk, 0.001), 0.999)
    return math.log(inside / (1 - inside))
