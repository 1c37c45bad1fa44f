"""The parent's side against the real `serve`: in Chromium at phone size, and with ntfy down."""

from datetime import UTC, datetime, timedelta

import pytest

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.accounts import remove_account
from stillwatch_edge.store.channels import add_channel
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import find_wearer
from stillwatch_server.parent.push.setup import ntfy_channel
from tests.support.browser import check_page, chromium, new_page
from tests.support.days import simulated
from tests.support.gateway import Device, Serve, eventually, frames
from tests.support.labels import add_child, add_minutes, add_prompt
from tests.support.ntfy import Ntfy
from tests.support.web import new_account, sign_in_link

expect = pytest.importorskip("playwright.sync_api").expect

NO_NIGHT = {"STILLWATCH_PROMPTS__NIGHT_START": "00:00", "STILLWATCH_PROMPTS__NIGHT_END": "00:00"}


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("parent") / "data", env=NO_NIGHT) as serve:
        serve.start()
        with Store.open(DataFolder(serve.folder)) as serve.store, chromium() as serve.browser:
            yield serve


def signed_in(serve, role, *children):
    page = new_page(serve.browser)
    page.goto(sign_in_link(serve, role, *children))
    return page


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).click()


def this_minute():
    return datetime.now(UTC).replace(second=0, microsecond=0)


def test_a_prompt_comes_onto_an_open_page_and_one_tap_answers_it(serve):
    child = add_child(serve.store, "Ada <i>", "UTC")
    page = signed_in(serve, "parent", child)
    page.goto(f"{serve.url}/children/{child.id}/prompts")
    check_page(page)
    add_prompt(serve.store, child, this_minute() - timedelta(minutes=5))
    expect(page.locator(".question")).to_be_visible()
    check_page(page)
    press(page, "Usual")
    expect(page.get_by_text("You said this was usual")).to_be_visible()
    page.locator(".moments a").click()
    page.get_by_label("Note").fill("Homework")
    check_page(page)
    press(page, "Save")
    press(page, "30 minutes")
    expect(page.locator(".moments")).to_contain_text("Homework")
    check_page(page)
    press(page, "End the snooze")

    page.get_by_role("link", name="Diary").click()
    add_prompt(serve.store, child, this_minute())
    banner = page.locator(".prompt-banner")
    expect(banner).to_contain_text("Ada <i>")
    for uncovered, scroll_px in (("header", 0), ("footer", 10**5)):
        page.evaluate(f"scrollTo(0, {scroll_px})")
        box = page.locator(uncovered).bounding_box()
        assert box["y"] + box["height"] <= banner.bounding_box()["y"]
    page.get_by_label("08:00").check()
    expect(banner).to_be_hidden()
    page.get_by_label("08:00").uncheck()
    check_page(page)
    page.get_by_role("link", name="Answer", exact=True).click()
    check_page(page)
    press(page, "Wasn't sitting")
    expect(page.get_by_text("no longer count as sitting")).to_be_visible()


def test_a_day_is_corrected_in_a_few_taps_or_by_keyboard(serve):
    child = add_child(serve.store, "Ben", "UTC")
    plan = ("sleep", 420, 0.1), ("active", 60, 0.9), ("quiet", 420, 0.4), ("active", 120, 0.9)
    add_minutes(serve.store, child, "2026-03-02T00:00Z", *plan, ("not_worn", 60, 0.1))
    page = signed_in(serve, "parent", child)
    page.goto(f"{serve.url}/children/{child.id}/diary/2026-03-02")
    page.get_by_label("08:00").check()
    page.get_by_label("14:30").check()
    expect(page.locator(".palette")).to_be_in_viewport(ratio=0.99)
    page.get_by_label("And all between").check()
    check_page(page)
    press(page, "School")
    expect(page.locator(".said")).to_have_count(14)

    page.get_by_label("14:30").focus()
    for key in ("ArrowRight", "ArrowDown", "Space", *["Tab"] * 5):
        page.keyboard.press(key)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    expect(page.locator(".said[data-activity=exercise]")).to_contain_text("17:00")
    page.get_by_label("17:00").check()
    page.get_by_label("Place").fill("park")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    expect(page.locator(".said[data-activity=exercise]")).to_contain_text("park")

    press(page, "The rest looks right")
    expect(page.locator(".said")).to_have_count(36)
    page.get_by_text("Add a dose").click()
    for label, text in (("Medicine", "Medicine A"), ("Dose, with", "10 mg"), ("Time", "07:30")):
        page.get_by_label(label).fill(text)
    press(page, "Add the dose")
    expect(page.locator("#medication")).to_contain_text("07:30 Medicine A 10 mg")
    check_page(page)
    page.get_by_role("link", name="Import or export").click()
    check_page(page)


def test_the_owner_sets_up_ntfy_and_a_stranger_to_the_site_answers_by_link(serve):
    child, page = add_child(serve.store, "Cy", "UTC"), signed_in(serve, "owner")
    with Ntfy() as ntfy:
        page.goto(f"{serve.url}/children/{child.id}/phone")
        check_page(page)
        page.get_by_label("ntfy server").fill(ntfy.url)
        press(page, "Add ntfy")
        topic = page.locator(".secret").first.inner_text()
        press(page, "Send a test")
        check_page(page)
        add_prompt(serve.store, child, this_minute())
        [message] = eventually(lambda: ntfy.messages(topic)[1:])
        phone = new_page(serve.browser)
        phone.goto(f"{serve.url}/answer/{message['actions'][0]['body'].split()[1]}")
        phone.get_by_text("Add the activity").click()
        check_page(phone)
        press(phone, "Unusual")
        expect(phone.get_by_role("status")).to_contain_text("You said this was unusual")
        check_page(phone)

        with serve.store.write() as connection:
            remove_account(connection, new_account(connection, "parent", [child]))
        page.reload()
        assert page.locator(".secret").first.inner_text() != topic
        check_page(page)
        press(page, "Resume")
        expect(page.get_by_text("These pushes are paused")).to_have_count(0)


def test_scoring_goes_on_while_ntfy_hangs_and_the_push_outlives_a_restart(tmp_path):
    with Serve(tmp_path / "data", env=NO_NIGHT) as serve, Ntfy() as ntfy:
        login = serve.enroll("Ada", "watch")
        start = this_minute() - timedelta(minutes=52)
        with Store.open(DataFolder(serve.folder)) as store, store.write() as connection:
            child_id, channel = (
                find_wearer(connection, "Ada").id,
                ntfy_channel(ntfy.url, "ours", ""),
            )
            add_channel(connection, child_id, channel, now_s=int(start.timestamp()))
        day = simulated(start.isoformat(), ("calm", 40), ("restless", 9), ("calm", 3))
        payloads = frames(day.xyz, day.t_ns[0], day.rate_hz)
        ntfy.is_answering.clear()
        with Device(serve.start().mqtt_port, login) as watch:
            watch.deliver(payloads[:-18])
            eventually(lambda: ntfy.requests)
            watch.deliver(payloads)
        assert not ntfy.events
        ntfy.status = 503
        ntfy.is_answering.set()
        eventually(lambda: "A push failed" in serve.log())
        assert serve.stop() == 0
        ntfy.status = None
        serve.start()
        [message] = eventually(lambda: ntfy.messages("ours"))
        ntfy.tap(message, "Usual")
        eventually(lambda: any(line.get("verdict") == "usual" for line in serve.export("Ada")))
