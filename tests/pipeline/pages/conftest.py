import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.requirements import require


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """A tab that fails its test on a script error, a breach of policy or a request to elsewhere."""
    faults = []

    def check_request(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            faults.append(request.url)

    def check_message(message):
        if message.type == "error" and "net::ERR_" not in message.text:
            faults.append(message.text)

    # Far from UTC, so that a time shown in the viewer's zone would stand out.
    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("console", check_message)
        tab.on("request", check_request)
        yield tab
    assert not faults
