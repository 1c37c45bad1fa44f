"""Activity counts by the epoch, which are few enough to be held in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.losses import Loss, Losses
from stillwatch_bridge.samples import SECOND_NS, Times
from stillwatch_bridge.tables.timestamps import LATEST_NS

# Over two months of epochs of one second.
MAX_EPOCHS = 6_000_000
_ABSURD_COUNT = 1e12


@dataclass(frozen=True, eq=False)
class Epochs:
    """A logger's activity counts.

    Attributes:
        t_ns: Unix time at which each epoch starts, strictly rising.
        counts: the count of each epoch; of the vertical axis where there are three.
        epoch_s: the length of an epoch.
        blank_t_ns: epochs that the file lists without a count, as when the logger was off the
            wrist. They are in neither `t_ns` nor `counts`.
    """

    t_ns: Times
    counts: NDArray[np.float64]
    epoch_s: float
    blank_t_ns: Times = field(default_factory=lambda: np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.t_ns)


def gather_timed(
    file_name: str, blocks: Iterable[tuple[Times, NDArray[np.float64]]]
) -> tuple[Times, NDArray[np.float64]]:
    """Join blocks of times and counts, up to the limit."""
    times, counts, total = [np.zeros(0, np.int64)], [np.zeros(0)], 0
    for block_t_ns, block_counts in blocks:
        if (total := total + len(block_counts)) > MAX_EPOCHS:
            raise _too_long(file_name)
        times.append(block_t_ns)
        counts.append(block_counts)
    return np.concatenate(times), np.concatenate(counts)


def gather_steady(
    file_name: str, blocks: Iterable[NDArray[np.float64]], start_ns: int, epoch_s: int
) -> tuple[Times, NDArray[np.float64]]:
    """Join blocks of counts that follow each other from a start."""
    _, counts = gather_timed(file_name, ((np.zeros(0, np.int64), block) for block in blocks))
    if start_ns + len(counts) * epoch_s * SECOND_NS > LATEST_NS:
        raise _too_long(file_name)
    return start_ns + np.arange(len(counts)) * (epoch_s * SECOND_NS), counts


def _too_long(file_name: str) -> BadInput:
    return BadInput(
        f"{file_name} has too many epochs: the limit is {MAX_EPOCHS:,}, ending before the year "
        "2200. Export it with longer epochs, or in parts."
    )


def cleaned_epochs(epochs: Epochs, losses: Losses) -> Epochs:
    """Drop and count repeated, backward and stray times, and set aside epochs with no count."""
    t_ns, counts = epochs.t_ns, epochs.counts
    stray = np.zeros(len(t_ns), dtype=bool)
    # An epoch that is later than both of the next two would make all the rest look backward.
    stray[:-2] = t_ns[:-2] > np.maximum(t_ns[1:-1], t_ns[2:])
    stray[1:-2] &= t_ns[2:-1] > t_ns[:-3]
    latest_ns = np.maximum.accumulate(np.where(stray, 0, t_ns))
    rising = ~stray
    rising[1:] &= t_ns[1:] > latest_ns[:-1]
    losses.add(Loss.REPEATED_EPOCH, np.count_nonzero(~rising))
    counted = rising & (counts >= 0) & (counts < _ABSURD_COUNT)
    blank_t_ns = t_ns[rising & ~counted]
    losses.add(Loss.MISSING_COUNT, len(blank_t_ns), 1 / epochs.epoch_s)
    return Epochs(t_ns[counted], counts[counted], epochs.epoch_s, blank_t_ns)
