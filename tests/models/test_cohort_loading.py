import gzip
import shutil
import tarfile

import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_models.study.audit.summary import audit_cohort
from stillwatch_models.study.evaluation import evaluate
from stillwatch_models.study.loading import load_cohort
from stillwatch_models.study.methods import find_method
from stillwatch_models.study.workers import Workers
from tests.support.cohorts import read_cohort_rows, write_cohort, write_counts, write_rows
from tests.support.methods import MeanCount
from tests.support.needs import shared


@pytest.fixture
def table(tmp_path):
    return write_cohort(tmp_path, lambda _, rng: rng.integers(1, 500, 90), subjects=8)


def edited(table, index, **cells):
    rows = read_cohort_rows(table)
    rows[index] |= cells
    return write_rows(table, rows)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"file": "gone.csv"}, r"row 5, column file: .*gone.csv does not exist"),
        ({"file": "."}, r"row 5, column file: .* is a folder"),
        ({"file": ""}, r"row 5: no file is given"),
        ({"file": "./s00-0.csv"}, r"row 5: .*'s03'.* same recording .*'s00'.* row 2"),
        ({"subject": "s00"}, r"row 5: subject 's00' has the label 'control' here, and 'adhd' in"),
        ({"subject": "S00"}, r"row 5: .* has the label"),
        ({"subject": "s01"}, r"row 5: .* has the sex"),
        ({"label": ""}, r"row 5, column label: the cell is empty"),
        ({"age": "nine"}, r"row 5, column age"),
        ({"age": "-3"}, r"row 5, column age"),
        ({"tz": "Mars/Olympus"}, r"row 5, column tz"),
        ({"diary": "gone.csv"}, r"row 5, column diary"),
        ({"rating": "high"}, r"row 5, column rating"),
        ({"file": "cohort.csv"}, r"row 5: .* is not a recording"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(table, cells, message):
    with pytest.raises(BadInput, match=message):
        evaluate(load_cohort(edited(table, 3, **cells)), MeanCount(quick=True))


def test_a_copy_of_a_recording_is_found_under_another_name_or_packing(table):
    original = table.with_name("s00-0.csv")
    shutil.copy(original, table.with_name("copy.csv"))
    with pytest.raises(BadInput, match="same recording"):
        load_cohort(edited(table, 3, file="copy.csv"))
    table.with_name("copy.gz").write_bytes(gzip.compress(original.read_bytes()))
    with pytest.raises(BadInput, match=r"row 5: subject 's03' has the same recording as .*'s00'"):
        evaluate(load_cohort(edited(table, 3, file="copy.gz")), MeanCount(quick=True))


@pytest.mark.parametrize(
    ("kept", "message"),
    [(slice(0, None, 2), "a single class: 4 labelled 'adhd' and 0"), (slice(5), "too few")],
)
def test_a_cohort_that_cannot_be_split_is_refused(table, kept, message):
    with pytest.raises(BadInput, match=message):
        evaluate(load_cohort(write_rows(table, read_cohort_rows(table)[kept])), MeanCount())


def test_when_too_few_remain_the_message_says_who_was_lost(table):
    for name, minutes in (("s00", 90), ("s02", 91)):
        write_counts(table.with_name(f"{name}-0.csv"), [0] * minutes)
    with pytest.raises(BadInput, match=r"s02 \(.*row 4\): nothing but zeros"):
        evaluate(load_cohort(table), MeanCount())


def test_counts_are_refused_by_a_method_that_needs_raw_samples(table):
    pytest.importorskip("sklearn")
    with pytest.raises(BadInput, match=r"row 2: s00-0.csv holds activity counts.* raw samples"):
        evaluate(load_cohort(table), find_method("quiet-context"))


def test_rows_of_one_subject_are_joined_and_spellings_are_forgiven(table):
    edited(table, 2, subject="S00", label="ADHD", sex="Female", age="8-10")
    cohort = load_cohort(edited(table, 0, age="NA", grade="3rd"))
    first = cohort.subjects[0]
    assert (first.grade, cohort.subjects[1].grade) == (3, None)
    assert (len(cohort.subjects), len(first.files), first.sex, first.age) == (7, 2, "female", 9)


def test_options_name_other_labels(table):
    cohort = load_cohort(edited(table, 0, label="ASD"), positive=["asd, adhd"])
    assert sum(map(cohort.is_positive, cohort.compared)) == 4
    assert len(load_cohort(table).compared) == 7
    with pytest.raises(BadInput, match="both positive and negative"):
        load_cohort(table, positive=["control"])


def test_a_misspelt_label_among_several_is_pointed_out_by_evaluate_and_audit(table):
    assert not load_cohort(table, positive=["ADHD"]).cautions
    cohort = load_cohort(table, positive=["adhd,adhd-j"])
    [caution] = cohort.cautions
    assert "No subject has the label 'adhd-j'" in caution
    assert caution in evaluate(cohort, MeanCount()).warnings
    assert caution in audit_cohort(cohort, False, 1, Workers()).warnings


def test_a_folder_that_is_no_cohort_is_refused(tmp_path):
    with pytest.raises(BadInput, match="not one of OBF-Psychiatric"):
        load_cohort(tmp_path)


def test_obf_psychiatric_is_a_cohort(tmp_path):
    with tarfile.open(shared("data/obf-psychiatric.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    next(tmp_path.rglob("adhd_2.csv")).unlink()
    cohort = load_cohort(tmp_path)
    by_name = {subject.name: subject for subject in cohort.subjects}
    assert (len(cohort.subjects), len(cohort.compared)) == (116, 76)
    control = by_name["control_1"]
    assert (control.sex, control.age, control.wear_days) == ("male", 27, 8)
    assert [(each.subject, each.reason) for each in cohort.left_out] == [
        ("adhd_2", "adhd/adhd_2.csv is missing")
    ]
