"""The public recordings, read in place from their archives."""

import io
import lzma
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path, PurePosixPath
from zoneinfo import ZoneInfo

import numpy as np
from pyarrow import csv

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import (
    MINUTE_NS,
    SECOND_NS,
    STANDARD_GRAVITY_M_S2,
    Floats,
    Samples,
    regular_times,
)
from stillwatch_models.resample import MINUTE_POINTS, STEP_NS, resample

WISDM_ARCHIVE = "wisdm-watch.tar.xz"
EXAM_ARCHIVE = "exam-stress.tar.xz"
STRESS_ARCHIVE = "stress-predict.tar.xz"

# WISDM's activity codes.
SEATED = "DFHIJKLQ"  # sitting, typing, four kinds of eating, drinking, writing
GAIT = "ABC"  # walking, jogging, stairs
PLAY = "MOP"  # kicking, catching, dribbling
HANDS_ONLY = "EGRS"  # standing, brushing teeth, clapping, folding clothes
SITTING = "D"
STAIRS = "C"
# The Empatica E4 recordings have no labels; their wearers are presumed seated.
EXAM = "exam"
STRESS = "stress"

_E4_COUNTS_PER_G = 64
_EXAM_ZONE = ZoneInfo("America/Chicago")
_EXAM_HOURS = (time(9), time(10, 30))


@dataclass(frozen=True)
class Bout:
    """One person doing one thing."""

    subject: str
    activity: str
    samples: Samples

    def grid(self) -> Floats:
        """Return the whole bout at 50 Hz, with shape `(3, n)`."""
        t_ns = self.samples.t_ns
        return resample(t_ns, self.samples.xyz, int(t_ns[0]), int(t_ns[-1] - t_ns[0]) // STEP_NS)


def whole_minutes(grid: Floats) -> Floats:
    """Cut a grid into `(minutes, 3, 3000)`. The last may lack up to a third; gappier ones go."""
    padded = np.pad(grid, [(0, 0), (0, -grid.shape[1] % MINUTE_POINTS)], constant_values=np.nan)
    minutes = padded.reshape(3, -1, MINUTE_POINTS).swapaxes(0, 1)
    kept: Floats = minutes[np.isfinite(minutes[:, 0]).mean(axis=1) >= 2 / 3]
    return kept


def read_wisdm(archive: Path) -> Iterator[Bout]:
    columns = ["subject", "activity", "t_ns", "x", "y", "z"]
    for _, text in _members(archive, "_accel_watch.txt"):
        table = csv.read_csv(
            io.BytesIO(text.replace(b";", b"")),
            csv.ReadOptions(column_names=columns, use_threads=False),
        )
        activities, t_ns = table["activity"].to_numpy(), table["t_ns"].to_numpy()
        xyz = np.stack([table[axis].to_numpy() for axis in "xyz"], axis=1) / STANDARD_GRAVITY_M_S2
        for activity in dict.fromkeys(activities):
            rows = np.flatnonzero(activities == activity)
            times, first = np.unique(t_ns[rows], return_index=True)
            rate_hz = SECOND_NS / float(np.median(np.diff(times)))
            samples = Samples(times, xyz[rows[first]], rate_hz)
            yield Bout(f"wisdm-{table['subject'][0]}", activity, samples)


def read_exams(archive: Path) -> Iterator[Bout]:
    """Yield the hour and a half of each exam; around it the wristbands were partly not worn."""
    for path, text in _members(archive, "ACC.csv"):
        samples = _e4_samples(text)
        day = datetime.fromtimestamp(samples.t_ns[0] / SECOND_NS, _EXAM_ZONE).date()
        hours_s = [datetime.combine(day, hour, _EXAM_ZONE).timestamp() for hour in _EXAM_HOURS]
        start, stop = np.searchsorted(samples.t_ns, np.array(hours_s, np.int64) * SECOND_NS)
        if stop > start and samples.t_ns[stop - 1] - samples.t_ns[start] > MINUTE_NS:
            yield Bout(f"exam-{path.parts[-3]}", EXAM, samples[start:stop])


def read_stress(archive: Path) -> Iterator[Bout]:
    for path, text in _members(archive, "ACC.csv"):
        yield Bout(f"stress-{path.parts[-2]}", STRESS, _e4_samples(text))


def read_all(folder: Path) -> list[Bout]:
    bouts = [
        *read_wisdm(folder / WISDM_ARCHIVE),
        *read_exams(folder / EXAM_ARCHIVE),
        *read_stress(folder / STRESS_ARCHIVE),
    ]
    return sorted(bouts, key=lambda bout: (bout.subject, int(bout.samples.t_ns[0])))


def _e4_samples(text: bytes) -> Samples:
    rows = np.loadtxt(io.BytesIO(text), delimiter=",")
    start_s, rate_hz, counts = rows[0, 0], rows[1, 0], rows[2:]
    t_ns = regular_times(int(start_s) * SECOND_NS, len(counts), rate_hz)
    return Samples(t_ns, (counts / _E4_COUNTS_PER_G).astype(np.float32), rate_hz)


def _members(archive: Path, ending: str) -> Iterator[tuple[PurePosixPath, bytes]]:
    try:
        with tarfile.open(archive, "r|xz") as members:
            for member in members:
                if member.name.endswith(ending) and (file := members.extractfile(member)):
                    yield PurePosixPath(member.name), file.read()
    except (OSError, EOFError, tarfile.TarError, lzma.LZMAError) as error:
        raise BadInput(
            f"{archive} cannot be read ({error}). Give the folder with the public recordings."
        ) from error
