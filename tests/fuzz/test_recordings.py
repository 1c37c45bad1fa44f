"""Loggers' files, tables and archives, on their way to a summary and to records."""

import json

import numpy as np
import pytest

from stillwatch_bridge.files import describe, open_recording
from tests.firmware_bridge.reading import saved, zipped
from tests.firmware_bridge.test_file_samples import EPOCHS, RAW, sample
from tests.firmware_bridge.test_file_tables import CLEAN, SAME, T_NS, TIMES, XYZ
from tests.firmware_bridge.test_table_rows import workbook
from tests.fuzz import containers, mutations
from tests.fuzz.checks import check_samples
from tests.fuzz.harness import ROUNDS
from tests.support.logger_files import wrist, write_cwa, write_gt3x, zip_gt3x

BY_ENDING = {".cwa": containers.cwa, ".gt3x": containers.zip_archive, ".agd": containers.agd}
TABLES = [
    *("Unix s", "Unix ns", "Excel days", "offset", "month first", "packets", "no header"),
    *("UTF-16", "quoted decimal commas", "spaces", "date and time apart", "ActiLife in German"),
]
WRIST_MOTION = [
    {"time": t_ns, "seconds_elapsed": 0}
    | dict(zip(("gravityX", "gravityY", "gravityZ"), xyz, strict=True))
    | dict.fromkeys(("accelerationX", "accelerationY", "accelerationZ"), 0.01)
    for t_ns, xyz in zip(T_NS.tolist(), XYZ.astype(float).round(4).tolist(), strict=True)
]
COUNTS = "timestamp,date,activity\n" + "".join(
    f"2026-03-14 09:{minute:02}:00,2026-03-14,{37 * minute}\n" for minute in range(60)
)


def read_recording(content, folder):
    recording = open_recording(saved(folder, content), tz="Europe/Oslo")
    json.dumps(describe(recording), allow_nan=False)
    if recording.kind == "epochs":
        epochs = recording.epochs()
        assert len(epochs) > 0
        assert (np.diff(epochs.t_ns) > 0).all()
        assert np.isfinite(epochs.counts).all()
    else:
        chunks = list(recording.samples())
        assert sum(map(len, chunks)) > 0
        check_samples(chunks)


@pytest.mark.parametrize("name", [*RAW, *EPOCHS])
def test_real_files(name, fuzz):
    content, ending = sample(name).read_bytes(), sample(name).suffix
    if ending != ".gt3x" and name in RAW:
        content = content[: 60 * 512]
    fuzz(read_recording, content, BY_ENDING.get(ending, mutations.text))


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, fuzz):
    content = SAME[name]
    fuzz(read_recording, content.encode() if isinstance(content, str) else content, mutations.text)


def test_count_tables(fuzz):
    fuzz(read_recording, COUNTS.encode(), mutations.text)


def test_unpacked_cwa(fuzz, tmp_path):
    path = write_cwa(tmp_path / "sound", wrist(2000), layout="unpacked")
    fuzz(read_recording, path.read_bytes(), containers.cwa)


@pytest.mark.parametrize("bits", [12, 16])
def test_gt3x_with_idle_sleep(bits, fuzz, tmp_path):
    path = write_gt3x(tmp_path / "sound", wrist(900), 30, bits=bits, sleeps=[(10, 20)])
    fuzz(read_recording, path.read_bytes(), containers.zip_archive)


def test_the_oldest_gt3x(fuzz, tmp_path):
    path = zip_gt3x(tmp_path / "sound", [bytes(range(90))], old=True)
    fuzz(read_recording, path.read_bytes(), containers.zip_archive)


def test_sensor_loggers_json(fuzz):
    export = json.dumps([{"sensor": "WristMotion"} | reading for reading in WRIST_MOTION])
    fuzz(read_recording, export.encode(), mutations.json_tree)


def test_sensor_loggers_zip(fuzz):
    rows = [WRIST_MOTION[0], *(reading.values() for reading in WRIST_MOTION)]
    files = {
        "WristMotion.csv": "".join(",".join(map(str, row)) + "\n" for row in rows),
        "Metadata.csv": "version,recording timezone\n3,Europe/Oslo\n",
    }
    fuzz(read_recording, zipped(files), containers.zip_archive)


def test_workbooks(fuzz):
    rows = [[time, *xyz] for time, xyz in zip(TIMES[:40], XYZ.tolist(), strict=False)]
    fuzz(read_recording, workbook([["time", "x", "y", "z"], *rows]), containers.zip_archive)


def test_archives_inside_each_other(fuzz):
    fuzz(read_recording, CLEAN.encode(), containers.wrapped, rounds=2 * ROUNDS)
