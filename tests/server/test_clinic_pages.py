import threading
from datetime import date
from types import SimpleNamespace

import pytest
import uvicorn

from stillwatch_edge.store.answers import Answer, Verdict, answer_prompt
from stillwatch_server.web.logins import guest_link
from tests.support.browser import DESKTOP, PHONE, check_page, chromium, new_page
from tests.support.clinic import HOSTILE, day, dose, label, local, record, record_days
from tests.support.gateway import eventually, free_port
from tests.support.labels import add_prompt
from tests.support.web import Web, new_account

LONG_DAY = date(2025, 11, 2)


def fill(web):
    child = web.child(HOSTILE, "America/Chicago", group=HOSTILE)
    record(web.store, child, LONG_DAY, "00:00", ("sleep", 60, 0), ("quiet", 180, 0.4))
    record_days(web.store, child, [0.5, 0.55, 0.45, 0.5, 0.6, 0.3, 0.35, 0.25, 0.3, 0.3])
    record(web.store, child, day(9), "11:00", ("active", 30, 0.9), ("not_worn", 30, 0))
    label(web.store, child, day(9), "09:00", place=HOSTILE, day_type=HOSTILE)
    label(web.store, child, day(8), "09:00", place="home", day_type="no school")
    dose(web.store, child, day(5), HOSTILE)
    dose(web.store, child, day(9), HOSTILE)
    at_s = add_prompt(web.store, child, local(child, day(9), "09:30"))
    with web.store.write() as connection:
        answer_prompt(connection, child.id, at_s, Answer(Verdict.UNUSUAL, note=HOSTILE), now_s=at_s)
    return child


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    port = free_port()
    with Web(tmp_path_factory.mktemp("clinic") / "data", url=f"http://127.0.0.1:{port}") as web:
        child = fill(web)
        server = uvicorn.Server(uvicorn.Config(web.app, port=port, log_config=None))
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            eventually(lambda: server.started)
            yield SimpleNamespace(web=web, child=child, url=f"{web.site.url}/children/{child.id}")
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def page(site):
    with site.web.store.write() as connection:
        account = new_account(connection, "clinician", [site.child])
        link = guest_link(site.web.site.url, connection, account)
    with chromium() as browser:
        page = new_page(browser)
        page.goto(link)
        yield page


def visit(page, url, viewport=DESKTOP):
    page.set_viewport_size(viewport)
    page.goto(url)


def hover_over(page, symbol_trace):
    """Point at the first mark of a trace in the first chart, and return its label."""
    index = page.evaluate(
        """name => document.querySelector(".js-plotly-plot").data
            .filter(trace => trace.type == "scatter").findIndex(trace => trace.name == name)""",
        symbol_trace,
    )
    mark = page.locator(".chart").first.locator(".scatterlayer .trace").nth(index).locator(".point")
    mark.first.scroll_into_view_if_needed()
    box = mark.first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.locator(".hovertext", has_text="Prompt" if symbol_trace != "dose" else "Dose")


@pytest.mark.parametrize("path", ["overview?context=quiet", "day", "compare"])
def test_a_page_is_accessible_on_a_phone(site, page, path):
    visit(page, f"{site.url}/{path}", PHONE)
    page.click(".filters summary")
    assert page.locator(".chart .plot-container").count() == page.locator(".chart").count() > 0
    check_page(page)
    assert "not a diagnosis" in page.inner_text("main")


@pytest.mark.parametrize("path", ["overview", "day"])
def test_what_people_typed_stays_text_in_charts_too(site, page, path):
    visit(page, f"{site.url}/{path}")
    assert HOSTILE in page.inner_text("#prompts")
    for trace in ("unusual", "dose"):
        shown = hover_over(page, trace).text_content()
        assert HOSTILE.replace(" ", "") in shown.replace(" ", "")
        assert page.locator("main img, .chart a").count() == 0
    assert page.evaluate("window.ran") is None


def test_the_keyboard_sets_a_filter_that_stays_in_the_url(site, page):
    visit(page, f"{site.url}/overview", PHONE)
    page.focus(".filters summary")
    page.keyboard.press("Enter")
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.name") == "weekday":
            break
    page.keyboard.type("Tuesday")
    page.get_by_role("button", name="Show").press("Enter")
    page.wait_for_url("**/overview?*weekday=tuesday")
    assert page.inner_text(".big").startswith("0.42")
    page.locator("#quality").get_by_role("link", name="Tue 3 Feb").press("Enter")
    page.wait_for_url("**/day?weekday=tuesday&date=2026-02-03")
    page.get_by_role("link", name="Remove the filter Day: Tuesday").press("Enter")
    page.wait_for_url("**/day?date=2026-02-03")
    assert page.inner_text(".big").startswith("0.55")


def test_a_click_on_the_heat_map_opens_that_day(site, page):
    visit(page, f"{site.url}/overview")
    hover_over(page, "dose").wait_for()
    page.mouse.down()
    page.mouse.up()
    page.wait_for_url(f"**/day?date={day(5)}")
    assert "7 February" in page.inner_text("h1")


def test_the_repeated_hour_has_its_own_place_and_gaps_are_hatched(site, page):
    visit(page, f"{site.url}/day?date={LONG_DAY}")
    ticks = page.locator(".xtick text").all_text_contents()
    assert ticks == ["00:00", "01:00", "01:00", "02:00", "03:00"]
    assert "25 hours" in page.inner_text("main")
    data = page.evaluate('document.querySelector(".js-plotly-plot").data')
    traces = {trace.get("name"): trace for trace in data}
    assert (traces["no_data"]["base"], traces["no_data"]["x"]) == ([240], [1260])
    assert traces["score"]["x"] == list(range(60, 240))


def test_a_bad_field_is_named_and_what_was_typed_is_kept(site):
    query = {"first": "2026-02-09", "last": "2026-02-02", "since": "16:30", "place": "garden"}
    answer = site.web.client().get(f"{site.url}/overview", params=query)
    assert answer.status_code == 422
    assert "Last day: The last day cannot come before the first" in answer.text
    assert all(f'value="{typed}"' in answer.text for typed in query.values())


@pytest.mark.parametrize("path", ["overview", "day", "compare", "report"])
def test_pages_without_data_and_at_the_calendar_s_ends(site, path):
    client, empty = site.web.client(), site.web.child(f"Nothing yet for {path}")
    assert client.get(f"/children/{empty.id}/{path}").status_code == 200
    for on in ("1970-01-01", "2261-12-31"):
        answer = client.get(f"{site.url}/{path}", params={"date": on, "last": on})
        assert answer.status_code == 200


def test_the_comparison_in_words(site):
    client = site.web.client()
    assert "B scored lower than A" in client.get(f"{site.url}/compare?first={day(0)}").text
    assert "too few days" in client.get(f"{site.url}/compare?weekday=weekend").text
