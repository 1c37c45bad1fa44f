import re
import stat

import pytest

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import add_wearer
from stillwatch_models.records import Day, Prompt
from tests.support.browser import DESKTOP, PHONE, check_page, chromium, new_page
from tests.support.clinic import HOSTILE, day, dose, record_days
from tests.support.days import of_type, replayed, simulated, write_table
from tests.support.gateway import run

A4_TEXT_WIDTH_PX = (210 - 2 * 14) / 25.4 * 96


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = DataFolder(tmp_path_factory.mktemp("report") / "data")
    with Store.open(folder) as store:
        with store.write() as connection:
            child = add_wearer(connection, "Child A", "Europe/Paris", "A test", simulated=True)
        record_days(store, child, [0.5, 0.55, 0.45, 0.5, 0.5, 0.3, 0.35, 0.25, 0.3, 0.3])
        dose(store, child, day(8), HOSTILE)
    return folder.root


def test_a_recording_s_report_stands_alone_and_prints(tmp_path):
    samples = simulated("2026-03-02T16:00-05:00", ("calm", 50), ("restless", 12), rate_hz=20)
    file, out = write_table(tmp_path / "wrist.csv", samples), tmp_path / "report.html"
    flags = "--tz", "America/New_York", "--title", HOSTILE, "--data", tmp_path / "unused"
    run("report", file, "--out", out, *flags)
    assert not (tmp_path / "unused").exists()
    assert stat.S_IMODE(out.stat().st_mode) == 0o600
    records = replayed(samples, tz="America/New_York")
    with chromium() as browser:
        page, requests = new_page(browser, PHONE), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(out.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [out.as_uri()]
        assert (page.title(), page.inner_text("h1")) == (HOSTILE, HOSTILE)
        assert page.inner_text(".big").startswith(f"{of_type(Day, records)[0].risk:.2f}")
        assert f"{of_type(Prompt, records)[0].at:%H:%M}" in page.inner_text("#prompts")
        assert page.locator(".chart .plot-container").count() == 2
        check_page(page)
        page.set_viewport_size(DESKTOP)
        page.evaluate("""addEventListener("beforeprint", () => window.widths = [
            ...document.querySelectorAll(".main-svg")].map(svg => svg.width.baseVal.value))""")
        sheets = len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))
        assert 1 <= sheets <= 3
        assert all(600 < width <= A4_TEXT_WIDTH_PX for width in page.evaluate("widths"))


def test_a_stored_wearer_s_report(folder, tmp_path):
    out = tmp_path / "report.html"
    run("report", "--wearer", "Child A", "--data", folder, "--out", out, "--compare", day(5))
    text = out.read_text()
    for expected in ("2 Feb to 11 Feb 2026", "Simulated data", "not a diagnosis", "restlessness-"):
        assert expected in text
    assert "B scored lower than A" in text
    assert "<img src=x" not in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "either a recording"),
        (["--wearer", "Nobody"], "no wearer 'Nobody'"),
        (["--wearer", "Child A", "--tz", "UTC"], "go with a recording"),
        (["--wearer", "Child A", "--first", "Monday"], "--first: Give a date"),
        (["--wearer", "Child A", "--compare", "2020-01-01"], "leaves one period empty"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_leaves_an_earlier_report_alone(folder, tmp_path, flags, message):
    out = tmp_path / "report.html"
    out.write_text("earlier")
    assert message in run("report", *flags, "--data", folder, "--out", out, status=2).stderr
    assert out.read_text() == "earlier"


def test_the_report_never_overwrites_its_recording(tmp_path):
    file = write_table(tmp_path / "wrist.csv", simulated("2026-03-02T16:00Z", ("calm", 1)))
    before = file.read_bytes()
    assert "would overwrite" in run("report", file, "--out", file, status=2).stderr
    assert file.read_bytes() == before


def test_stray_samples_a_year_later_do_not_empty_the_report(tmp_path):
    worn, stray = (
        write_table(tmp_path / f"{year}.csv", simulated(f"{year}-03-02T16:00Z", plan, rate_hz=20))
        for year, plan in ((2025, ("calm", 62)), (2026, ("calm", 2)))
    )
    worn.write_text(worn.read_text() + stray.read_text().partition("\n")[2])
    out = tmp_path / "report.html"
    run("report", worn, "--out", out, "--tz", "UTC", "--data", tmp_path / "unused")
    assert "Sunday 2 March 2025" in out.read_text()
    assert "No day after 2025-03-02 has an hour of wear" in out.read_text()
