"""Scores each fragment of a stream as it closes, and takes the score back if it was not worn."""

from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo

import numpy as np

from stillwatch_bridge.samples import Floats
from stillwatch_models.records import Context, Fragment, Minute, record_time
from stillwatch_models.spectrogram.images import magnitude_mg
from stillwatch_models.spectrogram.model import FragmentModel
from stillwatch_models.spectrogram.occlusion import is_confident, pack_map
from stillwatch_models.timeline import CORRECTION_MINUTES


@dataclass
class Fragments:
    """The open fragment, and the closed ones whose minutes may still be corrected.

    Minutes are counted from 1970.

    Attributes:
        magnitudes_mg: of the open fragment's minutes so far, which end at `reached`.
        closed: for each, its first minute, length in minutes, score, model and packed map.
        not_worn: the recent minutes that are now taken to be so.
    """

    magnitudes_mg: list[Floats] = field(default_factory=list)
    reached: int = 0
    closed: list[tuple[int, int, float, str, bytes]] = field(default_factory=list)
    not_worn: list[int] = field(default_factory=list)

    def take(
        self, model: FragmentModel | None, grid: Floats, minutes: list[Minute], zone: tzinfo
    ) -> list[Fragment]:
        """Take a minute's grid, with the minutes that it corrected and, last, its own record."""
        if model is None and not self.closed:
            self.magnitudes_mg, self.not_worn = [], []
            return []
        corrected = self._correct(minutes, zone)
        if model is None or not self._fill(model, grid, minutes[-1].start):
            return corrected
        first = self.reached - model.settings.framing.minutes
        image = model.settings.framing.image(np.concatenate(self.magnitudes_mg))
        self.magnitudes_mg = []
        score = float(model.scores(image[None])[0])
        if not 0 <= score <= 1:
            return corrected
        packed = pack_map(model.map_of(image)) if is_confident(score) else b""
        self.closed.append(
            (first, model.settings.framing.minutes, round(score, 3), model.name, packed)
        )
        return [*corrected, self._record(self.closed[-1], set(self.not_worn), zone)]

    def _fill(self, model: FragmentModel, grid: Floats, start: datetime) -> bool:
        """Add a minute to the open fragment, and say whether that makes it whole."""
        framing, clock_minute = model.settings.framing, 60 * start.hour + start.minute
        number, held = _number(start), self.magnitudes_mg
        follows, self.reached = self.reached == number, number + 1
        if framing.begins_at(clock_minute):
            held.clear()
        elif not (follows and 0 < len(held) < framing.minutes):
            held.clear()
            return False
        held.append(magnitude_mg(grid))
        if np.isnan(held[-1]).any():
            held.clear()
        # Another model may have begun this fragment, at a minute where this one's do not begin.
        begins_well = framing.begins_at(clock_minute + 1 - framing.minutes)
        return len(held) == framing.minutes and bool(begins_well)

    def _correct(self, minutes: list[Minute], zone: tzinfo) -> list[Fragment]:
        before = set(self.not_worn)
        off = {_number(each.start) for each in minutes if each.context is Context.NOT_WORN}
        after = before - {_number(each.start) for each in minutes} | off
        changed = before ^ after
        touched = [e for e in self.closed if changed and not changed.isdisjoint(_minutes(e))]
        pairs = ((self._record(e, before, zone), self._record(e, after, zone)) for e in touched)
        corrected = [new for old, new in pairs if new != old]
        final = _number(minutes[-1].start) - CORRECTION_MINUTES
        self.closed = [each for each in self.closed if _minutes(each).stop > final]
        oldest = min([final, *(each[0] for each in self.closed[:1])])
        self.not_worn = sorted(number for number in after if number >= oldest)
        return corrected

    @staticmethod
    def _record(
        closed: tuple[int, int, float, str, bytes], not_worn: set[int], zone: tzinfo
    ) -> Fragment:
        first, minutes, score, model, packed = closed
        fragment = Fragment(record_time(60 * first, zone), minutes, score, model, packed)
        is_worn = not_worn.isdisjoint(_minutes(closed))
        return fragment if is_worn else replace(fragment, score=None, occlusion=b"")


def _number(start: datetime) -> int:
    return int(start.timestamp()) // 60


def _minutes(closed: tuple[int, int, float, str, bytes]) -> range:
    return range(closed[0], closed[0] + closed[1])
