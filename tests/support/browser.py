"""The system's Chromium, driven by Playwright, and the checks that every page must pass."""

from contextlib import contextmanager

import pytest

from tests.support.needs import program

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 900}
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 90_000


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api")
    path = program("chromium", "chromium")
    api.expect.set_options(timeout=_PATIENCE_MS)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def new_page(browser, viewport=PHONE, **options):
    """Open a page with cookies of its own. `page.problems` gathers script and policy errors."""
    page = browser.new_context(viewport=viewport, **options).new_page()
    page.set_default_timeout(_PATIENCE_MS)
    page.problems = []

    def note(message):
        if "Content Security Policy" in message.text:
            page.problems.append(message.text)

    page.on("console", note)
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    return page


def check_page(page):
    """Fail on a serious axe-core finding, a sideways scroll, or a script or policy error."""
    axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe()
    serious = [
        (finding["id"], [node["html"][:200] for node in finding["nodes"][:3]])
        for finding in axe.run(page).response["violations"]
        if finding["impact"] in ("serious", "critical")
    ]
    assert not serious, f"{page.url}: {serious}"
    width = page.evaluate("document.documentElement.scrollWidth")
    assert width <= page.viewport_size["width"], f"{page.url} is {width} px wide"
    assert not page.problems, f"{page.url}: {page.problems}"
