"""The system's Chromium, driven by Playwright."""

import contextlib
import shutil
from collections.abc import Iterator
from typing import TYPE_CHECKING

import psutil

from rtspindle.errors import InputError

if TYPE_CHECKING:
    from playwright.sync_api import Browser

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def chromium() -> Iterator["Browser"]:
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        raise InputError("This needs a browser: pip install playwright, and install Chromium.") from None
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=CHROMIUM)
        except Error:
            raise InputError("This needs Chromium: playwright install chromium.") from None
        with contextlib.closing(browser):
            yield browser


def processes(browser: "Browser", kind: str | None = None) -> list[psutil.Process]:
    """This browser's processes: all, or those of one kind, such as "renderer"."""
    listed = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return [psutil.Process(each["id"]) for each in listed if kind in (None, each["type"])]
