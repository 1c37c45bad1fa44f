import csv
import json
import subprocess
import sys
from datetime import time

import openpyxl
import pytest

from stillwatch.commands.screen import screen
from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.enrolment import withdraw_consent
from tests.support.cohorts import write_rows, write_samples
from tests.support.logger_files import write_cwa
from tests.support.school import (
    MIDDLES,
    NINE_S,
    TIMETABLE,
    at,
    direct_features,
    simulated_morning,
    wisdm_morning,
)
from tests.support.web import Web

PLAYING = {3, 10, 17}


@pytest.fixture
def run(tmp_path, capsys):
    (tmp_path / "timetable.csv").write_text(TIMETABLE)

    def run(rows, timetable="timetable.csv", **options):
        roster = write_rows(tmp_path / "roster.csv", rows) if isinstance(rows, list) else rows
        options = {"tz": "UTC", "json": True, "data": tmp_path / "data"} | options
        screen(roster, tmp_path / timetable, **options)
        printed = capsys.readouterr().out
        return [json.loads(line) for line in printed.splitlines()] if options["json"] else printed

    return run


def logger(folder, name, xyz, **more):
    return {"wearer": name, "file": write_cwa(folder / f"{name}.cwa", xyz, 25).name, **more}


def small_class(folder, size=9):
    return [logger(folder, f"Kid{n}", simulated_morning(n, n == 0, 25)) for n in range(size)]


def test_children_who_play_in_real_lessons_rank_first(run, tmp_path):
    mornings = [wisdm_morning(n, n in PLAYING).astype(float).round(4) for n in range(24)]
    files = [write_samples(tmp_path / f"{n}.csv", at(xyz)) for n, xyz in enumerate(mornings)]
    lines = run([{"wearer": file.stem, "file": file.name} for file in files])
    ranked = sorted(lines, key=lambda line: -line["percentile"])
    assert {int(line["wearer"]) for line in ranked[:3]} == PLAYING
    assert (ranked[0]["percentile"], ranked[-1]["percentile"]) == (100, 0)
    assert all(line["flag"] and len(line["reasons"]) > 1 for line in ranked[:3])
    assert sum(line["flag"] for line in ranked[3:]) <= 1
    for line, xyz in zip(lines, mornings, strict=True):
        for part, minutes in (("whole", slice(None)), ("lessons", MIDDLES)):
            features, direct = line["features"][part], direct_features(xyz, 20, minutes)
            assert len(features) == 33  # WISDM's watch clips at ±2 g
            assert features == pytest.approx({name: direct[name] for name in features}, rel=1e-9)
    assert "clips at ±2 g" in lines[0]["warnings"][0]


def test_those_without_a_valid_morning_are_not_screened_and_never_low(run, tmp_path):
    rows = [row | {"consent": "yes", "absent": ""} for row in small_class(tmp_path, 8)]
    xyz = simulated_morning(30, rate_hz=25)
    others = {
        "consent": logger(tmp_path, "a", xyz, consent="no"),
        "absent": logger(tmp_path, "b", xyz, absent="yes"),
        "too briefly": logger(tmp_path, "c", xyz[:15000]),
        "lay still": logger(tmp_path, "d", simulated_morning(31, rate_hz=25, off_from=8)),
        "cannot be read": {"wearer": "e", "file": "lost.cwa"},
        "no file": {"wearer": "f", "file": ""},
    }
    lines = run(rows + [{"consent": "yes"} | row for row in others.values()])
    assert sorted(line["percentile"] for line in lines[:8])[::7] == [0, 100]
    for reason, line in zip(others, lines[8:], strict=True):
        assert (line["status"], line["percentile"], line["flag"]) == ("not screened", None, False)
        assert reason in line["reasons"][0]
        assert line["features"] == {"whole": {}, "lessons": {}}
    assert not (tmp_path / "data").exists()


def test_workbooks_accents_and_spaces(run, tmp_path):
    write_cwa(tmp_path / "Zoë.cwa", simulated_morning(0, rate_hz=25), 25)
    sheets = {
        "roster.xlsx": [(" Name", "File ", "Class"), (" Zoë  Müller ", " Zoë.cwa", "2 a")],
        "times.xlsx": [("Start", "End", "Kind", "Class"), (time(9), "9.40 AM", "Lesson ", "2A")],
    }
    for name, rows in sheets.items():
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / name)
    (line,) = run(tmp_path / "roster.xlsx", "times.xlsx")
    assert (line["wearer"], line["worn_minutes"], line["percentile"]) == ("Zoë Müller", 40, None)


def test_a_wrong_zone_is_explained(run, tmp_path):
    file = write_samples(tmp_path / "a.csv", at(simulated_morning(0)))
    (line,) = run([{"wearer": "A", "file": file.name}], tz="Asia/Seoul")
    assert "runs from 2026-03-02 18:00" in line["reasons"][0]


def test_one_logger_serves_two_classes_only_at_different_times(run, tmp_path):
    first = logger(tmp_path, "A", simulated_morning(0, rate_hz=25)) | {"class": "x"}
    rows = [first, first | {"wearer": "B", "class": "y"}]
    with pytest.raises(BadInput, match="row 3 names the same file as row 2"):
        run(rows)
    (tmp_path / "two.csv").write_text(
        "start,end,kind,class\n9:00,9:20,lesson,x\n9:26,9:41,lesson,y"
    )
    assert [line["worn_minutes"] for line in run(rows, "two.csv")] == [20, 15]
    with pytest.raises(BadInput, match="no lesson for class 'z'"):
        run([first | {"class": "z"}], "two.csv")


def test_a_roster_whose_files_are_all_missing_is_bad_input(run):
    with pytest.raises(BadInput, match=r"Row 2: .*lost\.cwa"):
        run([{"wearer": "A", "file": "lost.cwa"}])


def test_without_a_file_the_store_is_read(run, tmp_path):
    xyz = simulated_morning(0, plays=True)
    with Web(tmp_path / "data") as web:
        children = [web.child(name) for name in ("Streamed", "Imported", "Withdrawn")]
        for child in children:
            web.record(child, at(xyz))
        with web.store.write() as connection:
            connection.execute(schema.frames.delete().filter_by(wearer_id=children[1].id))
            withdraw_consent(connection, children[2])
        web.deliver(f"wrist-{children[1].id}", at(xyz[:2400], start_s=NINE_S + 8 * 3600))
    streamed, imported, withdrawn = run([{"wearer": child.name} for child in children])
    direct = direct_features(xyz, 20, MIDDLES)
    assert streamed["features"]["lessons"]["Vmean"] == pytest.approx(direct["Vmean"], rel=1e-3)
    assert "no raw samples" in imported["reasons"][0]
    assert "no consent" in withdrawn["reasons"][0]


def test_reports_are_private_and_keep_text_as_text(run, tmp_path):
    rows, out = small_class(tmp_path), tmp_path / "out"
    rows[0]["wearer"] = "=1+<b>"
    printed = run(rows, out=out, json=False)
    for text in (printed, page := (out / "class.html").read_text()):
        assert "ten children with ADHD" in text
        assert "By chance alone" in text
        assert "outside the model" in text
    assert "=1+&lt;b&gt;" in page
    with (out / "class.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["wearer"], first["flag"]) == ("'=1+<b>", "yes")
    assert "Kid" not in (out / "children/child-0001.html").read_text()
    assert {path.stat().st_mode & 0o077 for path in out.rglob("*")} == {0}


def test_pseudonyms_leave_no_name_in_any_output(run, tmp_path):
    rows = [*small_class(tmp_path, 2), {"wearer": "Kid lost", "file": "Kid lost.cwa"}]
    out, key = tmp_path / "out", tmp_path / "key.csv"
    run([*rows, {"wearer": "Kid earlier"}], out=out)
    lines = run(rows, out=out, pseudonyms=key)
    assert "Kid" not in json.dumps(lines) + "".join(path.read_text() for path in out.rglob("*.*"))
    assert "Kid lost,Child" in key.read_text()
    with pytest.raises(BadInput, match="exists"):
        run(rows, pseudonyms=key)


def test_the_command_runs_without_the_train_extra(tmp_path):
    roster = write_rows(tmp_path / "roster.csv", small_class(tmp_path, 1))
    (tmp_path / "timetable.csv").write_text(TIMETABLE)
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['sklearn', 'onnx', 'joblib', 'skl2onnx']));"
        "from stillwatch.main import main; main()"
    )
    arguments = ["screen", roster, "--timetable", tmp_path / "timetable.csv", "--json"]
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    assert json.loads(done.stdout)["model"]["score"] is not None, done.stderr
