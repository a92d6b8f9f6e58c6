import html
import os
import re
import shutil

import pytest

from marls_agents import write_report

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def _missing(reason):
    (pytest.fail if os.environ.get("MARLS_REQUIRE_BROWSER") else pytest.skip)(f"no browser test: {reason}")


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _missing("playwright is not installed (pip install playwright)")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        _missing("chromium is not on PATH (install the system package)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture(scope="module")
def tab(browser):
    """One tab serves a whole module, since each new one starts a process."""
    return browser.new_page()


@pytest.fixture
def visit(tab):
    """Opens a file. The test fails if any page logs, throws, opens a dialog or asks for anything."""
    complaints, opened = [], []

    def requested(request):
        if request.url not in opened:
            complaints.append(f"requested {request.url}")

    listeners = {
        "request": requested,
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(error.stack),
        "dialog": lambda dialog: complaints.append(dialog.message) or dialog.dismiss(),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_file(path, width=1200):
        opened.append(path.as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(path.as_uri())
        tab.wait_for_selector("body[data-ready]")
        return tab

    yield open_file
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []


@pytest.fixture
def headline(tmp_path):
    def written(made):
        write_report(made, tmp_path / "report.html")
        heading = re.search("<h1>(.*)</h1>", (tmp_path / "report.html").read_text(encoding="utf-8"))[1]
        return html.unescape(re.sub("<.*?>", "", heading))

    return written
