"""Answers and the diary, through the forms and through the API."""

import csv
import io

import pytest

from tests.support.family import DATE, a_family, unix_s

HOSTILE = "=1+1<script>x</script>"


@pytest.fixture
def family(tmp_path):
    with a_family(tmp_path / "data") as family:
        yield family


def sheet(family, date=DATE):
    return family.parent.get(f"{family.api}/diary/{date}").json()


def known_slots(family):
    slots = (slot for slot in sheet(family)["slots"] if slot["activity"] or slot["place"])
    return {s["start"][11:16]: (s["activity"], s["source"], s["place"]) for s in slots}


def post(family, what, **data):
    return family.parent.post(f"{family.path}/diary/{DATE}/{what}", data=data)


def upload(family, text, **data):
    files = {"table": ("ours.csv", text.encode())}
    return family.parent.post(f"{family.path}/diary/table", files=files, data=data)


def test_an_answer_can_be_given_changed_and_taken_back(family):
    at_s = family.prompt()
    answer = f"{family.api}/prompts/{at_s}/answer"
    assert family.parent.put(answer, json={"verdict": "usual"}).json()["answer"]["note"] == ""
    assert "a little more movement" in family.parent.get(f"{family.path}/prompts").text
    family.parent.post(
        f"{family.path}/prompts/{at_s}", data={"verdict": "unusual", "note": "Tired"}
    )
    [listed] = family.parent.get(f"{family.api}/prompts?answered=true").json()["items"]
    assert listed["answer"] == {"verdict": "unusual", "activity": None, "note": "Tired"}
    family.parent.delete(answer)
    assert family.parent.get(f"{family.api}/prompts?answered=true").json()["items"] == []


@pytest.mark.parametrize(
    ("field", "value"),
    [("verdict", "maybe"), ("activity", "juggling"), ("note", "x" * 1001)],
    ids=["verdict", "activity", "note"],
)
def test_a_wrong_answer_names_its_field(family, field, value):
    at_s, said = family.prompt(), {"verdict": "usual", "note": "Kept", field: value}
    page = family.parent.post(f"{family.path}/prompts/{at_s}", data=said)
    assert (page.status_code, f'href="#field-{field}"' in page.text) == (422, True)
    assert f"{said['note']}</textarea>" in page.text
    refused = family.parent.put(f"{family.api}/prompts/{at_s}/answer", json=said)
    assert (refused.status_code, field in refused.json()["detail"]) == (422, True)
    assert family.answer_to(at_s) is None


def test_text_that_no_database_keeps_is_dropped_from_a_note(family):
    at_s, body = family.prompt(), r'{"verdict": "usual", "note": "a\u0000b\ud800c"}'
    headers = {"Content-Type": "application/json"}
    family.parent.put(f"{family.api}/prompts/{at_s}/answer", content=body, headers=headers)
    assert family.answer_to(at_s).note == "abc"


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("prompts/5", 404),
        (f"prompts/{10**30}", 422),
        ("diary/9999-12-31", 422),
        ("diary/0001-01-01", 422),
        ("diary/2026-02-30", 422),
        ("diary?date=soon", 422),
    ],
)
def test_a_time_that_cannot_be_is_refused_plainly(family, path, status):
    assert family.parent.get(f"{family.path}/{path}").status_code == status


def test_a_clinician_reads_answers_and_changes_nothing(family):
    at_s, clinician = family.prompt(), family.web.client("clinician", family.child)
    assert len(clinician.get(f"{family.api}/prompts").json()["items"]) == 1
    put = clinician.put(f"{family.api}/prompts/{at_s}/answer", json={"verdict": "usual"})
    assert (
        put.status_code == clinician.patch(f"{family.api}/diary/{DATE}", json={}).status_code == 403
    )


def test_the_banner_is_for_the_family_and_for_fresh_prompts(family):
    def waiting(client=family.parent):
        return client.get("/prompts/waiting").json()

    family.prompt("15:00", age_s=3600)
    assert waiting() == {}
    at_s = family.prompt()
    assert waiting()["path"] == f"{family.path}/prompts/{at_s}"
    assert waiting(family.web.client("clinician", family.child)) == {}
    assert waiting(family.web.client("parent", family.web.child("Other"))) == {}
    family.parent.put(f"{family.api}/snooze", json={"minutes": 10})
    assert waiting() == {}
    family.parent.delete(f"{family.api}/snooze")
    assert waiting()


def test_the_list_of_all_prompts_goes_on_to_older_ones(family):
    for minute in range(52):
        family.prompt(f"10:{minute:02}")
    first = family.parent.get(f"{family.path}/prompts/all").text
    assert f"?before={unix_s('10:02')}" in first
    older = family.parent.get(f"{family.path}/prompts/all?before={unix_s('10:02')}").text
    assert (first.count("Not answered"), older.count("Not answered")) == (50, 2)


def test_the_diary_is_filled_in_from_the_detector(family):
    assert len(sheet(family)["slots"]) == 48
    assert known_slots(family) == {
        "16:00": ("sitting/quiet", "detector", None),
        "16:30": ("everyday/household", "detector", None),
    }


def test_a_stretch_is_labelled_placed_and_reset(family):
    ticks = [unix_s("15:00"), unix_s("16:00")]
    post(family, "slots", slot=ticks, between="on", activity="at school")
    post(family, "slots", slot=ticks[0], place="At School")
    post(family, "slots", slot=ticks[1], undo="yes")
    assert known_slots(family) == {
        "15:00": ("at school", "parent", "school"),
        "15:30": ("at school", "parent", None),
        "16:00": ("sitting/quiet", "detector", None),
        "16:30": ("everyday/household", "detector", None),
    }


def test_confirming_leaves_the_open_half_hour_to_the_detector(family):
    family.now_s = unix_s("16:45")
    post(family, "confirm")
    assert [source for _, source, _ in known_slots(family).values()] == ["parent", "detector"]


def test_doses_are_added_repeated_and_removed(family):
    post(family, "doses", medicine="Medicine A", amount="10 mg", dose_time="07:30")
    post(family, "doses", medicine="Medicine A", amount="5 mg", dose_time="12:00")
    family.parent.post(f"{family.path}/diary/2026-03-09/doses", data={"repeat": "yes"})
    post(family, "doses", remove=f"{unix_s('07:30')} Medicine A")
    assert sheet(family)["doses"] == [
        {"time": "12:00:00", "medicine": "Medicine A", "amount": "5 mg"}
    ]
    after_the_clocks_changed = sheet(family, "2026-03-09")["doses"]
    assert [dose["time"] for dose in after_the_clocks_changed] == ["07:30:00", "12:00:00"]


@pytest.mark.parametrize(
    ("what", "data", "field", "kept"),
    [
        ("slots", {"activity": "exercise", "place": "park"}, "slot", 'value="park"'),
        ("slots", {"slot": unix_s("16:00")}, "place", f'"{unix_s("16:00")}" checked'),
        ("slots", {"slot": unix_s("16:00"), "place": "p" * 81}, "place", "p" * 81),
        ("doses", {"medicine": "A", "dose_time": "25:00"}, "dose_time", 'value="A"'),
        ("doses", {"amount": "5 mg", "dose_time": "8:00"}, "medicine", 'value="5 mg"'),
    ],
)
def test_a_diary_form_names_the_field_and_keeps_what_was_typed(family, what, data, field, kept):
    before, page = sheet(family), post(family, what, **data)
    assert page.status_code == 422
    assert f'href="#field-{field}"' in page.text
    assert kept in page.text
    assert sheet(family) == before


def test_the_api_changes_only_what_it_is_given(family):
    day, start = f"{family.api}/diary/{DATE}", "2026-03-02T22:00:00Z"
    first = {
        "day_type": "Virtual",
        "slots": [{"start": start, "activity": "other", "place": "car"}],
    }
    family.parent.patch(day, json=first | {"doses": [{"time": "08:00", "medicine": "A"}]})
    changed = family.parent.patch(day, json={"slots": [{"start": start, "activity": None}]}).json()
    assert (changed["day_type"], len(changed["doses"])) == ("virtual school", 1)
    assert known_slots(family)["16:00"] == ("sitting/quiet", "detector", "car")


@pytest.mark.parametrize(
    "change",
    [
        {"slots": [{"start": "2026-03-02T16:10:00-06:00"}]},
        {"slots": [{"start": "2026-03-02T16:00:00"}]},
        {"slots": [{"start": "0001-01-01T00:00:00+14:00"}]},
        {"doses": [{"time": "08:00Z", "medicine": "A"}]},
        {"doses": [{"time": "08:00", "medicine": " "}]},
        {"daytype": "no school"},
    ],
)
def test_a_refused_change_changes_nothing(family, change):
    before = sheet(family)
    refused = family.parent.patch(f"{family.api}/diary/{DATE}", json={"medicated": True, **change})
    assert refused.status_code == 422
    assert next(iter(change)) in refused.json()["detail"]
    assert sheet(family) == before


def test_an_import_replaces_only_what_it_says(family):
    post(family, "slots", slot=unix_s("16:00"), activity="other", place="park")
    post(family, "day", day_type="no school", medicated="")
    upload(family, f"Date;Time;Activity;Medicated\n{DATE};4:00 PM;Exercising;yes\n")
    assert known_slots(family)["16:00"] == ("exercise", "parent", "park")
    assert (sheet(family)["day_type"], sheet(family)["medicated"]) == ("no school", True)


def test_a_table_with_a_fault_is_not_imported_at_all(family):
    page = upload(family, f"date,time,activity\n{DATE},09:00,sleep\n{DATE},09:30,juggling\n")
    assert (page.status_code, "ours.csv, row 3, column activity" in page.text) == (422, True)
    assert "09:00" not in known_slots(family)


def test_an_ambiguous_date_is_asked_about(family):
    table = "date,time,activity\n2/3/2026,09:00,sleep\n"
    assert "the date order dmy" in upload(family, table).text
    upload(family, table, date_order="dmy")
    assert known_slots(family)["09:00"][0] == "sleeping"


def test_typed_text_stays_text_in_pages_and_tables(family):
    at_s = family.prompt()
    family.parent.post(f"{family.path}/prompts/{at_s}", data={"verdict": "usual", "note": HOSTILE})
    post(family, "slots", slot=unix_s("16:00"), activity="other", place=HOSTILE)
    post(family, "day", day_type=HOSTILE)
    post(family, "doses", medicine=HOSTILE, amount="-5", dose_time="16:10")
    for path in ("prompts", f"prompts/{at_s}", f"diary/{DATE}"):
        page = family.parent.get(f"{family.path}/{path}").text
        assert "&lt;script&gt;x" in page
        assert "<script>x" not in page
    table = family.parent.get(f"{family.api}/diary.csv").text
    [row] = csv.DictReader(io.StringIO(table))
    assert {row["place"], row["day_type"], row["medicine"], row["dose"]} == {f"'{HOSTILE}", "'-5"}
    assert f"'{HOSTILE}" in family.parent.get(f"{family.path}/diary/labels.csv").text
    other = f"/api/v1/children/{family.web.child('Other', 'America/Chicago').id}"
    imported = family.owner.post(f"{other}/diary", files={"table": table.encode()})
    assert imported.json() == {"slots": 1, "doses": 1}
    assert family.owner.get(f"{other}/diary.csv").text == table
    labels = family.parent.get(f"{family.api}/labels").json()["items"]
    assert [(label["source"], label["note"]) for label in labels] == [
        ("diary", ""),
        ("answer", HOSTILE),
    ]


def test_a_past_day_keeps_its_own_clock_after_a_change_of_time_zone(family):
    before = sheet(family)
    family.parent.put(family.api, json={"name": "Ada", "tz": "Asia/Tokyo"})
    assert sheet(family) == before
    post(family, "slots", slot=unix_s("16:00"), activity="exercise")
    assert known_slots(family)["16:00"] == ("exercise", "parent", None)
    assert "of which 0 min sitting" in family.parent.get(f"{family.path}/diary/{DATE}").text


def test_a_corrected_table_replaces_what_an_earlier_one_said_of_medication(family):
    table = f"date,time,activity,medicated\n{DATE},16:00,sitting,{{}}\n{DATE},16:30,other,no\n"
    for said in ("yes", "no"):
        upload(family, table.format(said))
        exported = csv.DictReader(io.StringIO(family.parent.get(f"{family.api}/diary.csv").text))
        assert [row["medicated"] for row in exported] == [said, "no"]


def test_a_dose_can_be_removed_from_a_day_that_an_import_overfilled(family):
    rows = (f"{DATE},08:00,,M{number}\n" for number in range(26))
    upload(family, "date,time,activity,medicine\n" + "".join(rows))
    post(family, "doses", remove=f"{unix_s('08:00')} M0")
    assert len(sheet(family)["doses"]) == 25
    assert post(family, "doses", medicine="More", dose_time="09:00").status_code == 422
