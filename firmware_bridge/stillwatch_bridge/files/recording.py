"""What every format gives once it is open."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.cleaning import cleaned
from stillwatch_bridge.files.losses import Loss, Losses
from stillwatch_bridge.samples import Samples, Times
from stillwatch_bridge.source import Source

MAX_CHUNK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Hints:
    """What the user knows and a file may not say."""

    zone: tzinfo | None = None
    date_order: str | None = None


@dataclass(frozen=True, eq=False)
class Epochs:
    """A logger's activity counts.

    Attributes:
        t_ns: Unix time at which each epoch starts, strictly rising.
        counts: the count of each epoch; of the vertical axis where there are three.
        epoch_s: the length of an epoch.
    """

    t_ns: Times
    counts: NDArray[np.float64]
    epoch_s: float

    def __len__(self) -> int:
        return len(self.t_ns)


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

    @property
    def warnings(self) -> list[str]:
        """What was assumed and what was lost. Complete once the file has been read."""
        return self._notes + self._losses.warnings()

    @property
    def progress(self) -> float:
        """The share of the file that has been read, from 0 to 1."""
        return self._source.progress

    def samples(self) -> Iterator[Samples]:
        """Read the file from its start, in bounded chunks of finite values and rising times."""
        if self.kind == "epochs":
            raise BadInput(
                f"{self.name} holds activity counts by the epoch and no raw samples, so it cannot "
                "be scored. List it in a cohort for `stillwatch audit`, or for `stillwatch "
                "evaluate` with the method daily-counts or day-night; or export the raw data."
            )
        return self._checked_samples()

    def epochs(self) -> Epochs:
        """Read the counts of an epoch file."""
        if self.kind == "raw":
            raise BadInput(
                f"{self.name} holds raw samples, not activity counts by the epoch. "
                "Export counts from the logger's software, or use a method for raw data."
            )
        self._losses = Losses()
        epochs = self._read_epochs()
        counted = np.isfinite(epochs.counts) & (epochs.counts >= 0)
        self._losses.add(Loss.MISSING_COUNT, np.count_nonzero(~counted), 1 / epochs.epoch_s)
        t_ns, counts = epochs.t_ns[counted], epochs.counts[counted]
        rising = np.ones(len(t_ns), dtype=bool)
        rising[1:] = t_ns[1:] > np.maximum.accumulate(t_ns)[:-1]
        self._losses.add(Loss.REPEATED_EPOCH, np.count_nonzero(~rising))
        self._finish(found=len(t_ns) > 0)
        return Epochs(t_ns[rising], counts[rising], epochs.epoch_s)

    def _checked_samples(self) -> Iterator[Samples]:
        self._losses = Losses()
        found = False
        for chunk in cleaned(self._read_samples(), self.range_g, self._losses):
            found = True
            for start in range(0, len(chunk), MAX_CHUNK_SAMPLES):
                yield chunk[start : start + MAX_CHUNK_SAMPLES]
        self._finish(found)

    def _finish(self, found: bool) -> None:
        self._source.progress = 1.0
        if self._source.damaged:
            self._losses.remark("The archive is cut off or damaged: its end is lost.")
        if not found:
            things = "samples" if self.kind == "raw" else "epochs"
            causes = "".join(f"{warning} " for warning in self._losses.warnings())
            raise BadInput(
                f"{self.name} holds no {things} that can be read. {causes}"
                "Export or download the recording again."
            )

    def _use_local_clock(self, own_zone: tzinfo | None = None) -> None:
        """Settle the zone in which the file's clock times are read, and say which it is."""
        self.zone = self._hints.zone or own_zone or UTC
        if self._hints.zone:
            return
        if own_zone:
            self._notes.append(
                f"Times are in {own_zone}, as the file says. Give --tz with the wearer's zone "
                "so that days follow any clock change."
            )
        else:
            self._notes.append(
                "The file's times name no zone, and were read as UTC. "
                "Give --tz with the zone that the logger's clock was set to."
            )

    def _use_unix_clock(self) -> None:
        if not self._hints.zone:
            self._notes.append(
                "The file names no zone, so times of day are in UTC. "
                "Give --tz with the wearer's zone."
            )

    def _read_samples(self) -> Iterator[Samples]:
        raise NotImplementedError

    def _read_epochs(self) -> Epochs:
        raise NotImplementedError
