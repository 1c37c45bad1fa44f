"""From a path to the reader of its format."""

import os
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.recording import Hints, Recording
from stillwatch_bridge.samples import STANDARD_GRAVITY_M_S2, Samples, regular_times
from stillwatch_bridge.source import Source
from stillwatch_bridge.zones import find_zone


def open_recording(
    path: str | os.PathLike[str], *, tz: str | tzinfo | None = None, date_order: str | None = None
) -> Recording:
    """Open a recording, whatever its name."""
    hints = Hints(None if tz is None else find_zone(tz), date_order)
    source = Source.of_file(Path(path))
    if not source.head.strip():
        raise BadInput(f"{source.name} is empty. Export or copy the recording again.")
    if source.head.lower().startswith(b"time,x,y,z"):
        return _Plain(source, hints)
    first = source.head.split(b"\n", 1)[0].replace(b" ", b"").strip().split(b",")
    if len(first) == 3 and len(set(first)) == 1 and first[0][:9].isdigit():
        return _Empatica(source, hints)
    raise BadInput(f"{source.name} is not a recording. Give a table of time,x,y,z.")


class _Empatica(Recording):
    format = "empatica-e4"
    range_g = 2.0

    def _read_samples(self) -> Iterator[Samples]:
        start_s, rate_hz = (float(row.split(b",")[0]) for row in self._source.head.split(b"\n")[:2])
        layout = csv.ReadOptions(skip_rows=2, column_names=list("xyz"))
        done = 0
        for batch in csv.open_csv(self._source.on_disk(), layout):
            xyz = np.column_stack([column.to_numpy() for column in batch.columns]) / 64
            t_ns = regular_times(round(start_s * 1e6) * 1000, len(xyz), rate_hz, done)
            yield Samples(t_ns, xyz, rate_hz)
            done += len(xyz)


class _Plain(Recording):
    format = "table"

    def _read_samples(self) -> Iterator[Samples]:
        rate_hz = one_g = 0.0
        for batch in csv.open_csv(self._source.on_disk()):
            times = batch[0].to_numpy(zero_copy_only=False)
            xyz = np.column_stack([batch[i].to_numpy(zero_copy_only=False) for i in (1, 2, 3)])
            if pa.types.is_timestamp(batch[0].type):
                t_ns = times.astype("M8[ns]").astype(np.int64)
            else:
                t_ns = np.rint(times * 1e6).astype(np.int64) * 1000
            if not rate_hz:
                rate_hz = round(1e9 / float(np.median(np.diff(t_ns))), 2)
                size = np.nanmedian(np.linalg.norm(xyz, axis=1))
                units = [u for u in (1, STANDARD_GRAVITY_M_S2, 1000) if 0.6 < size / u < 2.5]
                if not units:
                    raise BadInput(f"{self.name} has no gravity in it. Export the raw signal.")
                one_g = units[0]
            yield Samples(t_ns, xyz / one_g, rate_hz)
