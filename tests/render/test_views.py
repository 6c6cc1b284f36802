"""Orthographic and calibrated cameras, the clip box, and the options that colour a picture."""

import pickle

import numpy as np
import pytest
from PIL import Image

import svo
from support.models import UNIT_CELLS
from support.reference import assert_shows, camera_rays, parallel_rays
from svo.cli.main import main
from svo.render.camera_path import CameraPath
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels

SIZE = 90, 70
HOME = svo.Camera((0.3, 0.5, 2.4), (0, 0, 0))


@pytest.fixture(scope="module")
def dust():
    random = np.random.default_rng(0)
    points = np.hstack([random.uniform(0, 16, (500, 3)), random.integers(0, 256, (500, 3))])
    return svo.voxelize(points, depth=4, treelet_size="1K", **UNIT_CELLS)


def drawn(model, camera, size=SIZE, **options):
    with svo.Renderer(model, size, **options) as renderer:
        return renderer.converge(camera)


@pytest.mark.parametrize(
    ("eye", "height", "level"),
    [
        ((31, 24, 40), 25, 4),
        ((8.1, 8.2, 30), 17, 4),
        ((5.2, 9.1, 7.3), 9, 4),
        ((-20, 3, 9), 150, 3),
        ((-20, 3, 9), 600, 1),
    ],
)
def test_an_orthographic_view_against_brute_force(dust, traversal, eye, height, level):
    camera = svo.Camera(eye, (8.1, 8.2, 8), ortho=height)
    frame = drawn(dust, camera, mode="color")
    assert_shows(frame, dust.voxels(level), *parallel_rays(camera, SIZE))


@pytest.mark.parametrize("ortho", [None, 22])
def test_the_clip_box_against_brute_force(dust, traversal, ortho):
    camera, box = svo.Camera((25, 21, 30), (8, 8, 8), ortho=ortho), (2.5, -np.inf, 3, 11, 9.2, 13)
    rays = parallel_rays(camera, SIZE) if ortho else (camera.eye, camera_rays(camera, SIZE))
    assert_shows(drawn(dust, camera, mode="color", clip=box), dust.voxels(region=box), *rays)


def test_what_is_cut_away_is_not_loaded(scene):
    whole, part = (
        drawn(scene, HOME, (400, 400), clip=box) for box in (None, (0.6, -1, -1, 1, 1, 1))
    )
    assert (
        np.nanmin(part.points()[..., 0]) > 0.59 and part.stats.resident < 0.4 * whole.stats.resident
    )


def test_a_calibrated_camera_puts_points_where_opencv_does(scene, traversal):
    intrinsics = np.array([(110, 4, 30.5), (0, 95, 44), (0, 0, 1)])
    pose = np.array([(0.8, 0, -0.6, 1.5), (0, -1, 0, 0.1), (-0.6, 0, -0.8, 2), (0, 0, 0, 1)])
    points = drawn(scene, svo.Camera.from_matrices(intrinsics, pose, SIZE)).points()
    rows, columns = np.nonzero(np.isfinite(points[..., 0]))
    x, y, w = intrinsics @ (points[rows, columns] - pose[:3, 3]).dot(pose[:3, :3]).T
    assert len(rows) > 1000 and np.abs([x / w - columns, y / w - rows]).max() < 1e-3
    radii = np.linalg.norm(points[rows, columns], axis=1)
    assert 0.39 < radii.min() < 0.45 and radii.max() < 1.02


@pytest.mark.parametrize(
    ("intrinsics", "pose", "cause"),
    [
        (np.eye(4), np.eye(4), "3 × 3"),
        (np.eye(3), np.full((4, 4), np.nan), "4 × 4"),
        ([(1, 0, 0), (0, 1, 0), (5, 5, 1)], np.eye(4), "fx"),
        (np.eye(3), np.diag([1, 1, -1, 1]), "rotation"),
    ],
)
def test_impossible_calibrations(intrinsics, pose, cause):
    with pytest.raises(svo.SvoError, match=cause):
        svo.Camera.from_matrices(intrinsics, pose, SIZE)


def test_elevation_and_its_range(scene, traversal):
    frame = drawn(scene, HOME, mode="elevation", range=(-0.2, 0.3))
    heights, colors = frame.points()[..., 1], frame.color[..., :3]
    assert (colors[heights < -0.2] == (68, 1, 84)).all() and (
        colors[heights > 0.3] == (253, 231, 37)
    ).all()
    assert np.abs(colors[np.abs(heights - 0.05) < 0.01] - np.array((33, 145, 140))).max() < 8


def test_a_field_named_elevation_stays_a_field(build):
    build.file("a.csv", "x,y,z,elevation\n0,0,0,9\n0,0,1,1\n", depth=1, attributes="elevation")
    with svo.open(build.path) as model:
        frame = drawn(
            model, svo.Camera((0.2, 0.2, 5), (0.2, 0.2, 0), fov=1), (1, 1), mode="elevation"
        )
    assert frame.color[0, 0].tolist() == [68, 1, 84, 255]


@pytest.mark.parametrize("color", ["white", "#fff", (255, 255, 255), "255,255,255"])
def test_a_background_of_any_colour(scene, color):
    assert drawn(scene, HOME, background=color).color[0, 0].tolist() == [255] * 4


def test_a_transparent_background_leaves_no_fringe(scene, traversal, tmp_path):
    frame, over_black, over_white = (
        drawn(scene, HOME, sampling="supersample", mode="color", background=background)
        for background in ("none", "black", "white")
    )
    alpha = frame.color[..., 3:] / 255
    light = (frame.color[..., :3] / 255) ** 2 * alpha
    assert alpha[0, 0] == 0 and alpha[35, 45] == 1 and ((alpha > 0) & (alpha < 1)).sum() > 100
    assert np.abs(255 * np.sqrt(light) - over_black.color[..., :3]).max() < 4
    assert np.abs(255 * np.sqrt(light + 1 - alpha) - over_white.color[..., :3]).max() < 4
    frame.save(tmp_path / "a.png")
    assert np.array_equal(Image.open(tmp_path / "a.png"), frame.color)
    with pytest.raises(svo.SvoError, match=r"a\.jpg.*transparency"):
        frame.save(tmp_path / "a.jpg")


@pytest.mark.parametrize("ortho", [None, 12])
def test_edges_darken_only_what_lies_just_behind_something(traversal, ortho):
    wall = np.argwhere(np.ones((16, 16, 1))) + 0.5
    post = np.argwhere(np.ones((2, 16, 1))) + np.array([7.5, 0.5, 6.5])
    model = svo.voxelize(np.vstack([wall, post]), depth=4, attributes="none", **UNIT_CELLS)
    camera = svo.Camera((8, 8, 60), (8, 8, 0), fov=10, ortho=ortho)
    frame, plain = (drawn(model, camera, mode="color", edges=edges) for edges in (True, False))
    row, post = (
        frame.color[35, 3:-3, 2] / plain.color[35, 3:-3, 2],
        np.flatnonzero(frame.depth[35, 3:-3] < 56),
    )
    assert np.flatnonzero(row < 0.95).tolist() == [
        post[0] - 2,
        post[0] - 1,
        post[-1] + 1,
        post[-1] + 2,
    ]


@pytest.mark.parametrize("ortho", [None, 2.2])
@pytest.mark.parametrize(
    "way", [{"sampling": "quarter"}, {"sampling": "checkerboard"}, {"target_ms": 0.01}]
)
def test_all_options_work_with_reuse(scene, traversal, way, ortho):
    options = {"shadows": True, "sun": (1, 1, 1), "clip": (-1, -1, -1, 1, 0.5, 1), "edges": True}
    options |= {"background": "none", "size": (200, 150)}
    cameras = [svo.Camera((0.05 * k, 0.5, 2.4), (0, 0, 0), ortho=ortho) for k in range(8)]
    exact = drawn(scene, cameras[-1], **options)
    with svo.Renderer(scene, **way, **options) as renderer:
        renderer.converge(cameras[0])
        for camera in cameras:
            moving = renderer.frame(camera)
            engine_of(renderer).client.loader.wait()
        assert np.isclose(moving.depth, exact.depth, rtol=0.05).mean() > 0.9
        assert np.abs(moving.color - exact.color.astype(int)).mean() < 12
        assert np.array_equal(renderer.converge(camera).color, exact.color)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sun": (0, 0, 0)}, "must not be zero"),
        ({"sun": (1, np.nan, 0)}, "three finite"),
        ({"clip": (0, 0, 0, 1, 0, 1)}, "must not be empty"),
        ({"clip": (5, 5, 5, 6, 6, 6)}, "outside the model"),
        ({"range": (1, 1)}, "lower one first"),
        ({"background": "plaid"}, "background must be"),
        ({"background": (0.5, 0.5, 0.5)}, "background must be"),
    ],
)
def test_impossible_options(scene, options, cause):
    with pytest.raises(svo.SvoError, match=cause):
        svo.Renderer(scene, **options)


def test_the_flags_are_the_keywords(scene, scene_path, tmp_path):
    flags = "--size 90x70 --eye 0.3 0.5 2.4 --target 0 0 0 --ortho 2 --shadows --sun 1 1 0 --edges"
    flags += " --clip -1 -1 -1 1 0.2 1 --background none"
    assert main(["render", str(scene_path), "-o", str(tmp_path / "a.png"), *flags.split()]) == 0
    options = {"shadows": True, "sun": (1, 1, 0), "edges": True, "clip": (-1, -1, -1, 1, 0.2, 1)}
    frame = drawn(scene, svo.Camera(HOME.eye, HOME.target, ortho=2), background="none", **options)
    assert np.array_equal(Image.open(tmp_path / "a.png"), frame.color)
    assert main(["render", str(scene_path), "-o", str(tmp_path / "a.png"), "--ortho", "0"]) == 2


def test_a_path_keeps_an_orthographic_camera(tmp_path):
    cameras = [svo.Camera(HOME.eye, HOME.target, ortho=height) for height in (1, 3)]
    CameraPath([0, 1], cameras).save(tmp_path / "a.json")
    assert CameraPath.load(tmp_path / "a.json").at(0.5).ortho == 2


def test_depths_are_fetched_only_when_they_are_read(scene, monkeypatch):
    monkeypatch.setenv("SVO_TRAVERSAL", "ray")
    with svo.Renderer(scene, SIZE) as renderer:
        expected, frame = renderer.converge(HOME).depth, renderer.frame(HOME)
        renderer.converge(svo.Camera((2, 0, 0), (0, 0, 0)))
    assert callable(vars(frame)["depth"])
    assert np.array_equal(pickle.loads(pickle.dumps(frame)).depth, expected)


@pytest.mark.parametrize("far", [None, 0.1])
def test_an_orthographic_view_from_very_far_shows_the_same(scene, traversal, far):
    frames = {}
    with svo.Renderer(scene, (48, 48), mode="color") as renderer:
        for distance in (3, 1e3, 1e7):
            renderer.far = far and distance + far
            camera = svo.Camera(distance * np.array([0.6, 0, 0.8]), (0, 0, 0), ortho=2.1)
            frames[distance] = frame = renderer.converge(camera)
            assert frame.camera == camera
            assert (frame.color != frames[3].color).any(axis=2).mean() < 0.01
    assert np.nanmedian(np.abs(frames[1e3].points() - frames[3].points())) < 1e-3


def test_the_range_of_depths_counts_from_a_distant_eye(scene):
    with svo.Renderer(scene, (48, 48), mode="depth") as renderer:
        pictures = []
        for distance in (3, 1000):
            renderer.range = distance - 1, distance + 1
            pictures.append(
                renderer.converge(svo.Camera((0, 0, distance), (0, 0, 0), ortho=2.1)).color
            )
    assert np.abs(np.subtract(*pictures, dtype=int)).mean() < 0.5
