import pytest

from support.desktop import missing_tools, virtual_screen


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
