"""A few simulated minutes, scored by the real models, from which whole weeks are laid out.

Scoring two weeks of two children minute by minute would hold the demo up for minutes.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.records import Context, Minute
from stillwatch_models.resample import RATE_HZ
from stillwatch_models.scoring import MinuteScore, Models
from stillwatch_models.simulate import simulate

_SEATED_MINUTES = 60
_OTHER_KINDS = ("walking", "running", "asleep", "off_wrist")


@dataclass(frozen=True)
class Pool:
    """`seated` runs from the calmest minute to the most restless."""

    model: str
    seated: list[MinuteScore]
    others: dict[str, MinuteScore]

    @classmethod
    def scored_by(cls, models: Models) -> "Pool":
        rng = np.random.default_rng(0)

        def score(xyz: Floats) -> MinuteScore:
            exact = models.score_minute(np.ascontiguousarray(xyz.T, np.float32))
            drivers = tuple(round(each, 3) for each in exact.drivers)
            return MinuteScore(round(exact.p_quiet, 3), round(exact.risk, 3), drivers)

        def seated(restless_share: float) -> MinuteScore:
            calm, restless = (simulate(kind, 60, RATE_HZ, rng) for kind in ("calm", "restless"))
            return score(calm + restless_share * (restless - calm))

        scores = [seated(share) for share in np.linspace(0, 1, _SEATED_MINUTES) ** 2.2]
        others = {kind: score(simulate(kind, 60, RATE_HZ, rng)) for kind in _OTHER_KINDS}
        return cls(models.risk_name, sorted(scores, key=lambda each: each.risk), others)

    def minute(self, start: dt.datetime, doing: str, unrest: float) -> Minute:
        """Return a minute of `seated` at that level of unrest, or of one of the other kinds."""
        rank = round(min(max(unrest, 0), 1) * (len(self.seated) - 1))
        score = self.others.get(doing, self.seated[rank])
        detected = Context.QUIET if score.p_quiet >= 0.5 else Context.ACTIVE
        context = {"asleep": Context.SLEEP, "off_wrist": Context.NOT_WORN}.get(doing, detected)
        shown = score.risk if context is Context.QUIET else None
        return Minute(
            start, 1.0, context, score.p_quiet, shown, self.model, score.risk, score.drivers
        )
