"""The page of `svo view --web` in a real browser, with real mouse, key and touch events."""

import json
import shlex
import signal
import time

import numpy as np
import psutil
import pytest
from PIL import Image

import svo
from support.browser import drag, picture_of, served
from support.desktop import eventually
from support.models import needs_posix
from support.surveys import sheet, write_las
from svo.cli.arguments import make_parser
from svo.cli.main import main

expect = pytest.importorskip("playwright.sync_api").expect

HOME = "--eye", 0, 0, 3, "--target", 0, 0, 0


@pytest.fixture
def server(scene_path, tmp_path):
    (tmp_path / "server").mkdir()
    with served(scene_path, *HOME, folder=tmp_path / "server") as process:
        yield process
    assert not any((tmp_path / "server").iterdir())


def at_rest(page):
    page.wait_for_selector("canvas[aria-busy=false]")
    return page


def opened(page, server):
    page.goto(server.address)
    return at_rest(page)


def command_of(page):
    message = page.get_by_role("status", include_hidden=True).last
    message.evaluate("message => message.textContent = ''")
    page.locator(".svo-stage").press("c")
    expect(message).to_contain_text("svo render")
    return shlex.split(message.text_content())[1:]


def view_of(page):
    return make_parser().parse_args(command_of(page))


def assert_shows_what_render_saves(page, folder):
    assert main([*command_of(page), "-o", str(folder / "expected.png")]) == 0
    expected = np.asarray(Image.open(folder / "expected.png").convert("RGBA"))
    eventually(lambda: np.array_equal(picture_of(page), expected))
    return expected


def test_mouse_and_keys_move_the_camera_and_the_picture_ends_exact(new_page, server, tmp_path):
    page, requests = new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    first = picture_of(opened(page, server))
    assert first.shape == (600, 480, 4)
    drag(page, (100, 100), (400, 100))
    assert view_of(page).eye == pytest.approx([-3, 0, 0], abs=1e-9)
    expected = assert_shows_what_render_saves(page, tmp_path)
    on_screen = page.screenshot(path=tmp_path / "screen.png") and Image.open(
        tmp_path / "screen.png"
    )
    assert np.array_equal(np.asarray(on_screen)[50:500, 320:, :3], expected[50:500, :, :3])

    page.keyboard.press("r")
    page.mouse.dblclick(570, 290)
    assert np.linalg.norm(view_of(page).target) == pytest.approx(0.4, abs=0.02)
    page.mouse.wheel(0, -100)
    eventually(lambda: view_of(page).eye[2] < 2.6)
    page.keyboard.press("r")
    page.keyboard.down("e")
    eventually(lambda: view_of(page).eye[1] > 0.05)
    page.keyboard.up("e")
    drag(page, (100, 100), (130, 100), "right")
    page.keyboard.press("3")
    flown = view_of(page)
    assert flown.eye[::2] == [0, 3] and flown.target[0] > 0 and flown.mode == "normal"
    assert len(requests) == 3 and all(url.startswith(server.address) for url in requests)


@needs_posix
def test_it_follows_the_window_goes_on_after_a_reload_and_sleeps(new_page, server, tmp_path):
    page = opened(new_page(700, 200, device_scale_factor=2), server)
    assert picture_of(page).shape == (400, 760, 4)
    drag(page, (50, 50), (150, 50))
    page.keyboard.press("h")
    page.set_viewport_size({"width": 301, "height": 203})
    eventually(lambda: picture_of(page).shape == (406, 602, 4))
    page.reload()
    assert view_of(at_rest(page)).eye == pytest.approx([-3, 0, 0], abs=1e-9)
    assert_shows_what_render_saves(page, tmp_path)

    def rests():  # a viewer that kept drawing would never pass, on however slow a machine
        start = sum(psutil.Process(server.pid).cpu_times()[:2])
        time.sleep(1)
        return sum(psutil.Process(server.pid).cpu_times()[:2]) - start < 0.03

    eventually(rests)
    server.send_signal(signal.SIGINT)
    assert server.wait(30) == 130 and "Traceback" not in server.stderr.read()
    expect(page.locator(".svo-message")).to_contain_text("connection is closed")


def test_a_second_tab_shares_the_view_and_leaves_no_key_held(new_page, server, tmp_path):
    first, second = opened(new_page(), server), opened(new_page(700, 300), server)
    drag(second, (50, 50), (200, 50))
    expected = assert_shows_what_render_saves(second, tmp_path)
    eventually(lambda: np.array_equal(picture_of(first), expected))
    second.keyboard.down("e")
    eventually(lambda: view_of(first).eye[1] > 0.05)
    second.close()
    eventually(lambda: view_of(first).eye == view_of(first).eye)
    assert assert_shows_what_render_saves(first, tmp_path).shape == (600, 480, 4)


def test_one_finger_orbits_and_two_zoom(new_page, server):
    page = opened(new_page(400, 600, has_touch=True), server)
    device, height = page.context.new_cdp_session(page), len(picture_of(page))

    def touch(start, end):
        for kind, places in (("touchStart", start), ("touchMove", end), ("touchEnd", [])):
            points = [{"x": x, "y": height / 2, "id": k} for k, x in enumerate(places)]
            device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch([50], [50 + height / 2])
    assert view_of(page).eye == pytest.approx([-3, 0, 0], abs=0.01)
    page.get_by_role("button", name="reset").tap()
    touch([150, 250], [100, 300])
    assert view_of(page).eye == pytest.approx([0, 0, 0.4 + 2.6 / 2], abs=0.1)


def test_the_panel_changes_the_picture_and_saves_only_in_the_browser(new_page, server, tmp_path):
    page = opened(new_page(800, 900), server)
    page.get_by_label("mode").select_option("elevation")
    page.get_by_label("range").first.fill("-0.25")
    page.keyboard.press("Enter")
    page.get_by_label("edges").click()
    page.get_by_label("x", exact=True).first.click()
    page.get_by_label("altitude").press("End")
    page.get_by_label("detail").press("Home")
    page.get_by_role("button", name="top").click()
    view = view_of(page)
    assert (view.mode, view.range[0], view.edges, view.detail) == ("elevation", -0.25, True, 1 / 64)
    assert abs(view.clip[0]) < 0.1 and view.sun[1] > 20 and view.ortho and view.eye[1] > 1
    expect(page.locator(".svo-stage text")).to_have_text("0.2")  # the scale
    page.get_by_text("Times").click()
    expect(page.locator(".svo-plot")).to_contain_text("raycast")

    expected = assert_shows_what_render_saves(page, tmp_path)
    with page.expect_download() as shot:
        page.get_by_role("button", name="screenshot").click()
    assert np.array_equal(Image.open(shot.value.path()), expected[..., :3])
    with page.expect_download() as flight:
        page.keyboard.type("trt")
    keys = json.loads(flight.value.path().read_text())["keys"]
    assert flight.value.suggested_filename == "path.json" and keys[-1]["eye"] == [0, 0, 3]


def test_a_survey_is_viewed_measured_and_its_classes_switched(new_page, tmp_path, own_models):
    points = sheet(100, (500_000, 4_000_000, 50), (0.2, 0.2, 0.05))
    classes = np.where(points[:, 0] < 500_010, 2, 6)
    path = write_las(tmp_path / "a.las", points, "EPSG:32610", classification=classes)
    camera = "--eye", 500_010, 4_000_010, 90, "--target", 500_010, 4_000_010, 0, "--ortho", 30
    with served(path, *camera, "--mode", "classification") as server:
        page = opened(new_page(), server)
        page.get_by_label("ruler").click()
        for y in (250, 350):
            page.mouse.click(500, y)
        offset = page.locator(".svo-row", has_text="offset").locator("span").last
        assert [*map(float, offset.text_content().split())][:2] == pytest.approx([0, -5], abs=0.01)
        expect(page.locator(".svo-stage circle")).to_have_count(2)
        page.get_by_role("button", name="6 building").click()
        expect(page.get_by_role("button", name="6 building")).to_contain_text("hidden")
        picture = assert_shows_what_render_saves(page, tmp_path)
    assert (picture[300, 300] == picture[0, 0]).all() and (picture[300, 180] != picture[0, 0]).any()


def test_names_from_files_stay_text(new_page, tmp_path):
    nrrd, markup = pytest.importorskip("nrrd"), "<img src=x onerror=alert(1)><b>"
    labels = np.pad(np.ones((4, 4, 4), np.uint8), 2)
    header = {"Segment0_Name": markup, "Segment0_LabelValue": "1"}
    nrrd.write(str(tmp_path / "a.seg.nrrd"), labels, header)
    path = tmp_path / "a&amp;b.svo"
    svo.build(tmp_path / "a.seg.nrrd", path, depth=4, attributes="color,label")
    with served(path, "--mode", "label") as server:
        page = opened(new_page(), server)
        expect(page.locator(".svo-codes")).to_contain_text(markup)
        assert page.locator("img, b").count() == 0 and page.title() == f"{path} - svo"
