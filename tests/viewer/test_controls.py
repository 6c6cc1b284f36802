"""The viewer's controls and gestures, without a window."""

import math

import numpy as np
import pytest

import svo
from support.reference import camera_rays
from svo.render.camera_path import CameraPath
from svo.viewer.controls import Controls
from svo.viewer.events import Button, Cursor, Key, Wheel
from svo.viewer.gestures import Gestures
from svo.viewer.picking import DepthImage, frustum_lines

BOUNDS, SIZE = np.array([(-1, -1, -1), (1, 1, 1.0)]), (200, 100)
FRONT = svo.Camera((0, 0, 4), (0, 0, 0))


def wall(camera):
    """What a camera sees of the plane z = 1."""
    return DepthImage(
        camera, ((1 - camera.eye[2]) / camera_rays(camera, SIZE)[..., 2]).astype(np.float32)
    )


def play(*events, home=FRONT):
    gestures = Gestures(Controls(home, 0.001, BOUNDS))
    for event in events:
        gestures.handle(event, wall(gestures.controls.camera))
    return gestures


def drag(button, start, end, shift=False):
    return (
        Cursor(*start),
        Button(button, True, shift, 0),
        Cursor(*end),
        Button(button, False, shift, 0),
    )


def test_orbiting_turns_about_the_pivot_and_the_up_axis():
    camera = play(*drag("left", (50, 50), (100, 50)), Cursor(0, 0)).controls.camera
    assert np.allclose(camera.eye, (-4, 0, 0)) and camera.target == (0, 0, 0)
    upright = play(
        *drag("left", (50, 50), (100, 75)), home=svo.Camera((0, -4, 0), (0, 0, 0), (0, 0, 1))
    ).controls.camera
    assert np.allclose(upright.eye, (-(8**0.5), 0, 8**0.5)) and upright.up == (0, 0, 1)


def test_the_view_never_flips_over_a_pole():
    camera = play(*drag("left", (0, 0), (0, 900))).controls.camera
    assert camera.eye[1] == pytest.approx(4, abs=1e-3) and camera.eye[2] > 0


def test_a_trembling_click_leaves_a_view_from_above_as_it_is():
    above = svo.Camera((0, 0, 4), (0, 0, 0), (0, 0, 1), ortho=3)
    gestures = Gestures(Controls(above, 0.001, BOUNDS))
    for event in drag("left", (50, 50), (51, 52)):
        gestures.handle(event, wall(FRONT))
    assert gestures.controls.camera == above


def test_looking_keeps_the_eye():
    camera = play(*drag("right", (50, 50), (70, 40))).controls.camera
    assert camera.eye == FRONT.eye and camera.target[0] > 0 and camera.target[1] > 0


@pytest.mark.parametrize(("button", "shift"), [("middle", False), ("left", True)])
def test_panning_keeps_the_grabbed_point_under_the_cursor(button, shift):
    camera = play(*drag(button, (30, 20), (120, 70), shift)).controls.camera
    assert np.allclose(wall(camera).surface(120, 70), wall(FRONT).surface(30, 20), atol=1e-5)


def test_the_wheel_goes_to_single_voxels_under_the_cursor_and_back():
    point = wall(FRONT).surface(150, 30)
    near = play(Cursor(150, 30), *[Wheel(1)] * 30).controls.camera
    assert (
        np.allclose(wall(near).surface(150, 30), point, atol=1e-5)
        and math.dist(near.eye, point) < 0.005
    )
    assert np.allclose(
        play(Cursor(150, 30), *[Wheel(1)] * 30, *[Wheel(-1)] * 30).controls.camera.eye,
        FRONT.eye,
        atol=1e-3,
    )


@pytest.mark.parametrize(("pause", "moves"), [(0.2, True), (0.9, False)])
def test_a_double_click_sets_the_pivot(pause, moves):
    clicks = [
        Button("left", down, False, time) for time in (1, 1 + pause) for down in (True, False)
    ]
    controls = play(Cursor(150, 30), *clicks).controls
    assert np.allclose(controls.camera.target, wall(FRONT).surface(150, 30) if moves else (0, 0, 0))
    controls.reset()
    assert controls.camera == FRONT


def fly(keys, steps, home=FRONT):
    gestures = play(*(Key(key, key, True) for key in keys), home=home)
    for _ in range(steps):
        gestures.advance(
            1 / steps, DepthImage(home, np.full((1, 1), gestures.controls.camera.eye[2] - 1))
        )
    return np.subtract(gestures.controls.camera.eye, home.eye)


@pytest.mark.parametrize("keys", ["w", "s", "a", "e", "wd", ["w", "shift"]])
def test_flight_does_not_depend_on_the_frame_rate(keys):
    assert np.allclose(fly(keys, 5), fly(keys, 240)) and fly(keys, 5).any()


def test_flight_directions_speed_and_boost():
    assert [np.sign(fly(key, 9)).tolist() for key in "wsadqe"] == [
        [0, 0, -1],
        [0, 0, 1],
        [-1, 0, 0],
        [1, 0, 0],
        [0, -1, 0],
        [0, 1, 0],
    ]
    assert not fly("ws", 9).any()
    assert fly("d", 9)[0] / fly("d", 9, svo.Camera((0, 0, 1.03), (0, 0, 0)))[0] == pytest.approx(
        100
    )
    assert fly(["d", "shift"], 9)[0] == pytest.approx(4 * fly("d", 9)[0])


def test_the_frozen_frustum_frames_its_own_view():
    lines = frustum_lines(FRONT, SIZE, BOUNDS, FRONT, SIZE)
    assert len(lines) == 8 and np.allclose(np.abs(lines[1::2] / SIZE - 0.5), 0.5)
    inside = svo.Camera((0, 0, 1), (0, 0, 0))  # 2 before the far plane, which is 5 from that eye
    near, far = frustum_lines(FRONT, SIZE, BOUNDS, inside, SIZE)[0] / SIZE - 0.5
    assert np.allclose(far, (-1.25, 1.25)) and near[0] < -100 and near[1] > 100


@pytest.mark.parametrize("frames", [10, 300])
def test_three_seconds_take_one_from_a_wall_across_the_room(frames):
    room = np.array([(-6, -1, 0), (6, 2, 12.0)])
    controls = Controls(svo.Camera((0, 0, 0.006), (0, 0, 0)), 12 / 4096, room)
    controls.fly((0, 0, -1), 0.1, 0.006, False)
    assert controls.camera.eye[2] < 0.012  # a tap is still a small step
    for _ in range(frames):
        controls.fly((0, 0, -1), 2.9 / frames, controls.camera.eye[2], False)
    assert 6 < controls.camera.eye[2] < 12


def test_a_path_is_saved_exactly_and_rests_take_two_keys(tmp_path):
    far, path = svo.Camera((5e6 + 0.1, 1 / 3, 4), (0, 0, 0), fov=65), CameraPath()
    for time, camera in enumerate([FRONT] * 5 + [far]):
        path.append(time, camera)
    path.save(tmp_path / "a.json")
    loaded = CameraPath.load(tmp_path / "a.json")
    assert loaded == path and path.times == [0, 4, 5]
    assert (loaded.at(2), loaded.at(4.5).fov, loaded.at(99)) == (FRONT, 55, far)
