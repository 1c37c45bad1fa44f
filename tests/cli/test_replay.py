import json
import time
from dataclasses import replace

import numpy as np
import pytest

import stillwatch
from stillwatch.replaying import Pace
from stillwatch_models.records import print_order
from tests.support.days import replayed, simulated, write_table
from tests.support.gateway import run, run_json
from tests.support.needs import EXAM, shared

EPISODE = simulated("2026-03-02T21:00:00Z", ("calm", 35), ("restless", 8), rate_hz=12.5)


@pytest.fixture(scope="module")
def episode(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("replay") / "[b]episode.csv", EPISODE)


def test_the_exam_is_quiet_and_scored_and_its_bytes_never_vary():
    command = ("replay", shared(EXAM), "--tz", "America/Chicago", "--json")
    printed = run(*command).stdout
    assert printed == run(*command).stdout
    minutes = [r for r in map(json.loads, printed.splitlines()) if r["type"] == "minute"]
    exam = [minute for minute in minutes if "09:00" <= minute["start"][11:16] < "10:30"]
    assert [minute["context"] for minute in exam] == ["quiet"] * 90
    assert all(0 < minute["risk"] < 1 for minute in exam)
    assert exam[0]["start"] == "2018-10-13T09:00:00-05:00"


def test_records_have_the_documented_fields_and_nothing_is_stored(episode, tmp_path):
    records = run_json("replay", episode, "--tz", "America/New_York", "--data", tmp_path)
    assert {record["type"]: list(record)[1:] for record in records} == {
        "minute": ["start", "coverage", "context", "p_quiet", "risk", "model"],
        "slot": ["start", "context", "quiet_minutes", "risk", "model"],
        "prompt": ["at", "risk", "reason", "model"],
        "day": ["date", "worn_minutes", "quiet_minutes", "risk", "valid", "model"],
    }
    assert records == [record.as_dict() for record in replayed(EPISODE, tz="America/New_York")]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_timeline_is_readable_in_any_terminal(episode, encoding):
    shown = run("replay", episode, "--tz", "America/New_York", env={"PYTHONIOENCODING": encoding})
    for words in ("Monday 2026-03-02", "16:30", "Prompt at 16:41", "no diagnosis", "uncalibrated"):
        assert words in shown.stdout


def test_prompt_settings_apply(episode):
    off = {"STILLWATCH_PROMPTS__DAILY_BUDGET": "0"}
    assert "Prompt" not in run("replay", episode, "--tz", "America/New_York", env=off).stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tz", "Chicago"], "America/Chicago"),
        (["--speed", "0"], "--speed"),
        (["--model", "nowhere"], "nowhere"),
        (["--publish", "http://127.0.0.1"], "mqtt://"),
    ],
)
def test_a_bad_flag_ends_with_status_2_and_its_cause(episode, flags, cause):
    done = run("replay", episode, "--json", *flags, status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert cause in done.stderr


def test_several_days_come_out_once_each_and_in_order():
    hour = simulated("2026-03-02T23:30:00Z", ("off_wrist", 70), rate_hz=10)
    chunks = [replace(hour, t_ns=hour.t_ns + day * 86400 * 10**9) for day in range(3)]
    pipeline = stillwatch.Pipeline()
    returned = [record for chunk in chunks for record in pipeline.push(chunk)] + pipeline.flush()
    latest = {record.key: record for record in returned}
    assert replayed(*chunks) == sorted(latest.values(), key=print_order)


def test_speed_sets_the_pace_and_a_gap_passes_quickly(monkeypatch):
    slept = []
    monkeypatch.setattr(time, "monotonic", lambda: sum(slept))
    monkeypatch.setattr(time, "sleep", slept.append)
    pace = Pace(30)
    for recording_s in (1000, 1060, 1090, 999_999):
        pace.wait_until(recording_s)
    assert np.allclose(slept, [0, 2, 1, 2])
