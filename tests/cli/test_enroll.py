import csv
import io

import pytest

from tests.support.days import simulated, write_table
from tests.support.gateway import run, run_json

ADA = {"--wearer": "Ada", "--device": "band-1", "--tz": "UTC", "--consent": "Her mother, today"}


def enroll(folder, status=0, *more, **changes):
    flags = ADA | {f"--{name}": value for name, value in changes.items()}
    given = [part for flag, value in flags.items() if value is not None for part in (flag, value)]
    return run("--data", folder, "enroll", *given, *more, status=status)


def test_only_the_hash_of_a_password_is_kept(tmp_path):
    [login] = run_json("enroll", "--data", tmp_path, *(x for pair in ADA.items() for x in pair))
    assert list(login) == ["device", "username", "password", "topic"]
    assert all(login["password"].encode() not in path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"device": "a/#"}, "letters, digits"),
        ({"tz": "Mars/Olympus"}, "not a time zone"),
        ({"consent": None}, "--consent"),
        ({"consent": "No"}, "no agreement"),
        ({"wearer": "Ada\x1b[2J"}, "one line"),
    ],
)
def test_a_bad_field_is_named(tmp_path, changes, cause):
    assert cause in enroll(tmp_path, 2, **changes).stderr


def test_a_device_changes_hands_only_when_asked(tmp_path):
    enroll(tmp_path)
    assert "--reassign" in enroll(tmp_path, 2, wearer="Ben").stderr
    enroll(tmp_path, 0, "--reassign", wearer="Ben")


def test_a_roster_with_one_bad_row_enrols_nobody(tmp_path):
    roster, data = tmp_path / "roster.csv", tmp_path / "data"
    roster.write_text("Wearer;Device;TZ;Consent\nAda;a;UTC;form 1\nBen;a;UTC;form 2\n")
    assert "row 3" in run("enroll", roster, "--data", data, status=2).stderr
    assert "no wearer" in run("export", "--wearer", "Ada", "--data", data, status=2).stderr


def test_exported_csv_keeps_a_name_from_becoming_a_formula(tmp_path):
    name, data = '=HYPERLINK("x"), Åse', tmp_path / "data"
    enroll(data, wearer=name)
    wrist = write_table(tmp_path / "wrist.csv", simulated("2026-03-02T15:00:00Z", ("calm", 2)))
    run("import", wrist, "--wearer", name, "--data", data)
    rows = list(csv.DictReader(io.StringIO(run("export", "--data", data).stdout)))
    assert [row["type"] for row in rows] == ["minute", "minute", "slot", "day"]
    assert {row["wearer"] for row in rows} == {f"'{name}"}
    assert {record["wearer"] for record in run_json("export", "--data", data)} == {name}


def test_export_from_a_mistyped_folder_says_so_and_makes_nothing(tmp_path):
    assert "--data" in run("export", "--data", tmp_path / "typo", status=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_name_that_the_terminal_cannot_show_is_no_crash(tmp_path):
    wrist = write_table(tmp_path / "Åse.csv", simulated("2026-03-02T15:00:00Z", ("calm", 1)))
    flags = ("--wearer", "Åse", "--tz", "UTC", "--consent", "A test", "--data", tmp_path / "data")
    assert "\\xc5se.csv" in run("import", wrist, *flags, env={"PYTHONIOENCODING": "ascii"}).stdout
