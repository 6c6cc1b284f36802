"""A real window under Xvfb, driven by real key and mouse events."""

import os
import shlex
import signal
import subprocess
import time
from unittest.mock import Mock

import numpy as np
import psutil
import pytest
from PIL import Image

import svo
from support.desktop import RunningViewer, eventually
from support.models import run_svo
from support.server import FileServer
from svo.cli.arguments import make_parser
from svo.cli.main import main
from svo.render.camera_path import CameraPath
from svo.viewer.events import Key
from svo.viewer.scene import Scene
from svo.viewer.viewer import Viewer
from svo.viewer.window.app import PANEL_WIDTH, WindowApp
from svo.viewer.window.window import Window

HOME = "--eye", 0, 0, 3, "--target", 0, 0, 0, "--size", "480x360"


@pytest.fixture
def viewer(display, scene_path, tmp_path):
    with RunningViewer(display, tmp_path, "view", scene_path, *HOME) as viewer:
        viewer.xdotool("key", "h")
        eventually(lambda: view_of(viewer).size == (480, 360))  # the picture has the panel's room
        yield viewer


def view_of(viewer):
    return make_parser().parse_args(shlex.split(viewer.answer_to("c"))[1:])


def assert_shows_what_render_saves(viewer):
    words = shlex.split(viewer.answer_to("c"))
    assert main([*words[1:], "-o", str(viewer.folder / "expected.png")]) == 0
    expected = np.asarray(Image.open(viewer.folder / "expected.png"))
    eventually(lambda: np.array_equal(viewer.screen()[:, -expected.shape[1] :], expected))
    return expected


def test_mouse_and_keys_move_the_camera_and_the_screen_follows(viewer):
    first = assert_shows_what_render_saves(viewer)
    viewer.xdotool("mousemove", 250, 170, "click", "--repeat", 2, "--delay", 20, 1)
    pivot = view_of(viewer).target
    assert np.linalg.norm(pivot) == pytest.approx(0.4, abs=0.02) and pivot[0] > 0 and pivot[1] > 0

    viewer.xdotool("mousemove", 100, 100, "mousedown", 1, "mousemove", 190, 130, "mouseup", 1)
    orbited = view_of(viewer)
    assert orbited.eye[0] < -1 and orbited.eye[1] > 0.3 and orbited.target == pivot
    assert_shows_what_render_saves(viewer)
    viewer.xdotool("mousemove", 240, 180, "click", 4)
    assert np.linalg.norm(view_of(viewer).eye) < np.linalg.norm(orbited.eye) - 0.3

    viewer.xdotool("key", "r", "keydown", "e")
    eventually(lambda: view_of(viewer).eye[1] > 0.05)
    viewer.xdotool("keyup", "e", "mousedown", 3, "mousemove", 260, 180, "mouseup", 3)
    flown = view_of(viewer)
    assert (flown.eye[0], flown.eye[2]) == (0, 3) and flown.target[0] > 0
    assert not np.array_equal(assert_shows_what_render_saves(viewer), first)
    viewer.xdotool("key", "r")
    eventually(lambda: np.array_equal(viewer.screen(), first))
    viewer.xdotool("key", "Escape")
    assert viewer.process.wait(30) == 0


def test_modes_detail_resizing_and_screenshots(viewer):
    for key, mode in (("3", "normal"), ("7", "error"), ("5", "level")):
        viewer.xdotool("key", key)
        assert view_of(viewer).mode == mode
    viewer.xdotool("key", "minus", "minus", "equal", "windowsize", viewer.window, 333, 251)
    eventually(lambda: view_of(viewer).size == (333, 251))
    assert view_of(viewer).detail == 0.5
    expected = assert_shows_what_render_saves(viewer)
    assert [viewer.answer_to("p") for _ in range(2)] == [
        "saved screenshot-001.png",
        "saved screenshot-002.png",
    ]
    assert np.array_equal(Image.open(viewer.folder / "screenshot-002.png"), expected)


def test_the_panel_follows_the_cursor_and_a_still_viewer_sleeps(viewer):
    assert_shows_what_render_saves(viewer)
    viewer.xdotool("key", "h")
    eventually(lambda: (viewer.screen()[8:170, 8:230] > 220).all(axis=2).sum() > 100)
    assert assert_shows_what_render_saves(viewer).shape == (360, 240, 3)
    before = viewer.screen()
    viewer.xdotool("mousemove", 360, 190)
    eventually(lambda: not np.array_equal(viewer.screen(), before))

    def rests():  # a viewer that kept drawing would never pass, on however slow a machine
        process = psutil.Process(viewer.process.pid)
        start = sum(process.cpu_times()[:2])
        time.sleep(1)
        return sum(process.cpu_times()[:2]) - start < 0.03

    eventually(rests)
    viewer.process.send_signal(signal.SIGINT)
    assert viewer.process.wait(30) == 130


def test_the_first_view_has_the_whole_model_beside_the_panel(display, scene_path, tmp_path):
    with RunningViewer(display, tmp_path, "view", scene_path, "--size", "640x600") as viewer:
        picture = assert_shows_what_render_saves(viewer)
    is_model = (picture != picture[0, 0]).any(axis=2)
    assert picture.shape[1] == 640 - PANEL_WIDTH and is_model.mean() > 0.05
    assert not is_model[:, [0, -1]].any()


def test_freezing_keeps_the_buffer_and_draws_the_frustum(viewer):
    def lines():
        return (viewer.screen() == (255, 217, 26)).all(axis=2).sum()

    viewer.xdotool("key", "7")
    assert_shows_what_render_saves(viewer)
    viewer.xdotool(
        "key", "f", "mousemove", 20, 100, "mousedown", 1, "mousemove", 300, 130, "mouseup", 1
    )
    assert view_of(viewer).eye[2] < -2
    # The far side was never loaded, so it shows in the colours of error, and stays so.
    eventually(lambda: lines() > 300 and (viewer.screen()[..., 0] > 100).sum() > lines() + 2000)
    viewer.xdotool("key", "f")
    assert assert_shows_what_render_saves(viewer)[..., 0].max() < 100


def test_recording_and_replay(viewer, display, scene_path):
    viewer.xdotool(
        "key",
        "t",
        "sleep",
        0.3,
        "mousemove",
        100,
        100,
        "mousedown",
        1,
        "mousemove",
        190,
        130,
        "mouseup",
        1,
    )
    last = view_of(viewer)
    assert viewer.answer_to("t") == "saved path-001.json"
    path = CameraPath.load(viewer.folder / "path-001.json")
    assert (path.cameras[0].eye, list(path.cameras[-1].eye)) == ((0, 0, 3), last.eye)
    viewer.__exit__()
    with RunningViewer(
        display, viewer.folder, "view", scene_path, "--size", "200x150", "--path", "path-001.json"
    ) as replay:
        eventually(lambda: view_of(replay).eye == last.eye)


def test_single_views_become_a_smooth_path(viewer):
    eyes = []
    for _ in range(3):
        viewer.xdotool("mousemove", 100, 100, "mousedown", 1, "mousemove", 150, 110, "mouseup", 1)
        eyes.append(view_of(viewer).eye)
        viewer.xdotool("key", "k")
    assert viewer.answer_to("t") == "saved path-001.json"
    path = CameraPath.load(viewer.folder / "path-001.json")
    assert path.smooth and path.times == [0, 2, 4]
    assert [list(camera.eye) for camera in path.cameras] == eyes and eyes[0] != eyes[1]


def test_dense_displays_and_minimising(on_display, scene, monkeypatch):
    glfw = pytest.importorskip("glfw")
    camera = svo.Camera((0, 0, 3), (0, 0, 0))
    with Window("dense", (800, 600)) as window, svo.Renderer(scene, (400, 300)) as renderer:
        monkeypatch.setattr(
            glfw, "get_window_size", lambda _: (400, 300)
        )  # X11 has no such displays
        app = WindowApp(window, state := Scene(scene, renderer, camera), None, None)
        app.viewer.panel.toggle()
        eventually(lambda: app.step() or state.frame.stats.converged)
        frame = state.frame
        assert frame.color.shape == (600, 800, 4)
        left, top = glfw.get_window_pos(window._handle)
        subprocess.run(["xdotool", "mousemove", str(left + 120), str(top + 80)], check=True)
        eventually(lambda: app.step() or app.viewer.gestures.cursor == (240, 160))
        monkeypatch.setattr(glfw, "get_framebuffer_size", lambda _: (0, 0))
        state.controls.orbit(0.1, 0)
        app.step()
        assert state.frame is frame


@pytest.mark.parametrize("change", [{"MESA_GL_VERSION_OVERRIDE": "2.1"}, {"DISPLAY": ":none"}])
def test_without_opengl_3_3(display, scene_path, change):
    environment = (
        {k: v for k, v in os.environ.items() if k != "WAYLAND_DISPLAY"}
        | {"DISPLAY": display}
        | change
    )
    result = run_svo("view", scene_path, env=environment)
    assert (
        result.returncode == 1
        and result.stderr.startswith("svo: error: cannot open a window")
        and "svo render" in result.stderr
    )


def test_the_demo_builds_saves_a_picture_and_opens_the_viewer(display, tmp_path):
    with RunningViewer(display, tmp_path, "demo", "-o", "here") as viewer:
        picture = np.asarray(Image.open(tmp_path / "here/island.png")).astype(int)
        red, green, blue = picture.transpose(2, 0, 1)
        assert (green > blue + 40).mean() > 0.1 and (blue > red + 60).mean() > 0.1  # grass and sea
        viewer.xdotool("key", "Escape")
        assert viewer.process.wait(60) == 0


def test_a_stall_does_not_make_the_camera_leap(scene, monkeypatch):
    with svo.Renderer(scene, (64, 64)) as renderer:
        state, steps = Scene(scene, renderer, svo.Camera((0, 0, 3), (0, 0, 0))), []
        viewer = Viewer(state, Mock(), None, None)
        viewer.handle([Key("w", "w", True)])
        viewer.draw()
        monkeypatch.setattr(viewer.gestures, "advance", lambda seconds, _: steps.append(seconds))
        time.sleep(0.5)
        viewer.handle([])
    assert steps == [0.25]


def test_the_printed_command_keeps_the_lens_and_no_secret_is_shown(display, scene_path, tmp_path):
    with (
        FileServer(scene_path.read_bytes(), "/a.svo?sig=SECRET") as server,
        RunningViewer(display, tmp_path, "view", server.url, *HOME, "--fov", 30) as viewer,
    ):
        command = viewer.answer_to("c")
        search = ["xdotool", "search", "--name", "svo", "getwindowname"]
        title = subprocess.check_output(search, env=os.environ | {"DISPLAY": display}, text=True)
    assert make_parser().parse_args(shlex.split(command, comments=True)[1:]).fov == 30
    assert title.strip() == f"{server.origin}/a.svo - svo" and "SECRET" not in command


def test_a_window_that_is_wider_than_any_picture(scene):
    with svo.Renderer(scene, (8, 8)) as renderer:
        state = Scene(scene, renderer, svo.Camera((0, 0, 3), (0, 0, 0)))
        state.resize((17_000, 4))
        state.render()
    assert state.shown.color.shape == (4, 16_384, 4)
