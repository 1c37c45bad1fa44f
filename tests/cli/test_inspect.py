import json
import subprocess
import sys

from tests.support.logger_files import wrist, write_gt3x
from tests.support.needs import EXAM, shared


def inspect(*arguments):
    command = [sys.executable, "-c", "from stillwatch.main import main; main()", "inspect"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True, check=False)


def test_json_has_the_contract_s_fields_and_nothing_else_is_printed():
    found = json.loads(inspect(shared(EXAM), "--tz", "America/Chicago", "--json").stdout)
    assert (found["format"], found["kind"], found["rate_hz"]) == ("empatica-e4", "raw", 32)
    assert (found["samples"], found["start"]) == (383_496, "2018-10-13T07:55:45-05:00")
    assert (found["end"][:19], len(found["mean_g"])) == ("2018-10-13T11:15:29", 3)
    assert found["gaps"] == found["warnings"] == []


def test_the_readable_form_states_zone_and_gaps(tmp_path):
    path = write_gt3x(tmp_path / "a.gt3x", wrist(30_000), sleeps=[(10, 190)])
    text = inspect(path).stdout
    for part in ("12,000 at 100 Hz", "2026-03-02 09:00:00 UTC-05:00", "3 min, idle sleep", "--tz"):
        assert part in text


def test_bad_input_exits_with_2_and_its_remedy_works(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("time,activity\n7-3-2016 9:00,5\n7-3-2016 9:01,6\n")
    refused = inspect(path, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "counts.csv" in refused.stderr
    assert "--date-order dmy" in refused.stderr
    assert "2016-03-07 09:00" in inspect(path, "--date-order", "dmy").stdout
