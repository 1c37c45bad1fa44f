from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.importing import Importer
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt, read_prompts
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.whole_schema import whole_schema
from tests.support.days import simulated
from tests.support.labels import add_child, add_minutes

RIGHT, WRONG = "Europe/Oslo", "America/Chicago"
TABLES = ("minutes", "slots", "slot_features", "days", "prompts", "imports", "corrected_days")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two parts of a simulated afternoon, on a clock that names no zone."""
    folder = tmp_path_factory.mktemp("logger")
    day = simulated("2026-03-02T15:50:10Z", ("calm", 40), ("restless", 10), rate_hz=12.5)
    for name, part in (("a.csv", day[:20_000]), ("b.csv", day[20_000:])):
        lines = (
            f"{datetime.fromtimestamp(t_ns / 1e9, UTC):%F %T.%f},{x:.4f},{y:.4f},{z:.4f}\n"
            for t_ns, (x, y, z) in zip(part.t_ns.tolist(), part.xyz.tolist(), strict=True)
        )
        (folder / name).write_text("time,x,y,z\n" + "".join(lines))
    return sorted(folder.iterdir())


@pytest.fixture
def store(tmp_path):
    with Store.open(DataFolder(tmp_path / "data")) as store:
        store.child = add_child(store, "Ada", RIGHT)
        yield store


def importer(store, zone):
    return Importer(store, store.child, PromptSettings(), file_tz=zone)


def imported(store, zone, files):
    return [result.status for result in importer(store, zone).run(files)]


def rows(store):
    with store.read() as connection:
        tables = (whole_schema().tables[name] for name in TABLES)
        return {table.name: set(connection.execute(select(table))) for table in tables}


@pytest.mark.parametrize("zone", [WRONG, "UTC"])
def test_an_undone_import_leaves_no_trace_and_can_be_made_in_the_right_zone(store, files, zone):
    before = rows(store)
    imported(store, zone, files)
    assert imported(store, RIGHT, files) == ["failed"] * 2
    assert [result.status for result in importer(store, zone).undo(files)] == ["undone"] * 2
    assert rows(store) == before
    assert imported(store, RIGHT, files) == ["imported"] * 2


def test_other_sources_and_other_children_keep_their_records(store, files):
    add_minutes(store, store.child, "2026-03-02T16:31+01:00", ("quiet", 20, 0.3))  # to 16:51
    other = add_child(store, "Ben", RIGHT)
    list(Importer(store, other, PromptSettings(), file_tz="UTC").run(files[:1]))
    before = rows(store)
    imported(store, "UTC", files)
    assert len(rows(store)["prompts"]) == len(before["prompts"]) + 1
    importer(store, "UTC").undo(files)
    assert rows(store) == before


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("zone", "2026-03-02 15:50 UTC as its start"),
        ("overwritten", "minute at 2026-03-02 17:00 is not what these files give"),
        ("answer", "Take the answer back"),
        ("missing file", "Nothing was undone"),
    ],
)
def test_in_doubt_nothing_is_undone(store, files, cause, words):
    imported(store, "UTC", files)
    if cause == "overwritten":
        add_minutes(store, store.child, "2026-03-02T17:00+01:00", ("quiet", 1, 0.3))
    elif cause == "answer":
        with store.write() as connection:
            [asked] = read_prompts(connection, store.child.id)
            answer_prompt(connection, store.child.id, asked.at_s, Answer(Verdict.USUAL), now_s=0)
    before = rows(store)
    named = [*files, files[0].with_name("gone.csv")] if cause == "missing file" else files
    with pytest.raises(BadInput, match=words):
        importer(store, WRONG if cause == "zone" else "UTC").undo(named)
    assert rows(store) == before
