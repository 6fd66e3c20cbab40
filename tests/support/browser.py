"""The system's Chromium, driven by Playwright."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PHONE = {"width": 390, "height": 844}
TABLET = {"width": 1180, "height": 820}
DESKTOP = {"width": 1600, "height": 1000}
_PATIENCE_MS = 60_000
_FLAGS = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]


@contextmanager
def running_chromium(path):
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield chromium
        finally:
            chromium.close()


# Not for the whole session: Playwright keeps an event loop running, which would stop other tests
# from starting their own.
@pytest.fixture(scope="module")
def browser(program):
    expect.set_options(timeout=_PATIENCE_MS)
    with running_chromium(program("chromium")) as chromium:
        yield chromium


@pytest.fixture
def page(browser):
    """A tablet's page. A script error, or anything that its policy blocks, fails the test."""
    context = browser.new_context(viewport=TABLET, ignore_https_errors=True, timezone_id="UTC")
    context.set_default_timeout(_PATIENCE_MS)
    opened, faults = context.new_page(), []
    opened.on("pageerror", lambda error: faults.append(str(error)))
    opened.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    yield opened
    context.close()
    assert faults == []
