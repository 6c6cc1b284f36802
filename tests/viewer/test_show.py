"""`svo.show` in a real JupyterLab, and outside a notebook."""

import json
import os
import secrets
import signal
import subprocess
import sys

import numpy as np
import pytest

import svo
from support.browser import drag, picture_of
from support.desktop import eventually
from support.models import needs_posix
from svo.viewer.window.app import WindowApp

CELLS = [
    "import svo, trimesh\n"
    "box = trimesh.creation.box((1, 0.1, 0.1))\n"
    "view = svo.show(box, eye=(0, 0, 3), size=(1, 300), sampling='full', mode='normal')\n"
    "view",
    "print('eye', *(round(x) for x in view.camera.eye))",
    "view.camera = svo.Camera((1, 1, 1), (0, 0, 0))",
    "import threading, time\nview.close()\ntime.sleep(0.5)\n"
    "print('threads', [each.name for each in threading.enumerate() if 'svo' in each.name])",
]


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook with those cells."""
    pytest.importorskip("jupyterlab"), pytest.importorskip("anywidget")
    nbformat, token = pytest.importorskip("nbformat"), secrets.token_hex()
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python"}
    nbformat.write(notebook, tmp_path / "a.ipynb")
    homes = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    flags = (
        "--no-browser --allow-root --ip=127.0.0.1 --port=0 --LabApp.news_url=None "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate "
        f"--LabApp.extension_manager=readonly --IdentityProvider.token={token}"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags.split()],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(homes, str(tmp_path / ".jupyter")),
    ) as server:
        try:
            note = tmp_path / f".jupyter/jpserver-{server.pid}.json"
            url = json.loads(eventually(lambda: note.exists() and note.read_text()))["url"]
            yield f"{url}lab/tree/a.ipynb?token={token}"
        finally:
            server.terminate()


def test_the_widget_in_jupyterlab(browser, lab):
    from playwright.sync_api import expect

    with browser.new_context(viewport={"width": 1300, "height": 1000}) as context:
        page = context.new_page()
        cells = page.locator(".jp-CodeCell")

        def run(number):
            cells.nth(number).locator(".cm-content").click()
            page.keyboard.press("Control+Enter")
            return cells.nth(number).locator(".jp-OutputArea")

        page.goto(lab)
        expect(page.get_by_text("| Idle")).to_be_visible()
        expect(run(0).locator("canvas[aria-busy=false]")).to_be_visible()
        assert picture_of(page)[150].tolist().count([128, 128, 255, 255]) > 50  # the front
        drag(page, (50, 100), (200, 100))
        page.keyboard.type("2b1")  # which would make a heading, and add a cell
        expect(page.get_by_label("mode", exact=True)).to_have_value("shaded")
        expect(run(1)).to_contain_text("eye -3 0 0")
        assert cells.count() == len(CELLS)

        run(2)
        trimesh, size = pytest.importorskip("trimesh"), picture_of(page).shape[1::-1]
        box, attributes = trimesh.creation.box((1, 0.1, 0.1)), "color,normal,contour"
        with svo.Renderer(svo.voxelize(box, depth=10, attributes=attributes), size) as renderer:
            expected = renderer.converge(svo.Camera((1, 1, 1), (0, 0, 0))).color
        eventually(lambda: np.array_equal(picture_of(page), expected))
        expect(run(3)).to_contain_text("threads []")


@needs_posix
def test_without_a_notebook_or_a_display_it_serves_a_browser(new_page, scene_path):
    code = f"import svo; svo.show(svo.open({str(scene_path)!r}), mode='normal'); print('back')"
    hidden = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, env=hidden, stdout=subprocess.PIPE, text=True) as process:
        try:
            (page := new_page()).goto(process.stdout.readline())
            assert page.get_by_label("mode").input_value() == "normal"
            process.send_signal(signal.SIGINT)
            assert process.stdout.read() == "back\n"
        finally:
            process.kill()


def test_with_a_display_it_opens_a_window_and_leaves_the_model_open(on_display, scene, monkeypatch):
    sizes, step = [], WindowApp.step

    def step_once(app):
        step(app)
        sizes.append(app.viewer.scene.shown.color.shape)
        app.window.request_close()

    monkeypatch.setattr(WindowApp, "step", step_once)
    assert svo.show(scene, size=(64, 48), eye=np.array([0, 0, 3]), incore="8M") is None
    assert sizes == [(48, 32, 4)] and scene.lookup([(0, 0, 0)])["occupied"].tolist() == [False]


def test_an_unknown_flag_is_named(scene):
    with pytest.raises(svo.SvoError, match=r"no flag 'shadow'; choose from .*shadows"):
        svo.show(scene, shadow=True)
