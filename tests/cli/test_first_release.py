"""What the first release promised keeps working.

`first_release/` holds its public surface, and a data folder and a model folder that it wrote from
simulated data. Those files never change: a later release adds a folder of its own.
"""

import inspect
import json
import zipfile
from pathlib import Path

import pytest
import typer

import stillwatch
from stillwatch.main import app
from stillwatch_bridge.frame import accel_topic, ack_topic
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.intake.intake import Intake
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from tests.support.days import ns, of_type, replayed, simulated
from tests.support.gateway import frames, run, run_json
from tests.support.web import Web

KEPT = Path(__file__).parent / "first_release"


def python_names():
    for name in stillwatch.__all__:
        yield f"python {name}"
        value = getattr(stillwatch, name)
        members = {name: value}
        if inspect.isclass(value):
            own = (base for base in value.__mro__ if base.__module__.startswith("stillwatch"))
            public = (pair for base in own for pair in vars(base).items() if pair[0][0] != "_")
            members |= {f"{name}.{k}": v for k, v in public if not k.startswith("model_")}
        for label, member in members.items():
            yield f"python {label}"
            if inspect.isfunction(member) or (
                inspect.isclass(member) and "__init__" in vars(member)
            ):
                for place, parameter in enumerate(inspect.signature(member).parameters.values()):
                    where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
                    yield f"python {label}({parameter.name}) {where}"


def command_names(command, path="stillwatch"):
    yield f"command {path}"
    for parameter in command.params:
        yield from (f"command {path} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for name, below in getattr(command, "commands", {}).items():
        yield from command_names(below, f"{path} {name}")


def route_names(folder):
    with Web(folder) as web:
        paths = web.app.openapi()["paths"]
    for path, methods in paths.items():
        for method, operation in methods.items():
            yield f"route {method.upper()} {path}"
            asked = (each for each in operation.get("parameters", []) if each["in"] == "query")
            yield from (f"route {method.upper()} {path}?{each['name']}" for each in asked)


def public_surface(folder):
    return {
        *python_names(),
        *command_names(typer.main.get_command(app)),
        *route_names(folder),
        *(f"topic {topic('DEVICE')}" for topic in (accel_topic, ack_topic)),
        *(f"setting {name}" for name in Settings.model_fields),
        *(f"setting prompts.{name}" for name in stillwatch.PromptSettings.model_fields),
    }


def unpacked(name, folder):
    with zipfile.ZipFile(KEPT / f"{name}.zip") as archive:
        archive.extractall(folder / name)
    return folder / name


def test_nothing_public_has_disappeared(tmp_path):
    assert set((KEPT / "surface.txt").read_text().splitlines()) - public_surface(tmp_path) == set()


def test_its_data_folder_opens_whole(tmp_path):
    data = unpacked("data", tmp_path)
    then = [json.loads(line) for line in (KEPT / "export.jsonl").read_text().splitlines()]
    for old, new in zip(then, run_json("export", "--data", data), strict=True):
        assert old.items() <= new.items()
    assert "Medicine A" in run("export", "--wearer", "Ada", "--diary", "--data", data).stdout


def test_its_stream_resumes_from_the_checkpoint_with_the_held_frame(tmp_path):
    # The gateway was killed with frames 0 to 64 scored, and frame 66 waiting for this one.
    missing = simulated("2026-03-02T15:10:50Z", ("restless", 1 / 6), rate_hz=10)
    [payload] = frames(missing.xyz, ns("2026-03-02T15:10:50Z"), 10, first_seq=65)
    data = unpacked("data", tmp_path)
    with Store.open(DataFolder(data)) as store:
        assert Intake(store, Settings()).step([("ada", payload)]).acks == [("ada", 1, 66)]
    records = run_json("export", "--data", data)
    assert [r["coverage"] for r in records if r["type"] == "minute"] == [1] * 11
    assert [r["type"] for r in records].count("prompt") == 1


def test_its_model_folder_scores_as_it_did(tmp_path):
    model = unpacked("model", tmp_path)
    risks = [
        of_type(stillwatch.Minute, replayed(wrist, model=model))[-1].risk
        for wrist in (
            simulated("2026-03-02T15:00:00Z", (kind, 10)) for kind in ("calm", "restless")
        )
    ]
    assert risks == pytest.approx(json.loads((KEPT / "risks.json").read_text()), abs=0.05)
