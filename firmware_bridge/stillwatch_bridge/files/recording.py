"""What every format gives once it is open."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, timezone, tzinfo
from typing import Literal

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.cleaning import cleaned
from stillwatch_bridge.files.clocks import offset_ns
from stillwatch_bridge.files.epochs import Epochs, cleaned_epochs
from stillwatch_bridge.files.losses import Losses
from stillwatch_bridge.samples import Samples, Times
from stillwatch_bridge.source import Source

MAX_CHUNK_SAMPLES = 1 << 16
# Below this, neighbouring samples are too far apart to be bridged reliably.
MIN_RATE_HZ = 2.0


@dataclass(frozen=True)
class Hints:
    """What the user knows and a file may not say."""

    zone: tzinfo | None = None
    date_order: str | None = None


class Recording:
    """An open recording. A format's subclass supplies `_read_samples` or `_read_epochs`.

    Attributes:
        format: the format's short name.
        kind: whether the file holds raw samples or counts by the epoch.
        zone: the zone that the user gave, or else the file's own, or else UTC.
        serial: the logger's serial number, where the file has it.
        range_g: the sensor's range, where it is known.
    """

    format: str
    kind: Literal["raw", "epochs"] = "raw"
    serial: str | None = None
    range_g: float | None = None

    def __init__(self, source: Source, hints: Hints) -> None:
        self.name = source.name
        self.zone: tzinfo = hints.zone or UTC
        self._source = source
        self._hints = hints
        self._notes: list[str] = []
        self._losses = Losses()
        self._own_zone: tzinfo | None = None
        self._clock_offset_ns: int | None = None

    @property
    def warnings(self) -> list[str]:
        """What was assumed and what was lost. Complete once the file has been read."""
        return self._notes + self._losses.warnings()

    @property
    def progress(self) -> float:
        """The share of the file that has been read, from 0 to 1."""
        return self._source.progress

    def note(self, warning: str) -> None:
        self._notes.append(warning)

    def samples(self, *, any_rate: bool = False) -> Iterator[Samples]:
        """Read the file from its start, in bounded chunks of finite values and rising times.

        Samples slower than `MIN_RATE_HZ` are refused, unless the caller can take `any_rate`.
        """
        if self.kind == "epochs":
            raise BadInput(
                f"{self.name} holds activity counts by the epoch and no raw samples, so it cannot "
                "be scored. List it in a cohort for `stillwatch audit`, or for `stillwatch "
                "evaluate` with the method daily-counts or day-night; or export the raw data."
            )
        return self._checked_samples(any_rate)

    def epochs(self) -> Epochs:
        """Read the counts of an epoch file."""
        if self.kind == "raw":
            raise BadInput(
                f"{self.name} holds raw samples, not activity counts by the epoch. "
                "Export counts from the logger's software, or use a method for raw data."
            )
        self._losses = Losses()
        epochs = cleaned_epochs(self._read_epochs(), self._losses)
        self._finish(found=len(epochs) > 0)
        return epochs

    def _checked_samples(self, any_rate: bool) -> Iterator[Samples]:
        self._losses = Losses()
        found = False
        for chunk in cleaned(self._read_samples(), self.range_g, self._losses):
            if chunk.rate_hz < MIN_RATE_HZ and not any_rate:
                raise BadInput(
                    f"{self.name} has samples at {chunk.rate_hz:g} Hz, too slow to be scored. "
                    "Export the raw signal, at 10 Hz or more."
                )
            found = found or bool(chunk.xyz.any())
            for start in range(0, len(chunk), MAX_CHUNK_SAMPLES):
                yield chunk[start : start + MAX_CHUNK_SAMPLES]
        self._finish(found)

    def _finish(self, found: bool) -> None:
        self._source.progress = 1.0
        if self._source.damaged:
            self._losses.remark(
                "The archive is cut off or damaged, so part of it is lost or wrong."
            )
        if self._source.garbled:
            self._losses.remark(
                "The file has damage among its rows, and those there are lost. "
                "If rows carry no times of their own, the later ones are dated too early."
            )
        if self._source.ends_in_row:
            self._losses.cut_off("inside its last row")
        if not found:
            things = "samples" if self.kind == "raw" else "epochs"
            causes = "".join(f"{warning} " for warning in self._losses.warnings())
            raise BadInput(
                f"{self.name} holds no {things} that can be read. {causes}"
                "Export or download the recording again."
            )

    def _use_local_clock(self, own_zone: tzinfo | None = None) -> None:
        """Settle the zone in which the file's local times are read, and say which it is."""
        self._own_zone = own_zone
        self._use_zone(
            own_zone,
            "The file's times name no zone, and were read as UTC. "
            "Give --tz with the zone that the logger's clock was set to.",
        )

    def _use_unix_clock(self, own_zone: tzinfo | None = None) -> None:
        """Settle the zone in which the file's absolute times are shown."""
        self._use_zone(
            own_zone,
            "The file names no zone, so times of day are in UTC. Give --tz with the wearer's zone.",
        )

    def _use_zone(self, own_zone: tzinfo | None, if_unknown: str) -> None:
        self.zone = self._hints.zone or own_zone or UTC
        if self._hints.zone is None and own_zone is None:
            self.note(if_unknown)
        elif self._hints.zone is None and isinstance(own_zone, timezone):
            self.note(
                f"Times are in {own_zone}, as the file says. "
                "Give --tz with the wearer's zone, so that days follow any clock change."
            )

    def _from_logger_clock(self, readings_ns: Times) -> Times:
        """Convert with the offset at the start: a logger's clock knows nothing of summer time."""
        if not len(readings_ns):
            return readings_ns
        if self._clock_offset_ns is None:
            # The middle of the first few, in case the very first is a stray.
            first_ns = int(np.sort(readings_ns[:3])[min(len(readings_ns) - 1, 1)])
            self._clock_offset_ns = offset_ns(self.zone, first_ns)
            if self._own_zone and offset_ns(self._own_zone, first_ns) != self._clock_offset_ns:
                self.note(
                    f"The file says that its clock was in {self._own_zone}, but it was read in "
                    f"{self.zone}, as asked. Check the zone."
                )
        if offset_ns(self.zone, int(readings_ns[-1])) != self._clock_offset_ns:
            self._note_missed_change()
        return readings_ns - self._clock_offset_ns

    def _note_missed_change(self) -> None:
        self._losses.remark(
            f"Clocks in {self.zone} changed during the recording and the logger's did not, "
            "so its times were converted with the offset at the start."
        )

    def _read_samples(self) -> Iterator[Samples]:
        raise NotImplementedError

    def _read_epochs(self) -> Epochs:
        raise NotImplementedError
