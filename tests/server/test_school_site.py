import json
import re

import numpy as np
import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import func, select

from stillwatch_bridge.frame import decode_frame
from stillwatch_edge import erasing
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import remove_account
from stillwatch_edge.store.roster import wearer_named
from stillwatch_edge.store.screening_schema import pupil_tallies, pupils
from stillwatch_models.simulate import simulate
from stillwatch_server.school import board
from tests.support.logger_files import write_cwa
from tests.support.school import DATE, MIDDLES, NINE_S, TIMETABLE, at, direct_features
from tests.support.school import simulated_morning as morning
from tests.support.web import Web

ROSTER = "name,device,consent\nHidden-a,11,yes\nHidden-b,12,yes\nHidden-c,13,no\n"


@pytest.fixture
def web(tmp_path):
    now_s = [NINE_S - 600]
    with Web(tmp_path / "data", clock_ns=lambda: now_s[0] * 10**9) as web:
        web.now_s, web.nurse = now_s, web.client("teacher")
        yield web


def begin(web, roster=ROSTER, timetable=TIMETABLE, **fields):
    files = {"roster": ("roster.csv", roster), "timetable": ("timetable.csv", timetable)}
    fields = {"title": "Hidden-title", "tz": "UTC", "date": DATE, "devices": "live"} | fields
    return web.nurse.post("/screenings/new", data=fields, files=files)


def hand_out(web, devices, screening=1, action="hand_out"):
    fields = {f"device-{number}": device for number, device in devices.items()}
    return web.nurse.post(f"/screenings/{screening}/devices", data=fields | {"action": action})


def upload(web, *paths):
    files = [("files", (path.name, path.read_bytes())) for path in paths]
    return web.nurse.post("/screenings/1/files", files=files).text


def listed(web, what="results", screening=1):
    return web.nurse.get(f"/api/v1/screenings/{screening}/{what}").json()["items"]


def count(web, table):
    with web.store.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


@pytest.mark.parametrize("role", ["owner", "clinician", "teacher", "parent"])
def test_only_the_staff_reach_any_route(web, role):
    begin(web)
    outsider = web.client(role)
    routes = [r for r in iter_route_contexts(web.app.routes) if "{screening_id}" in r.path]
    assert len(routes) > 15
    for route in routes:
        (method,), path = route.methods, re.sub(r"{\w+}", "1", route.path)
        assert outsider.request(method, path).status_code == 404, path
        assert method != "GET" or web.nurse.get(path).status_code == 200, path
    assert "Hidden-" not in outsider.get("/screenings").text
    web.nurse.post("/screenings/1/staff", data={"staff": [outsider.account.id]})
    assert (outsider.get("/screenings/1/report").status_code == 200) == (role != "parent")


def test_an_owner_inherits_a_screening_without_staff(web):
    begin(web)
    with web.store.write() as connection:
        remove_account(connection, web.nurse.account)
    assert web.client("owner").get("/screenings/1").status_code == 200


def test_a_roster_reaches_no_enrolled_child_or_their_watch(web):
    at_home = web.child("Hidden-a")
    web.now_s[0] = NINE_S + 3600
    watch = web.record(at_home, at(morning(0)))
    begin(web)
    assert listed(web)[0]["status"] == "not screened"
    assert "still with another child" in hand_out(web, {2: watch}).text
    with web.store.read() as connection:
        assert wearer_named(connection, "Hidden-a") == at_home


def test_faulty_tables_are_reported_by_row_and_nothing_is_kept(web):
    answer = begin(web, ROSTER + "hidden-A,14,yes", TIMETABLE + "9:40,9:50,break")
    assert answer.status_code == 422
    assert "row 5 repeats" in answer.text
    assert "overlaps row 4" in answer.text
    assert "same device" in begin(web, ROSTER + "D,0011,yes").text
    assert "not a date" in begin(web, date="9999-12-31").text
    assert count(web, schema.wearers) == 0


def test_an_old_page_does_not_undo_a_withdrawal(web):
    begin(web)
    path, both = "/screenings/1/consent", {"had_consent": [1, 2], "consent": [1, 2]}
    assert web.nurse.post(path, data=both | {"consent": [1, 2, 3]}).status_code == 422
    web.nurse.post(path, data=both | {"consent": [2, 3], "note": "Signed form"})
    web.nurse.post(path, data=both | {"absent": [2]})
    assert [seat["state"] for seat in listed(web, "board")] == ["no_consent", "absent", "no_device"]


def test_the_board_tells_sending_from_off_and_silent_and_nobody_is_prompted(web):
    begin(web)
    assert hand_out(web, {1: "11", 2: "12", 3: "13"}).text.count("/accel") == 2
    web.now_s[0], rng = NINE_S + 3600, np.random.default_rng(0)
    restless = [simulate("calm", 2100, 20, rng), simulate("restless", 900, 20, rng)]
    web.deliver("11", at(np.concatenate(restless)))
    web.deliver("12", at(morning(1, off_from=42)))
    assert [seat["state"] for seat in listed(web, "board")] == ["sending", "band_off", "no_consent"]
    web.now_s[0] += 300
    assert [seat["state"] for seat in listed(web, "board")][:2] == ["silent", "silent"]
    assert count(web, schema.prompts) == 0
    web.record(web.child("At home"), at(np.concatenate(restless)))
    assert count(web, schema.prompts) == 1


def test_the_board_follows_a_band_that_is_put_down_and_picked_up(web, monkeypatch):
    begin(web)
    hand_out(web, {1: "11"})
    web.now_s[0], rng, decoded = NINE_S, np.random.default_rng(0), []
    on_desk, worn = simulate("off_wrist", 400, 20, rng), simulate("restless", 10, 20, rng)
    monkeypatch.setattr(board, "decode_frame", lambda raw: decoded.append(1) or decode_frame(raw))

    def state_after(xyz):
        start_s, web.now_s[0] = web.now_s[0], web.now_s[0] + len(xyz) // 20
        web.deliver("11", at(xyz, start_s=start_s))
        decoded.clear()
        return listed(web, "board")[0]["state"]

    assert state_after(on_desk[:3400]) == "sending"
    assert state_after(on_desk[3400:3800]) == "band_off"
    assert len(decoded) == 3  # the two new frames, and the one that it had reached
    assert state_after(np.concatenate([worn, on_desk[:200]])) == "sending"
    assert state_after(on_desk[200:3800]) == "band_off"
    assert state_after(-on_desk[:200]) == "sending"


def test_a_device_moves_on_without_mixing_children_and_sums_outlive_frames(web):
    begin(web)
    begin(web, "name,consent\nNext,yes", TIMETABLE.replace("09:", "10:"))
    hand_out(web, {1: "11"})
    assert "still with another child" in hand_out(web, {4: "11"}, screening=2).text
    web.now_s[0] = NINE_S + 55 * 60
    assert "handed out" in hand_out(web, {4: "11"}, screening=2).text
    web.now_s[0] = NINE_S + 7200
    first, second = morning(0, plays=True), morning(1)
    web.deliver("11", at(np.concatenate([first, first[: 14 * 1200], second])))
    for _ in range(2):
        for screening, xyz in ((1, first), (2, second)):
            found = listed(web, screening=screening)[0]["features"]["lessons"]["Mvar"]
            assert found == pytest.approx(direct_features(xyz, 20, MIDDLES)["Mvar"], rel=1e-3)
        with web.store.write() as connection:
            connection.execute(schema.frames.delete())


def test_files_are_matched_by_serial_and_a_bad_one_spoils_nothing(web, tmp_path):
    begin(web, devices="loggers")
    files = [
        write_cwa(tmp_path / f"file{serial}.cwa", morning(serial, rate_hz=25), 25, serial=serial)
        for serial in (12, 13, 99)
    ]
    (tmp_path / "notes.txt").write_text("hello")
    said = upload(web, tmp_path / "notes.txt", *files, files[0])
    for part in ("46 minutes for Hidden-b", "without consent", "&#39;99&#39;", "not a recording"):
        assert part in said
    assert "stillwatch-upload" not in said
    assert [line["worn_minutes"] for line in listed(web)] == [None, 46, None]
    hand_out(web, {1: "12", 2: "11"})
    assert count(web, pupil_tallies) == 0


def test_pseudonyms_hold_in_every_form_of_the_report(web):
    begin(web, title="Spring")
    for path in ("report", "report.csv", "report.html", "pupils/1"):
        assert "Hidden-a" in web.nurse.get(f"/screenings/1/{path}").text
        assert "Hidden-" not in web.nurse.get(f"/screenings/1/{path}?pseudonyms=true").text
    assert "Hidden-" not in json.dumps(listed(web, "results?pseudonyms=true"))


def test_erasing_removes_a_childs_screening_data(web, tmp_path):
    begin(web, devices="loggers")
    upload(web, write_cwa(tmp_path / "a.cwa", morning(0, rate_hz=25), 25, serial=11))
    assert count(web, pupil_tallies) == 1
    web.client("owner").delete("/api/v1/children/1")
    assert (count(web, pupils), count(web, pupil_tallies)) == (2, 0)
    web.nurse.post("/screenings/1/pupils/2/erase", data={"sure": "yes"})
    assert [line["wearer"] for line in listed(web)] == ["Hidden-c"]
    assert web.nurse.post("/screenings/1/erase", data={"title": "other"}).status_code == 422
    web.nurse.post("/screenings/1/erase", data={"title": "hidden-title"})
    erasing.finish_erasures(web.store, 0)
    files = [path for path in web.store.folder.root.rglob("*") if path.is_file()]
    assert not any(b"Hidden-" in path.read_bytes() for path in files)
