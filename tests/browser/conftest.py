"""A real headless Chromium, found on PATH or named by FAIRTICK_CHROMIUM."""

import os
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


# Playwright runs an event loop, which must be gone before another module's asyncio tests.
@pytest.fixture(scope="module")
def chromium():
    path = os.environ.get("FAIRTICK_CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), "")
    if not path:
        pytest.skip("no Chromium on PATH; install it, or set FAIRTICK_CHROMIUM")
    api = pytest.importorskip("playwright.sync_api")
    api.expect.set_options(timeout=60_000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def expect(chromium):
    """Playwright's assertions, which wait for a page to catch up."""
    return pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def visit(chromium):
    """Opens a page. The test fails if that asks for anything else, or breaks its own policy."""
    context = chromium.new_context()
    complaints = []

    def visit(url, width=1200):
        def check(route):
            if route.request.url.partition("?")[0] == url:
                route.continue_()
            else:
                complaints.append(f"asked for {route.request.url}")
                route.abort()

        def read(message):
            if "Content Security Policy" in message.text:
                complaints.append(message.text)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.route("**/*", check)
        page.on("console", read)
        page.on("pageerror", complaints.append)
        page.goto(url)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield visit
    context.close()
    assert not complaints
