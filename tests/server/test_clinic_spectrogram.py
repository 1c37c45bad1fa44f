"""An installed spectrogram network, from a recording to the clinician's view."""

import io

import pytest

from stillwatch.commands.report import report
from stillwatch_edge import exporting, installed
from stillwatch_edge.intake.lane import Lane
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.records import read_records, write_records
from stillwatch_models.records import Fragment
from tests.support.cohorts import write_samples
from tests.support.days import of_type, replayed
from tests.support.spectrogram import swaying, write_listener
from tests.support.web import Web

HEADING = "What the spectrogram network looks at"
SWAYING = swaying(15, 0.1)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_listener(tmp_path_factory.mktemp("model"))


def scored_child(web, name):
    child, limits = web.child(name, "UTC"), PromptSettings()
    with web.store.write() as connection:
        models = installed.installed_models(web.store.folder, connection)
        pipeline = Lane.new(child, models, limits).pipeline
        outputs = pipeline.push(SWAYING) + pipeline.flush()
        write_records(connection, child.id, outputs, limits=limits, now_s=0)
    return child


@pytest.fixture(scope="module")
def site(tmp_path_factory, model):
    with Web(tmp_path_factory.mktemp("site") / "data") as web:
        before = scored_child(web, "Before")
        installed.install(web.store, model, now_s=0)
        yield web, before, scored_child(web, "After")


def test_fragments_are_stored_and_exported_as_replay_gives_them(site, model):
    web, before, after = site
    expected, table = replayed(SWAYING, model=model), io.StringIO()
    with web.store.read() as connection:
        assert list(read_records(connection, after.id)) == expected
        lines = list(exporting.exported_records(connection, [after]))
        exporting.write_records_csv(table, lines, exporting.record_columns(connection, [after]))
        assert exporting.record_columns(connection, [before]) == exporting.CSV_COLUMNS
    assert len(of_type(Fragment, expected)) == 3
    assert lines == [record.as_dict() | {"wearer": "After"} for record in expected]
    assert table.getvalue().count(",5,1.0") == 3


@pytest.mark.parametrize("page", ["overview", "day", "report"])
def test_each_view_has_the_map_only_where_fragments_were_scored(site, page):
    web, before, after = site
    client = web.client()
    assert HEADING not in client.get(f"/children/{before.id}/{page}").text
    text = client.get(f"/children/{after.id}/{page}").text
    for words in (HEADING, "Of 3 usable", "lies at 0.2 Hz", "Frequency (Hz)", "(minutes)"):
        assert words in text


def test_the_filters_choose_the_fragments(site):
    web, _, after = site
    url = f"/children/{after.id}/overview"
    assert "Of 2 usable" in web.client().get(url, params={"since": "09:04"}).text
    assert HEADING not in web.client().get(url, params={"since": "12:00"}).text


def test_a_recordings_report_has_the_map(model, tmp_path):
    file, page = write_samples(tmp_path / "a.csv", SWAYING), tmp_path / "report.html"
    report(page, file, tz="UTC", model=model, data=tmp_path)
    assert HEADING in page.read_text()
