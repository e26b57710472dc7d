import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not program:
        pytest.skip("install Chromium to test the report")
    driver = pytest.importorskip("playwright.sync_api", reason="the report's tests need Playwright")
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
