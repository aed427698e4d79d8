import os
import shutil

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from tests.rigs import PATIENCE_S
from tests.windows.wine import skip_without_node

# The first is the same engine without a window's toolbars, which cost more than our pages do.
CHROMIUMS = "chromium-headless-shell", "chromium", "chromium-browser"
# Chromium's own errands would leave this machine.
QUIET = [
    "--disable-background-networking",
    "--disable-quic",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    skip_without_node()
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, CHROMIUMS)), None)
        try:
            launched = playwright.chromium.launch(executable_path=found, args=QUIET)
        except Error:
            if "CI" in os.environ:
                raise
            pytest.skip("no browser: install chromium, or run `playwright install chromium`")
        expect.set_options(timeout=1000 * PATIENCE_S)
        yield launched


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the security policy, or a foreign request."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda asked: "//127.0.0.1:" in asked.url or faults.append(asked.url))
    yield page
    page.close()
    assert not faults
