"""Whatever is done to a file, reading it gives sound data or BadInput."""

import gzip
import json
import os
import random
from contextlib import suppress

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import describe, open_recording
from stillwatch_bridge.tables import read_rows
from tests.firmware_bridge.reading import saved, zipped
from tests.firmware_bridge.test_file_samples import EPOCHS, RAW, sample
from tests.firmware_bridge.test_file_tables import CLEAN, SAME
from tests.firmware_bridge.test_table_rows import workbook
from tests.support.logger_files import zip_gt3x

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
PIECES = [
    *(b'"', b"\n", b",", b";", b"\0", b"-", b":", b" ", b"0", b"\xff" * 8, b"\xef\xbb\xbf"),
    *(b"9" * 25, b"1e308", b"nan", b"-inf", b"0000-00-00", b"9999", "²٣".encode()),
]
TABLES = ("Unix s", "Unix ns", "Excel days", "offset", "month first", "packets", "no header")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 2, 10])):
        # Headers are short, and matter most.
        place = chance.randrange(min(len(content), chance.choice([60, 500, 2000, 1 << 30])) + 1)
        piece = chance.choice([*PIECES, b"", chance.randbytes(1), chance.randbytes(4)])
        content[place : place + chance.choice([0, 1, len(piece), len(piece), 40])] = piece
    if chance.random() < 0.2:
        del content[chance.randrange(min(len(content), chance.choice([200, 1500, 1 << 30])) + 1) :]
    return bytes(content)


def check(content, folder):
    chance = random.Random(len(content))
    for _ in range(ROUNDS):
        with suppress(BadInput):
            recording = open_recording(saved(folder, mutated(content, chance)), tz="Europe/Oslo")
            json.dumps(describe(recording), allow_nan=False)
            if recording.kind == "epochs":
                t_ns, values = (epochs := recording.epochs()).t_ns, epochs.counts
            else:
                chunks = list(recording.samples())
                t_ns = np.concatenate([chunk.t_ns for chunk in chunks])
                values = np.concatenate([chunk.xyz for chunk in chunks])
            assert len(t_ns) > 0
            assert (np.diff(t_ns) > 0).all()
            assert np.isfinite(values).all()


@pytest.mark.parametrize("name", [*RAW, *EPOCHS])
def test_sample_files(name, tmp_path):
    content = sample(name).read_bytes()
    check(content if name.endswith(".gt3x") else content[:60_000], tmp_path)


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, tmp_path):
    check(SAME[name].encode(), tmp_path)


def test_archives(tmp_path):
    old_gt3x = zip_gt3x(tmp_path / "old", [bytes(range(90))], old=True).read_bytes()
    for content in (gzip.compress(CLEAN.encode(), mtime=0), zipped({"a": CLEAN[:400]}), old_gt3x):
        check(content, tmp_path)


def test_users_tables():
    rows = [["date", "time", "n"], ["14.3.2026", "9:00", 7.5], ["2026-03-15", "2 pm", 1]]
    text = "\n".join(",".join(map(str, row)) for row in rows).encode()
    chance = random.Random(0)
    for content in [text] * 8 * ROUNDS + [workbook(rows)] * ROUNDS:
        with suppress(BadInput):
            for row in read_rows(mutated(content, chance), ["date", "time", "n"]):
                assert np.isfinite(row.number("n"))
                assert row.date("date").year >= 1900
                assert row.clock("time").tzinfo is None
