"""A screening morning in Chromium, against a real gateway and broker."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from stillwatch_bridge.zones import unix_ns
from tests.support.browser import DESKTOP, PHONE, check_page, chromium, new_page
from tests.support.gateway import Device, Serve, eventually, frames
from tests.support.logger_files import write_cwa
from tests.support.school import TIMETABLE, simulated_morning
from tests.support.web import sign_in_link

expect = pytest.importorskip("playwright.sync_api").expect

PLAYING, BAND_OFF = {5, 17, 29}, 8
NINE = (datetime.now(UTC) - timedelta(days=1)).replace(hour=9, minute=0, second=0, microsecond=0)


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("school") / "data") as serve:
        yield serve.start()


@pytest.fixture
def page(serve):
    with chromium() as browser:
        page = new_page(browser, DESKTOP)
        page.goto(sign_in_link(serve, "teacher"))
        yield page


def morning(number, rate_hz):
    off_from = 10 if number == BAND_OFF else 46
    return simulated_morning(number, number in PLAYING, rate_hz, off_from)


def import_class(page, folder, wearing, devices):
    """Import 35 children with devices and one more, whose guardian does not agree."""
    rows = [f"Pupil {n:02} é,2A,{device}" for n, device in enumerate([*devices, ""])]
    (folder / "roster.csv").write_text("\n".join(["Name,Class,Device", *rows]), "utf-8")
    (folder / "timetable.csv").write_text(TIMETABLE)
    page.get_by_role("link", name="Screenings").click()
    page.get_by_role("link", name="New screening").click()
    page.get_by_label("Name of the screening").fill("Spring")
    page.get_by_label("Roster").set_input_files(folder / "roster.csv")
    page.get_by_label("Timetable").set_input_files(folder / "timetable.csv")
    page.get_by_label("First day").fill(f"{NINE:%Y-%m-%d}")
    page.get_by_label("Time zone").fill("UTC")
    page.get_by_label(wearing).check()
    page.get_by_role("button", name="Import").click()
    page.get_by_role("button", name="Tick all").click()
    page.get_by_label("Consent for Pupil 35").uncheck()
    page.get_by_label("How the guardians agreed").fill("Signed form")
    check_page(page)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Consent and absences are saved")).to_be_visible()


def check_report(page):
    page.get_by_role("link", name="4. Report").click()
    expect(page.get_by_text("34 of 36 children screened, 3 flagged")).to_be_visible()
    first = page.locator(".results tbody th").all_inner_texts()[:3]
    assert set(first) == {f"Pupil {n:02} é" for n in PLAYING}
    expect(page.locator("li", has_text="Pupil 08")).to_contain_text("worn too briefly")
    expect(page.locator("li", has_text="Pupil 35")).to_contain_text("no consent")


def test_a_morning_with_35_devices_over_mqtt(serve, page, tmp_path):
    import_class(page, tmp_path, "Watches that send", [f"band-{n}" for n in range(35)])
    page.get_by_role("button", name="Hand out").click()
    expect(page.locator("#logins tbody tr")).to_have_count(35)
    rows = [row.split("\t") for row in page.locator("#logins tbody tr").all_inner_texts()]
    page.get_by_role("link", name="Open the live board").click()
    expect(page.get_by_text("0 sending, 0 off, 35 not sending")).to_be_visible()
    with ExitStack() as stack:
        logins = (dict(zip(("device", "username", "password"), r[:3], strict=True)) for r in rows)
        bands = [stack.enter_context(Device(serve.mqtt_port, login)) for login in logins]
        sent = [frames(morning(n, 10), unix_ns(NINE), 10, frame_s=60) for n in range(35)]
        # The last minute goes out together, so that on a slow machine all count as sending.
        for part, last in ((slice(-1), 44), (slice(-1, None), 45)):
            for band, payloads in zip(bands, sent, strict=True):
                band.publish(payloads[part])
            eventually(lambda last=last: all(band.acked.get(1) == last for band in bands))
        expect(page.get_by_text("34 sending, 1 off, 0 not sending")).to_be_visible()
    assert "Pupil 08" in page.locator(".attention").inner_text()
    assert not {"percentile", "flag", "score"} & set(page.inner_text("main").lower().split())
    check_page(page)
    check_report(page)


def test_a_morning_with_uploaded_files(page, tmp_path):
    import_class(page, tmp_path, "Loggers whose files", range(700, 735))
    start = NINE.replace(tzinfo=None)
    files = [
        write_cwa(tmp_path / f"{34 - n}.cwa", morning(n, 25), 25, start, serial=700 + n)
        for n in range(35)
    ]
    page.get_by_role("link", name="3. Files").click()
    page.get_by_label("The loggers' files").set_input_files(files)
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_text("35 files taken")).to_be_visible()
    check_report(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert len(download.value.path().read_text("utf-8").splitlines()) == 37
    page.set_viewport_size(PHONE)
    check_page(page)
    page.get_by_role("link", name="Pupil 05").click()
    expect(page.get_by_role("img", name="Movement in each minute")).to_be_visible()
    assert page.inner_text("main").count("Pupil") == 1
    check_page(page)
