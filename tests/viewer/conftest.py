import contextlib
import shutil

import pytest

from support.browser import chromium
from support.desktop import PATIENCE, missing_tools, virtual_screen


@pytest.fixture(scope="module")
def display():
    if missing := missing_tools():
        pytest.skip(f"needs {' and '.join(missing)}")
    with virtual_screen() as name:
        yield name


@pytest.fixture
def on_display(display, monkeypatch):
    """Lets this process open windows."""
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    pytest.importorskip("aiohttp")
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_page(browser):
    """Call it with the settings of a browser's context. An error in a page fails the test."""
    errors = []
    with contextlib.ExitStack() as contexts:

        def make(width=800, height=600, **settings):
            context = browser.new_context(viewport={"width": width, "height": height}, **settings)
            page = contexts.enter_context(context).new_page()
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", errors.append)
            return page

        yield make
    assert not errors
