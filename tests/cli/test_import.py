import gzip

import pytest

from tests.support.days import replayed, simulated, write_table
from tests.support.gateway import Serve, run, run_json

ZONE = "Europe/Oslo"
EVENING = simulated("2026-03-02T15:00:10Z", ("calm", 40), ("restless", 10), rate_hz=12.5)
NEW = ("--wearer", "Ada", "--tz", ZONE, "--consent", "Her father, in writing")


@pytest.fixture
def store(tmp_path):
    return Serve(tmp_path / "data")


def test_a_folder_of_parts_is_one_stream_and_a_bad_file_stops_nothing(tmp_path, store):
    folder = tmp_path / "logger"
    (folder / "later").mkdir(parents=True)
    write_table(folder / "z-first.csv", EVENING[:20_000])
    second = write_table(tmp_path / "second.csv", EVENING[20_000:])
    (folder / "later" / "a-second.gz").write_bytes(gzip.compress(second.read_bytes()))
    (folder / "notes.txt").write_text("Worn on the left wrist.\n")
    (folder / ".DS_Store").write_bytes(bytes(10))
    (folder / "flat.csv").write_text(
        "time,x,y,z\n" + "".join(f"{1772463600 + i / 50},0,0,0\n" for i in range(500))
    )

    done = run("import", folder, *NEW, "--data", store.folder, status=2)
    assert "flat.csv" in done.stderr
    assert "1 of 4 files" in done.stderr
    assert "notes.txt: skipped" in done.stdout
    assert "uncalibrated" in done.stdout
    expected = [record.as_dict() for record in replayed(EVENING, tz=ZONE)]
    assert "prompt" in {record["type"] for record in expected}
    assert store.export("Ada") == expected


def test_importing_again_changes_nothing(tmp_path, store):
    whole = write_table(tmp_path / "whole.csv", EVENING)
    part = write_table(tmp_path / "part.csv", EVENING[:30_100])
    store.enroll("Ada", "logger", ZONE)
    flags = ("--wearer", "Ada", "--data", store.folder)
    [first] = run_json("import", whole, *flags)
    assert (first["status"], first["minutes"]) == ("imported", 50)
    before = store.export("Ada")
    again = run_json("import", whole, part, *flags)
    assert [result["status"] for result in again] == ["already_imported", "imported"]
    assert store.export("Ada") == before


def test_an_unknown_wearer_needs_a_consent(tmp_path, store):
    done = run("import", tmp_path, "--wearer", "Ada", "--data", store.folder, status=2)
    assert "--consent" in done.stderr


def test_a_folder_without_recordings_is_no_success(tmp_path, store):
    (tmp_path / "empty").mkdir()
    done = run("import", tmp_path / "empty", *NEW, "--data", store.folder, status=2)
    assert "no recording" in done.stderr


def test_a_file_read_in_another_zone_is_not_counted_twice(tmp_path, store):
    rows = (f"2026-03-02 15:00:{i / 25:06.3f},0,0.0{i % 7},1\n" for i in range(1500))
    (file := tmp_path / "local.csv").write_text("time,x,y,z\n" + "".join(rows))
    run("import", file, *NEW, "--data", store.folder)
    again = run("import", file, "--wearer", "Ada", "--tz", "UTC", "--data", store.folder, status=2)
    assert "would now count twice" in again.stderr
    assert "--undo" in again.stderr
    assert "undone" in run("import", file, *NEW, "--undo", "--data", store.folder).stdout
    [fixed] = run_json("import", file, "--wearer", "Ada", "--tz", "UTC", "--data", store.folder)
    assert fixed["status"] == "imported"
