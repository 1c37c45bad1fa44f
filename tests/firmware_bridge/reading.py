"""Shared by the tests of the file readers."""

import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np

from stillwatch_bridge.files import describe, open_recording

T0_S = 1_773_478_800  # 2026-03-14 09:00 UTC
T0_NS = T0_S * 10**9


def read(path, **options):
    """Return a file's times, samples and warnings."""
    recording = open_recording(path, **options)
    chunks = list(recording.samples())
    t_ns = np.concatenate([chunk.t_ns for chunk in chunks])
    return t_ns, np.concatenate([chunk.xyz for chunk in chunks]), " ".join(recording.warnings)


def summary(path, **options):
    return describe(open_recording(path, **options))


def moments(count, rate_hz=50):
    start = datetime.fromtimestamp(T0_S, UTC).replace(tzinfo=None)
    return [start + timedelta(seconds=index / rate_hz) for index in range(count)]


def table(times, xyz, header="time,x,y,z"):
    rows = (f"{time},{x:.4f},{y:.4f},{z:.4f}" for time, (x, y, z) in zip(times, xyz, strict=True))
    return "\n".join([header, *rows, ""] if header else [*rows, ""])


def saved(folder, content, name="recording"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
