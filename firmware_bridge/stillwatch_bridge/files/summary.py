"""A recording in a few figures."""

from collections import Counter
from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np

from stillwatch_bridge.files.recording import Recording
from stillwatch_bridge.samples import MAX_BRIDGE_NS, SECOND_NS, Times
from stillwatch_bridge.zones import local_time

MAX_GAPS_LISTED = 10_000


def describe(
    recording: Recording, on_progress: Callable[[float], object] = lambda share: None
) -> dict[str, Any]:
    """Read a recording through, and return what `inspect --json` prints."""
    span = _Span(recording.zone)
    if recording.kind == "raw":
        figures = _raw_figures(recording, span, on_progress)
    else:
        figures = _epoch_figures(recording, span)
    warnings = recording.warnings
    if span.gap_count > len(span.gaps):
        warnings.append(f"Only the first {len(span.gaps):,} of {span.gap_count:,} gaps are listed.")
    return {
        "format": recording.format,
        "kind": recording.kind,
        **figures,
        "start": span.iso(span.first_ns),
        "end": span.iso(span.last_ns),
        "zone": str(recording.zone),
        "serial": recording.serial,
        "range_g": recording.range_g,
        "gaps": span.gaps,
        "warnings": warnings,
    }


class _Span:
    """The first and last times of a recording, and the gaps between."""

    def __init__(self, zone: tzinfo) -> None:
        self.first_ns = self.last_ns = self.gap_count = 0
        self.gaps: list[dict[str, object]] = []
        self._zone = zone
        self._begun = False

    def extend(self, t_ns: Times, longest_step_ns: float) -> None:
        if not self._begun:
            self.first_ns = self.last_ns = int(t_ns[0])
            self._begun = True
        steps_ns = np.diff(t_ns, prepend=self.last_ns)
        for after in np.flatnonzero(steps_ns > longest_step_ns):
            self._add_gap(int(t_ns[after] - steps_ns[after]), int(t_ns[after]), "missing")
        self.last_ns = int(t_ns[-1])

    def idle_until(self, t_ns: int) -> None:
        self._add_gap(self.last_ns, t_ns, "idle")
        self.last_ns = t_ns

    def iso(self, t_ns: int) -> str:
        return local_time(t_ns, self._zone).isoformat()

    def _add_gap(self, start_ns: int, end_ns: int, kind: str) -> None:
        self.gap_count += 1
        if len(self.gaps) < MAX_GAPS_LISTED:
            start, end = self.iso(start_ns), self.iso(end_ns)
            seconds = round((end_ns - start_ns) / SECOND_NS, 3)
            self.gaps.append({"start": start, "end": end, "seconds": seconds, "kind": kind})


def _raw_figures(
    recording: Recording, span: _Span, on_progress: Callable[[float], object]
) -> dict[str, Any]:
    samples_at_rate: Counter[float] = Counter()
    sum_g = np.zeros(3)
    for chunk in recording.samples(any_rate=True):
        samples_at_rate[chunk.rate_hz] += len(chunk)
        sum_g += [axis.sum(dtype=np.float64) for axis in chunk.xyz.T]
        span.extend(chunk.t_ns, max(MAX_BRIDGE_NS, 1.5 * SECOND_NS / chunk.rate_hz))
        if chunk.idle_until_ns is not None:
            span.idle_until(chunk.idle_until_ns)
        on_progress(recording.progress)
    count = samples_at_rate.total()
    return {
        "rate_hz": float(samples_at_rate.most_common(1)[0][0]),
        "samples": count,
        "mean_g": [round(float(axis) / count, 6) + 0.0 for axis in sum_g],
    }


def _epoch_figures(recording: Recording, span: _Span) -> dict[str, Any]:
    epochs = recording.epochs()
    listed_t_ns = np.union1d(epochs.t_ns, epochs.blank_t_ns)
    span.extend(listed_t_ns, 1.5 * epochs.epoch_s * SECOND_NS)
    return {
        "epoch_s": _plain(epochs.epoch_s),
        "samples": len(listed_t_ns),
        "blank_epochs": len(epochs.blank_t_ns),
        "mean_g": None,
        "total_counts": _plain(round(float(epochs.counts.sum()), 3)),
    }


def _plain(number: float) -> float | int:
    return int(number) if number == int(number) else number
