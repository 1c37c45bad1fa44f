"""From a cohort to a running gateway, through the commands alone."""

import json

import pytest

from tests.support.cohorts import fidgeting, write_cohort
from tests.support.days import ns, simulated, write_table
from tests.support.gateway import Device, Serve, eventually, frames, run, run_json

pytest.importorskip("skl2onnx")

START = "2026-03-09T15:00:00Z"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    table = write_cohort(folder / "cohort", fidgeting, subjects=8)
    flags = ["--method", "quiet-context", "--quick", "--jobs", 1, "--data", folder / "data"]
    [printed] = run_json("train", table, *flags, "--out", folder / "model")
    return folder / "model", printed, ["evaluate", table, *flags]


def scored(records):
    return [(r["risk"], r["model"]) for r in records if r["type"] == "minute"]


def in_use(rows):
    return [row["name"] for row in rows if (row["state"], row["role"]) == ("in use", "risk")]


def test_the_card_holds_the_evaluation_and_names_nobody(trained, tmp_path):
    model, printed, evaluate = trained
    [evaluated] = run_json(*evaluate, "--out", tmp_path)
    assert evaluated.items() <= printed.items()
    assert json.loads((tmp_path / "evaluation.json").read_text()) == evaluated
    text = (model / "quiet-context.json").read_text()
    card = json.loads(text)
    assert card["performance"]["auc"]["value"] == evaluated["auc"] >= 0.9
    assert card["training"]["evaluation"]["auc_ci"] == evaluated["auc_ci"]
    assert not any(each["subject"] in text for each in evaluated["predictions"])


def test_a_running_gateway_switches_and_scores_a_stream_as_replay_does(trained, tmp_path):
    model, printed, _ = trained
    plan = ("calm", 16), ("walking", 2), ("restless", 16), ("calm", 2)
    samples = simulated(START, *plan, rate_hz=12.5)
    payloads = frames(samples.xyz, ns(START), 12.5, frame_s=20)
    replay = ["replay", write_table(tmp_path / "day.csv", samples), "--tz", "UTC"]
    shipped, offline = scored(run_json(*replay)), scored(run_json(*replay, "--model", model))
    with Serve(tmp_path / "data") as serve:
        login, data = serve.enroll("Ada", "watch"), ["--data", serve.folder]
        with Device(serve.start().mqtt_port, login) as device:
            device.deliver(payloads[:15])
            assert in_use(run_json("models", "install", model, *data)) == printed["models"]
            device.deliver(payloads[:102])
            assert in_use(run_json("models", *data, "rollback")) == [shipped[0][1]]
            device.deliver(payloads)
        eventually(lambda: len(scored(serve.export("Ada"))) == 36)
        assert scored(serve.export("Ada")) == shipped[:5] + offline[5:34] + shipped[34:]
    assert offline[15][0] < 0.5 < offline[33][0]
    assert "rolled back" in run("models", *data).stdout


def test_a_path_that_cannot_be_written_is_refused_before_any_work(trained):
    model, _, evaluate = trained
    done = run(*evaluate, "--json", "--out", model / "quiet-context.onnx" / "report", status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert "is a file, where a folder is needed" in done.stderr
