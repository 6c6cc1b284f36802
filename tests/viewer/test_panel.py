"""The panel in a real window, driven by real mouse and key events."""

import shlex
import subprocess
from argparse import Namespace

import numpy as np
import pytest
from slimgui import imgui

import svo
from support.desktop import eventually
from support.surveys import sheet, write_las
from svo.cli.arguments import make_parser
from svo.cli.main import main
from svo.cli.picture import Picture
from svo.viewer.measuring import height_marks
from svo.viewer.scene import Scene
from svo.viewer.window.app import PANEL_WIDTH, WindowApp
from svo.viewer.window.window import Window

SIZE = 800, 760  # of the picture
WINDOW = PANEL_WIDTH + SIZE[0], SIZE[1]
FRONT = svo.Camera((0, 0, 3), (0, 0, 0))
WIDGETS = "begin_combo selectable checkbox button collapsing_header tree_node input_double"
SLIDERS = "slider_float slider_float2 drag_float2"


class Hands:
    """Finds widgets by their labels, and works them through the display server."""

    def __init__(self, viewer, monkeypatch):
        self.viewer, self.scene, self.boxes, self.texts = viewer, viewer.viewer.scene, {}, set()
        for name in [*WIDGETS.split(), *SLIDERS.split()]:
            monkeypatch.setattr(imgui, name, self._noting(getattr(imgui, name)))
        text = imgui.text
        monkeypatch.setattr(imgui, "text", lambda shown: self.texts.add(shown) or text(shown))
        window = viewer.window._glfw.get_window_pos(viewer.window._handle)
        self.corner = np.add(window, (PANEL_WIDTH, 0))  # of the picture
        self.until(lambda: "mode" in self.boxes and len(self.scene.history) > 2)

    def _noting(self, widget):
        def note(label, *arguments, **keywords):
            left, top = imgui.get_cursor_screen_pos()
            self.boxes[label] = left, top + 7, imgui.calc_item_width()
            return widget(label, *arguments, **keywords)

        return note

    def until(self, condition):
        eventually(lambda: self.viewer.step() or condition())

    def do(self, *words):
        subprocess.run(["xdotool", *map(str, words)], check=True)

    def click_at(self, x, y):
        self.do("mousemove", *(self.corner + np.rint([x, y])).astype(int), "click", 1)

    def click(self, label, share=0.05):
        self.until(lambda: label in self.boxes)
        left, y, width = self.boxes[label]
        self.click_at(left - PANEL_WIDTH + share * width, y)


@pytest.fixture
def hands(on_display, scene, monkeypatch):
    with Window("panel", WINDOW) as window, svo.Renderer(scene, SIZE) as renderer:
        renderer.detail = 0.25
        viewer = WindowApp(window, Scene(scene, renderer, FRONT), None, None)
        yield Hands(viewer, monkeypatch)
        viewer.close()


def test_the_widgets_change_the_picture_and_not_the_camera(hands, scene):
    renderer = hands.scene.renderer
    hands.click("mode")
    hands.click("elevation")
    hands.until(lambda: renderer.mode == "elevation" and "range" in hands.boxes)
    hands.click("shadows")
    hands.until(lambda: renderer.shadows)
    hands.click("edges")
    hands.until(lambda: renderer.edges)
    hands.click("altitude", 0.99)
    hands.until(lambda: renderer.sun)
    hands.click("x", 0.25)
    hands.until(lambda: renderer.clip)
    hands.click("detail", 0.01)
    hands.until(lambda: renderer.detail < 0.02)
    hands.click("frame time", 0.5)
    hands.until(lambda: hands.scene.target_ms)
    assert renderer.sun[1] > 20 and abs(renderer.clip[0]) < 0.1 and 90 < hands.scene.target_ms < 110
    assert hands.scene.controls.camera == FRONT

    flags = Namespace(inputs=["a.svo"], sampling="full", incore=None, device=None)
    command = Picture(flags, scene, SIZE, FRONT, None).render_command(FRONT, renderer)
    again = make_parser().parse_args(shlex.split(command)[1:])
    assert again.shadows and again.edges
    assert (tuple(again.sun), tuple(again.clip)) == (renderer.sun, renderer.clip)

    hands.click("Times")
    hands.until(lambda: any(text.startswith("raycast") for text in hands.texts))


def test_a_side_view_and_measuring_in_it(hands, scene):
    controls, ruler = hands.scene.controls, hands.scene.ruler
    hands.click("top")
    hands.until(lambda: controls.camera.ortho)
    assert controls.camera.eye[1] > 1 and controls.camera.eye[::2] == controls.camera.target[::2]
    hands.click("ruler")
    hands.until(lambda: ruler.is_on and hands.scene.is_current)
    hands.click_at(400, 380)
    hands.click_at(460, 380)
    hands.until(lambda: len(ruler.marks) == 2)
    assert [np.linalg.norm(mark.point) for mark in ruler.marks] == pytest.approx(
        [0.4] * 2, abs=0.02
    )
    assert ruler.offset[0] == pytest.approx(60 / SIZE[1] * controls.camera.ortho)
    color = np.array(ruler.marks[0].attributes["color"].split(), int)
    assert np.abs(color - (127, 177, 127)).max() < 4
    hands.until(lambda: f"{np.linalg.norm(ruler.offset):.4f}" in hands.texts)

    hands.click_at(460, 320)
    hands.until(lambda: len(ruler.marks) == 3)
    step, (a, b, c) = ruler.offset[0], (mark.point for mark in ruler.marks)
    length, rise, area, plan_area = ruler.measures
    assert length == pytest.approx(np.linalg.norm(b - a) + np.linalg.norm(c - b))
    assert (
        rise == pytest.approx(c[1] - a[1])
        and plan_area == pytest.approx(step**2 / 2)
        and area > plan_area
    )
    hands.until(lambda: f"{plan_area:.4f}" in hands.texts)
    hands.click("undo")
    hands.until(lambda: len(ruler.marks) == 2)

    hands.do("mousemove", *np.add(hands.corner, (460, 380)))
    before = hands.scene.depths.surface(460, 380)
    hands.do("click", 4)
    height = controls.camera.ortho
    hands.until(lambda: controls.camera.ortho < height and hands.scene.is_current)
    assert hands.scene.depths.surface(460, 380)[::2] == pytest.approx(before[::2])
    hands.click("orthographic")
    hands.until(lambda: controls.camera.ortho is None)


@pytest.fixture
def surveying(on_display, tmp_path, monkeypatch):
    """Hands on a ramp, seen from above, that is ground in its western half and else a building."""
    points = sheet(100, (500_000, 4_000_000, 50), (0.2, 0.2, 0.05))
    classes = np.where(points[:, 0] < 500_010, 2, 6)
    path = write_las(tmp_path / "a.las", points, "EPSG:32610", classification=classes)
    model = svo.voxelize(path, keep_points=True, depth=9)
    camera = svo.Camera((500_004, 4_000_010, 90), (500_004, 4_000_010, 0), ortho=38)
    with (
        Window("survey", WINDOW) as window,
        svo.Renderer(model, SIZE, mode="classification") as renderer,
    ):
        viewer = WindowApp(window, Scene(model, renderer, camera), None, None)
        yield Hands(viewer, monkeypatch)
        viewer.close()


def type_in(hands, label, number):
    hands.click(label)
    hands.until(lambda: imgui.get_io().want_text_input)
    hands.do("type", number)
    hands.do("key", "Return")


def test_classes_are_switched_and_the_box_is_typed(surveying):
    hands, scene = surveying, surveying.scene
    hands.until(lambda: {"2 ground", "6 building"} <= hands.texts)
    hands.click("##code 6")
    hands.until(lambda: scene.renderer.hide == (6,) and scene.is_current)
    assert scene.depths.surface(600, 380) is None and scene.depths.surface(400, 380) is not None
    flags = Namespace(inputs=["a.svo"], sampling="full", incore=None, device=None)
    scene.renderer.point_size, scene.renderer.far = 0, 70
    command = Picture(flags, None, SIZE, FRONT, None).render_command(FRONT, scene.renderer)
    again = make_parser().parse_args(shlex.split(command)[1:])
    assert (again.hide, again.point_size, again.far) == ("6", 0, 70)
    hands.click("##code 6")
    hands.until(lambda: scene.renderer.hide is None)

    hands.click("Clip in world coordinates")
    type_in(hands, "##y from, to 0", "4000003.125")
    hands.until(lambda: scene.renderer.clip)
    assert scene.renderer.clip[:2] == (500_000, 4_000_003.125)


def test_two_clicks_and_a_width_give_a_profile(surveying):
    hands, scene = surveying, surveying.scene
    before = scene.controls.camera
    hands.click("profile")
    hands.until(lambda: scene.profile.is_on and scene.is_current)
    hands.click_at(400, 480)
    hands.click_at(640, 300)
    type_in(hands, "##width m 0", "2")
    hands.until(lambda: scene.renderer.far == 2 and scene.is_current)
    points = scene.frame.points().reshape(-1, 3) - (500_004, 4_000_005, 0)
    aside = points[np.isfinite(points[:, 0])] @ (-0.6, 0.8, 0)
    assert (aside.min(), aside.max()) == pytest.approx((-1, 1), abs=0.1)
    for height, share in height_marks(scene.controls.camera, "z"):
        origin, _ = scene.depths.ray(scene.controls.camera, 0, share * SIZE[1])
        assert origin[2] == pytest.approx(height, abs=0.03) and height % 2 == 0

    hands.click("ruler")
    hands.until(lambda: scene.ruler.is_on)
    hands.click_at(600, np.flatnonzero(np.isfinite(scene.frame.depth[:, 600])).mean())
    hands.until(lambda: scene.ruler.marks)
    assert scene.ruler.marks[0].attributes["classification"] == "6"
    hands.click("profile")
    hands.until(lambda: scene.controls.camera == before and scene.renderer.far is None)


def test_a_frame_is_shown_while_the_next_is_drawn_unless_it_is_final(
    on_display, scene, monkeypatch
):
    monkeypatch.setenv("SVO_TRAVERSAL", "ray")
    with Window("overlap", (64, 64)) as window, svo.Renderer(scene, (64, 64)) as renderer:
        app = WindowApp(window, state := Scene(scene, renderer, FRONT), None, None)
        app.step()
        first = state.frame
        app.step()
        assert state.shown is first and callable(vars(state.frame)["color"])
        eventually(lambda: app.step() or state.is_current)
        assert np.array_equal(state.shown.color, renderer.converge(FRONT).color)


def test_dropped_files_open_and_a_bad_one_is_named(
    on_display, scene_path, build, own_models, monkeypatch, capfd
):
    """xdotool cannot drag between programs, so this calls what glfw would call."""
    build(np.eye(3), depth=3)
    mesh = build.write("a.obj", "v 0 0 0\nv 1 0 0\nv 0 0.01 0\nf 1 2 3\n")
    drops = [build.write("bad.ply", "ply\nnonsense"), build.path, mesh]
    callbacks, seen, step = [], {}, WindowApp.step

    def drop_and_step(app):
        notice = app.viewer.panel.notice.split(",")[0]
        seen[app.viewer.scene.description.grid.depth, notice] = None
        if not notice.startswith("building"):
            callbacks[0](None, [str(drops.pop(0))]) if drops else app.window.request_close()
        return step(app)

    monkeypatch.setattr("glfw.set_drop_callback", lambda _, callback: callbacks.append(callback))
    monkeypatch.setattr(WindowApp, "step", drop_and_step)
    flags = "--size 64x64 --clip 0 0 0 1 1 1"
    assert main(["view", str(scene_path), *flags.split()]) == 0
    assert list(seen) == [
        (8, ""),
        (8, "building bad.ply"),
        (8, "bad.ply was not built; see the terminal"),
        (3, ""),
        (3, "building a.obj"),
        (10, ""),
    ]
    errors = capfd.readouterr().err
    assert "error: " in errors and "bad.ply" in errors and "svo build" in errors
