"""A family's first day, in Chromium, against the real `serve`."""

import re
import time
from datetime import UTC, datetime

import numpy as np
import pytest

import stillwatch
from stillwatch_models.simulate import simulate
from tests.support.browser import DESKTOP, check_page, chromium, new_page
from tests.support.gateway import Device, Serve, eventually, frames
from tests.support.needs import EXAM, shared

expect = pytest.importorskip("playwright.sync_api").expect

CHILD, PASSWORD = "<i>A child</i>", "three plain words"
RATE_HZ, SEATED_MINUTES, RESTLESS_MINUTES = 32, 82, 10


def exam_that_ends_now():
    """Return frames of the exam recording, with a simulated restless stretch at the end."""
    xyz = np.concatenate([chunk.xyz for chunk in stillwatch.read(shared(EXAM))])
    restless = simulate("restless", 60 * RESTLESS_MINUTES, RATE_HZ, np.random.default_rng(0))
    xyz = np.concatenate([xyz[: SEATED_MINUTES * 60 * RATE_HZ], restless.clip(-2, 2)])
    start_s = (time.time() // 60 + 1 - SEATED_MINUTES - RESTLESS_MINUTES) * 60
    return frames(xyz, int(start_s) * 10**9, RATE_HZ, scale=1 / 64)


def zone_where_it_is_afternoon():
    return f"Etc/GMT{(datetime.now(UTC).hour - 14 + 12) % 24 - 12:+d}"


def press(page, name):
    check_page(page)
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).first.click()


def follow(page, name):
    with page.expect_navigation():
        page.get_by_role("link", name=name, exact=True).first.click()
    check_page(page)


def choose_password(page):
    """By keyboard alone."""
    check_page(page)
    page.get_by_label("New password").focus()
    for _ in ("password", "again"):
        page.keyboard.insert_text(PASSWORD)
        page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")


def add_child(page):
    expect(page.get_by_label("Time zone")).not_to_have_value("")
    page.get_by_label(re.compile("Child.s name")).fill(CHILD)
    page.get_by_label("Time zone").fill("Nowhere")
    page.get_by_label("Who agrees").fill("The mother")
    page.get_by_label("parent or guardian, and agrees").check()
    press(page, "Add child")
    expect(page.get_by_role("alert")).to_be_focused()
    page.get_by_label("Time zone").fill(zone_where_it_is_afternoon())
    press(page, "Add child")


def pair(page):
    press(page, "Look for watches")
    expect(page.get_by_role("alert")).to_contain_text("Bluetooth")
    press(page, "Make a login")
    username, password = (page.inner_text(f"#login-{name}") for name in ("username", "password"))
    return {"device": username, "username": username, "password": password}


def invite_clinician(page):
    follow(page, "People")
    page.get_by_label("Their name").fill("Clinician")
    page.get_by_label("Clinician:").check()
    page.get_by_label(CHILD).check()
    press(page, "Make an invitation")
    check_page(page)
    return page.inner_text(".secret")


def test_from_set_up_to_an_answer_on_the_clinicians_timeline(tmp_path):
    shared(EXAM)
    no_bluetooth = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    with chromium() as browser, Serve(tmp_path / "data", env=no_bluetooth) as serve:
        serve.start()
        phone = new_page(browser)
        phone.goto(eventually(lambda: re.search(r"http\S+/setup/\S+(?=\n)", serve.log()))[0])
        phone.get_by_label("Your name").fill("Owner")
        choose_password(phone)
        add_child(phone)
        login, payloads = pair(phone), exam_that_ends_now()

        with Device(serve.mqtt_port, login) as watch:
            watch.deliver(payloads[: 6 * SEATED_MINUTES])
            expect(phone.get_by_role("img", name="movement")).to_be_visible()
            expect(phone.get_by_text("Just now")).to_be_visible()
            check_page(phone)
            follow(phone, "Prompts")
            unusual = phone.get_by_role("button", name="Unusual", exact=True)
            expect(unusual).to_have_count(0)
            watch.deliver(payloads)
        expect(unusual).to_be_in_viewport()
        press(phone, "Unusual")

        for name in ("Privacy", "See who has looked at what", "Account", "Children"):
            follow(phone, name)
        desk = new_page(browser, DESKTOP)
        desk.goto(invite_clinician(phone))
        choose_password(desk)
        follow(desk, CHILD)
        desk.goto(re.sub(r"/\w+$", "/day", desk.url))
        expect(desk.locator("#prompts")).to_contain_text("Answered: unusual")
        expect(desk.locator(".js-plotly-plot").first).to_be_visible()
        check_page(desk)

        follow(desk, "Account")
        press(desk, "Sign out")
        check_page(desk)
        for name in ("People", "Clinician", "Children", "Privacy", "Change the name or time zone"):
            follow(phone, name)
        phone.goto(f"{serve.url}/no-such-page")
        check_page(phone)
        assert serve.stop() == 0
        assert "Traceback" not in serve.log()
