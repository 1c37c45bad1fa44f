import csv
import json
import subprocess
import sys
import tarfile
from datetime import UTC

import numpy as np
import pytest

from stillwatch_models.study.audit.search import Recorded, search_windows
from stillwatch_models.study.counts import MinuteCounts, Scale, subject_counts
from stillwatch_models.study.loading import load_cohort
from tests.support.cohorts import count_days, write_cohort, write_counts, write_rows, write_samples
from tests.support.days import simulated
from tests.support.needs import shared

# Every run is as on a gateway, where the `train` extra is missing.
WITHOUT_TRAINING = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "imblearn", "xgboost", "skl2onnx", "joblib"]))
from stillwatch.main import main
main()
"""


def audit(*arguments):
    command = [sys.executable, "-c", WITHOUT_TRAINING, "audit", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def as_json(*arguments):
    done = audit(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def obf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("obf")
    with tarfile.open(shared("data/obf-psychiatric.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_obf_psychiatric_gives_the_papers_days_and_window(obf):
    found = as_json(obf)
    assert found["days"] == {"adhd": 253, "control": 402}
    assert (found["windows"], len(found["front"])) == (78, 6)
    best = {"start": "16:00", "end": "23:00", "subjects": {"adhd": 28, "control": 29}}
    assert found["best"] == best
    assert len(found["left_out"]) == 77 - 57


def test_without_the_four_controls_worn_over_a_clock_change_obf_gives_the_papers_25(obf):
    compared = load_cohort(obf).compared
    read = {each: subject_counts(each) for each in compared}
    crossing = [each.name for each, counts in read.items() if np.ptp(np.diff(counts.unbroken()[0]))]
    assert crossing == ["control_31", "control_32", "control_6", "control_7"]

    # They stay in the cohort, without days, so that the ideal is still 77 subjects.
    unread = MinuteCounts(np.zeros(0, int), np.zeros(0), UTC, Scale.ACTIWATCH)
    found = search_windows(
        [
            Recorded(s.name, s.label, (unread if s.name in crossing else c).days(), c.scale)
            for s, c in read.items()
        ]
    )
    assert (len(found.front), str(found.best)) == (6, "16:00 to 23:00")
    assert found.by_label(found.kept[found.best]) == {"adhd": 28, "control": 25}


@pytest.mark.parametrize(("subjects", "best"), [(20, "10:00"), (4, "07:00")])
def test_the_window_gives_up_hours_only_for_enough_subjects(tmp_path, subjects, best):
    def late_riser(is_case, rng):
        counts = count_days(rng, days=6)
        counts[1440 : 1440 + 11 * 60] *= not is_case
        return counts

    found = as_json(write_cohort(tmp_path, late_riser, subjects))
    assert [(each["start"], each["subjects"]["adhd"]) for each in found["front"]] == [
        ("07:00", 0),
        ("10:00", subjects / 2),
    ]
    assert found["best"]["start"] == best
    assert ("nobody labelled adhd" in " ".join(found["warnings"])) == (best == "07:00")


def test_the_report_shows_why_a_day_was_dropped_and_names_stay_text(tmp_path):
    counts = count_days(np.random.default_rng(0), days=3)
    counts[1440 + 600 : 1440 + 1300] = 77
    write_counts(tmp_path / "a.csv", counts)
    write_counts(tmp_path / "b.csv", count_days(np.random.default_rng(1), days=2)[:-60])
    rows = [
        {"subject": "=<script>x</script>", "label": "<i>", "file": "a.csv"},
        {"subject": "b", "label": "other", "file": "b.csv"},
    ]
    found = as_json(write_rows(tmp_path / "c.csv", rows), "--days", 1, "--out", tmp_path / "out")

    assert found["days"] == {"<i>": 3, "other": 1}
    assert [(d["date"], d["rules"]) for d in found["dropped_days"]] == [("2026-03-03", ["stuck"])]
    actograms = (tmp_path / "out/report.html").read_text().partition("<h2>Actograms")[2]
    assert actograms.count("<svg") == 2
    assert '<rect x="600" width="700"' in actograms
    assert "dropped (60 minutes in a row stuck at one value)" in actograms
    assert "<script>x" not in actograms
    assert "<i>" not in actograms
    with (tmp_path / "out/days.csv").open() as file:
        days = list(csv.DictReader(file))
    assert [day["status"] for day in days] == ["used", "dropped", "spare", "used", "incomplete"]
    assert days[0]["subject"].startswith("'=")


def test_short_recordings_get_advice(tmp_path):
    done = audit(write_cohort(tmp_path, lambda _, rng: count_days(rng, days=3), 2))
    assert "s00: complete days: 3, of the 6 needed" in done.stdout
    assert "try --days 3" in done.stdout


def test_a_file_that_is_no_recording_is_refused_by_row(tmp_path):
    table = write_cohort(tmp_path, lambda _, rng: count_days(rng, days=1), 2)
    (tmp_path / "s01-0.csv").write_text("nothing of use\n")
    done = audit(table, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "row 3" in done.stderr


def test_labels_that_match_nobody_are_refused(tmp_path):
    table = write_cohort(tmp_path, lambda _, rng: count_days(rng, days=1), 2)
    done = audit(table, "--positive", "a", "--negative", "b")
    assert done.returncode == 2
    assert "Its labels are: adhd, control" in done.stderr


def test_a_recording_without_one_whole_minute_is_listed_and_drawn(tmp_path):
    write_samples(tmp_path / "a.csv", simulated("2026-03-02T09:00:00+00:00", ("calm", 0.2)))
    table = write_rows(tmp_path / "c.csv", [{"subject": "a", "label": "adhd", "file": "a.csv"}])
    found = as_json(table, "--out", tmp_path / "page.html")
    assert (found["days"], found["best"]["subjects"]) == ({"adhd": 0}, {"adhd": 0})
    assert "from midnight to midnight" in found["warnings"][0]
    assert "Actogram of a: 0 days" in (tmp_path / "page.html").read_text()
