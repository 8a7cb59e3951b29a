"""A page in Chromium."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def page_of(path):
    """It fails if the page throws, or asks for anything else."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=browser).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda own: own.url.startswith("http") and faults.append(own.url))
        page.goto(path.as_uri())
        yield page
        assert not faults
