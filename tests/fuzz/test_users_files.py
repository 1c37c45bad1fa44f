"""The tables that users write, and the cards of the models that they bring."""

import csv
import datetime as dt
import io
import math
import shutil
from zoneinfo import ZoneInfo

import pytest

from stillwatch_edge.enrolling import entries_of_roster
from stillwatch_models import scoring
from stillwatch_models.classroom import model as classroom
from stillwatch_models.classroom.roster import read_roster
from stillwatch_models.classroom.timetable import read_timetable
from stillwatch_models.diary import read_diary
from stillwatch_models.study.loading import load_cohort
from tests.firmware_bridge.reading import saved
from tests.firmware_bridge.test_table_rows import workbook
from tests.fuzz import containers, mutations
from tests.fuzz.harness import ROUNDS
from tests.support.days import replayed, simulated
from tests.support.slot_model import write_slot_model
from tests.support.spectrogram import write_listener

ZONE = ZoneInfo("Europe/Oslo")
SEATED = simulated("2026-03-02T15:00:00Z", ("restless", 5), rate_hz=10)


def read_devices(content, folder):
    for entry in entries_of_roster(saved(folder, content)):
        assert all([entry.wearer, entry.device, entry.tz, entry.consent])


def read_class(content, folder):
    for pupil in read_roster(saved(folder, content)):
        assert pupil.name
        assert math.isfinite(pupil.grade or 0)


def read_lessons(content, _folder):
    timetable = read_timetable(content).dated([dt.date(2026, 3, 29)])
    assert all(start_s <= end_s for start_s, end_s in timetable.spans(ZONE))


def read_days(content, _folder):
    slots = read_diary(content, ZONE).slots
    assert list(slots) == sorted(slots)


def _check_cohort(path):
    for subject in load_cohort(path).subjects:
        assert all(file.path.is_file() for file in subject.files)
        assert math.isfinite((subject.age or 0) + (subject.rating or 0))


def read_subjects(content, folder):
    for name in ("a.csv", "b.csv", "c.csv"):
        saved(folder, name, name)
    _check_cohort(saved(folder, content))


def read_obf_info(content, folder):
    for label in ("adhd", "control"):
        (folder / label).mkdir(exist_ok=True)
        saved(folder / label, label, f"{label}_1.csv")
        saved(folder, content.replace(b"adhd", label.encode()), f"{label}-info.csv")
    _check_cohort(folder)


TABLES = {
    read_devices: """wearer,device,tz,consent,group,bluetooth
Ada,ada,Europe/Oslo,"Signed, 2026-03-01",2a,C4:7F:51:00:00:01
Bo,bo,UTC,yes,,
""",
    read_class: """wearer,file,class,sex,grade,tz,consent,absent
Ada,a.csv;b.csv,2a,f,2,Europe/Oslo,yes,no
Bo,c.csv,2 A,male,3,utc,not yet,1
""",
    read_lessons: """start,end,kind,class,date
9:00,9.40 AM,lesson,2a,14.3.2026
9:40,9:50,break,,
2026-03-29T01:50:00+01:00,3:10,lesson,2b,
""",
    read_days: """date,time,end,activity,day_type,medicated,place
2026-03-29,1:30,4:00,sleeping,weekend,no,home
25.10.2026,2:30,,sitting,,yes,school
25.10.2026,2 pm-3 pm,,exercise,,,
""",
    read_subjects: """subject,label,file,tz,sex,age,group,diary,rating
s1,adhd,a.csv,Europe/Oslo,f,9,north,c.csv,17.5
s2,control,b.csv,,m,8-10,,,
""",
    read_obf_info: "number,gender,age,days,asrs\nadhd_1,1,17-29,7,41\n",
}


@pytest.mark.parametrize("read", TABLES)
def test_tables(read, fuzz):
    fuzz(read, TABLES[read].encode(), mutations.text, rounds=2 * ROUNDS)


@pytest.mark.parametrize("read", [read_class, read_days])
def test_workbooks(read, fuzz):
    fuzz(read, workbook(csv.reader(io.StringIO(TABLES[read]))), containers.zip_archive)


def _with_card(content, folder):
    [graph] = (folder / "model").glob("*.onnx")
    graph.with_suffix(".json").write_bytes(content)
    return graph.parent


def score_live(content, folder):
    """A card that is taken must also do for scoring."""
    for record in replayed(SEATED, model=_with_card(content, folder)):
        assert 0 <= (record.as_dict().get("risk") or 0) <= 1


def load_for_screening(content, folder):
    model = classroom.load_classroom_model(_with_card(content, folder))
    verdict = model.judge(dict.fromkeys(model.card.inputs, 1.0))
    assert 0 <= (verdict.score or 0) <= 1


def copy_of(graph):
    def write(folder):
        folder.mkdir()
        for path in (graph, graph.with_suffix(".json")):
            shutil.copy(path, folder)

    return write


MODELS = {
    "context": (copy_of(scoring.SHIPPED / "context.onnx"), score_live),
    "restlessness": (copy_of(scoring.SHIPPED / "restlessness.onnx"), score_live),
    "slot": (write_slot_model, score_live),
    "spectrogram": (write_listener, score_live),
    "classroom": (copy_of(classroom.SHIPPED / "classroom.onnx"), load_for_screening),
}


@pytest.mark.parametrize("name", MODELS)
def test_model_cards(name, fuzz, tmp_path):
    write, use = MODELS[name]
    write(tmp_path / "model")
    [card] = (tmp_path / "model").glob("*.json")
    fuzz(use, card.read_bytes(), mutations.json_tree, rounds=2 * ROUNDS)
