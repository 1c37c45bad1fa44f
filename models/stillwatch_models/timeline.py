"""A wearer's recent minutes: corrects them in hindsight, and sums them into slots and days."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from stillwatch_models.hindsight import Evidence, sleep_and_non_wear
from stillwatch_models.records import (
    SLOT_MINUTES,
    Context,
    Day,
    Minute,
    Slot,
    Tally,
    record_time,
)
from stillwatch_models.stillness import MOTIONLESS_MINUTES

# A minute older than this is final.
CORRECTION_MINUTES = 12 * 60
# A correction needs the whole of its day, which may have 25 hours.
_KEPT_MINUTES = CORRECTION_MINUTES + 25 * 60
_CONTEXTS = tuple(Context)
_CODE = {context: code for code, context in enumerate(_CONTEXTS)}
_MAX_DRIVERS = 4
# Packed rows keep a wearer's history under 100 kB. Shares are in thousandths.
_ROW = np.dtype(
    [
        ("minute", "<i4"),  # since 1970
        ("slot", "<i4"),  # the first minute of its slot
        ("day", "<i4"),  # the local date's ordinal
        ("hour", "u1"),
        ("detected", "u1"),
        ("context", "u1"),
        ("resting", "?"),
        ("motionless", "?"),
        ("coverage", "<i2"),
        ("p_quiet", "<i2"),
        ("risk", "<i2"),
        ("model", "<u2"),
        ("driver_count", "u1"),
        ("drivers", "<f4", _MAX_DRIVERS),
    ]
)


@dataclass
class Timeline:
    """The minutes that may still be corrected, and the rest of their days."""

    rows: NDArray[np.void] = field(default_factory=lambda: np.empty(0, _ROW))
    models: list[str | None] = field(default_factory=list)

    def add(
        self, minute: Minute, zone: tzinfo, *, resting: bool, motionless_hour: bool
    ) -> list[Minute]:
        """Take a minute as detected. Return the earlier ones that it corrects, and then itself."""
        self._append(minute, resting)
        if motionless_hour:
            self._mark_motionless_hour()
        # Only more stillness can make sleep or non-wear of a minute.
        changed = self._correct() if resting or motionless_hour else []
        return [self._minute(index, zone) for index in sorted({*changed, len(self.rows) - 1})]

    def add_partial(self, minute: Minute, zone: tzinfo) -> Minute:
        """Take a minute that the stream's end cut short, and return it.

        It corrects nothing: if the stream goes on after all, only this minute needs replacing.
        """
        self._append(minute, resting=False)
        contexts = self.rows["context"]
        if len(contexts) > 1 and minute.context is Context.QUIET:
            before = _CONTEXTS[contexts[-2]]
            if before in (Context.SLEEP, Context.NOT_WORN):
                contexts[-1] = _CODE[before]
        return self._minute(len(contexts) - 1, zone)

    def newest_summaries(self, zone: tzinfo) -> list[Slot | Day]:
        """Return the newest minute's slot and day, as far as they go."""
        slots = self.rows["slot"][-1:].tolist()
        return self.summaries([record_time(slot * 60, zone) for slot in slots])

    def summaries(self, slot_starts: Iterable[datetime]) -> list[Slot | Day]:
        """Return these slots as they stand, and then their days."""
        starts = sorted(slot_starts)
        days = sorted({start.toordinal() for start in starts})
        return [
            *(self._tally("slot", int(start.timestamp()) // 60).slot(start) for start in starts),
            *(self._tally("day", day).day(date.fromordinal(day)) for day in days),
        ]

    def _append(self, minute: Minute, resting: bool) -> None:
        if minute.model not in self.models:
            self.models.append(minute.model)
        number, code = int(minute.start.timestamp()) // 60, _CODE[minute.context]
        shares = (minute.coverage, minute.p_quiet or 0, minute.risk or 0)
        row = (
            *(number, number - minute.start.minute % SLOT_MINUTES),
            *(minute.start.toordinal(), minute.start.hour, code, code, resting, False),
            *(round(share * 1000) for share in shares),
            *(self.models.index(minute.model), len(minute.drivers)),
            (*minute.drivers, *[0.0] * (_MAX_DRIVERS - len(minute.drivers))),
        )
        # Minutes are skipped only in whole days, and nothing carries over such a gap.
        follows = len(self.rows) and self.rows["minute"][-1] == number - 1
        kept = self.rows[1 - _KEPT_MINUTES :] if follows else self.rows[:0]
        # As bytes, since NumPy copies packed rows field by field.
        parts = kept.view(np.uint8), np.array([row], _ROW).view(np.uint8)
        self.rows = np.concatenate(parts).view(_ROW)

    def _mark_motionless_hour(self) -> None:
        measured = np.flatnonzero(self.rows["detected"] != _CODE[Context.NO_DATA])
        self.rows["motionless"][measured[-MOTIONLESS_MINUTES:][0] :] = True

    def _correct(self) -> list[int]:
        rows, detected = self.rows, self.rows["detected"]
        active = detected == _CODE[Context.ACTIVE]
        measured = detected != _CODE[Context.NO_DATA]
        seen = Evidence(rows["resting"], rows["motionless"], active, ~measured, rows["hour"])
        asleep, not_worn = sleep_and_non_wear(seen)
        contexts = detected.copy()
        contexts[asleep & measured] = _CODE[Context.SLEEP]
        contexts[not_worn & measured] = _CODE[Context.NOT_WORN]
        changed = np.flatnonzero(contexts != rows["context"])
        changed = changed[changed >= len(rows) - CORRECTION_MINUTES]
        rows["context"][changed] = contexts[changed]
        return list(changed.tolist())

    def _minute(self, index: int, zone: tzinfo) -> Minute:
        number, _, _, _, _, code, _, _, *shares, model, count, drivers = self.rows[index].item()
        start, context = record_time(number * 60, zone), _CONTEXTS[code]
        coverage, p_quiet, risk = (share / 1000 for share in shares)
        if context is Context.NO_DATA:
            return Minute(start, coverage, context, None, None, None)
        rounded = tuple(round(each, 3) for each in drivers[:count].tolist())
        quiet_risk = risk if context is Context.QUIET else None
        return Minute(
            start, coverage, context, p_quiet, quiet_risk, self.models[model], risk, rounded
        )

    def _tally(self, column: str, value: int) -> Tally:
        tally, chosen = Tally(), self.rows[column] == value
        contexts, risks, models = (self.rows[name][chosen] for name in ("context", "risk", "model"))
        kinds = models.astype(np.intp) * len(_CONTEXTS) + contexts
        counts, sums = np.bincount(kinds).tolist(), np.bincount(kinds, risks).tolist()
        for kind, (count, thousandths) in enumerate(zip(counts, sums, strict=True)):
            if count:
                model, code = divmod(kind, len(_CONTEXTS))
                tally.add(_CONTEXTS[code], thousandths / 1000, self.models[model], count)
        return tally
