"""From a logger's epochs, of whatever length, to minutes."""

import math

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Epochs, Recording
from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS, Times
from stillwatch_models.ended_minutes import MIN_KNOWN_SHARE
from stillwatch_models.study.counts.clock import Minutes, Values
from stillwatch_models.study.counts.series import MinuteCounts, Scale

MAX_EPOCH_S = 3600
_MAX_PIECES = 20_000_000


def count_epochs(recording: Recording) -> MinuteCounts:
    epochs = recording.epochs()
    warnings = recording.warnings
    if epochs.epoch_s > MAX_EPOCH_S or len(epochs) * _pieces(epochs)[0] > _MAX_PIECES:
        raise BadInput(
            f"{recording.name} has {len(epochs):,} epochs of {epochs.epoch_s:g} s, which cannot "
            "be turned into minutes. Export it with epochs of 60 s."
        )
    if epochs.epoch_s > 60:
        warnings.append(
            f"Each epoch of {epochs.epoch_s:g} s was spread evenly over its minutes, so the "
            "counts are smoother than those of a device that counts by the minute."
        )
    return MinuteCounts(*by_minute(epochs), recording.zone, _scale(recording), tuple(warnings))


def by_minute(epochs: Epochs) -> tuple[Minutes, Values]:
    """Sum epochs into minutes, scaling up one that is partly known. Blank epochs give NaN."""
    pieces, piece_ns = _pieces(epochs)
    t_ns: Times = np.concatenate((epochs.t_ns, epochs.blank_t_ns))
    # Just before each piece's middle, so that a clock that is a few seconds out does no harm.
    middles_ns = t_ns[:, None] + np.arange(pieces) * piece_ns + (piece_ns // 2 - 1)
    minutes, minute_of = np.unique(middles_ns.ravel() // MINUTE_NS, return_inverse=True)
    counted = minute_of[: len(epochs) * pieces]
    sums = np.bincount(counted, np.repeat(epochs.counts / pieces, pieces), len(minutes))
    counted_share = np.bincount(counted, minlength=len(minutes)) * piece_ns / MINUTE_NS
    counts = np.full(len(minutes), np.nan)
    np.divide(sums, counted_share, out=counts, where=counted_share >= MIN_KNOWN_SHARE)
    recorded = np.bincount(minute_of) * piece_ns / MINUTE_NS >= MIN_KNOWN_SHARE
    return minutes[recorded], counts[recorded]


def _pieces(epochs: Epochs) -> tuple[int, int]:
    """Return into how many pieces to cut an epoch, and how long, so that they tile a minute."""
    epoch_ns = round(epochs.epoch_s * SECOND_NS)
    piece_ns = math.gcd(epoch_ns, MINUTE_NS)
    return epoch_ns // piece_ns, piece_ns


def _scale(recording: Recording) -> Scale:
    if recording.format.startswith(("actiwatch", "obf")):
        return Scale.ACTIWATCH
    if recording.format.startswith(("actigraph", "actilife")):
        return Scale.ACTIGRAPH
    return Scale.UNNAMED
