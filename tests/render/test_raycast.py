"""Both traversal kernels, against brute force and each other; and what the modes show."""

import numpy as np
import pytest
import trimesh

import svo
from support.models import RED, UNIT_CELLS, square, voxels_of
from support.reference import camera_rays, cast_every_voxel, degrees_between
from svo.render.modes import MODES
from svo.render.style import BACKGROUND

pytestmark = pytest.mark.kernels

VIEWS = {
    "outside": (svo.Camera((41.3, 29.1, 52.7), (15, 16, 17)), (61, 47)),
    "inside": (svo.Camera((15.3, 17.2, 14.6), (30, 3, 9), fov=120), (45, 38)),
    "levels mix": (svo.Camera((-3.1, 20.2, 8.3), (30, 14, 20), fov=100), (40, 23)),
    "along z, on a border in x": (svo.Camera((16, 16.371, 61), (16, 16.371, 0), fov=31), (33, 33)),
    "along x, on a border in y": (svo.Camera((-30, 16, 16.371), (0, 16, 16.371), fov=31), (33, 33)),
    "straight down": (svo.Camera((9.5, 50.3, 12.5), (9.5, 0, 12.5), up=(0, 0, 1), fov=37), (35, 1)),
    "far": (svo.Camera((200.7, 90.1, -170.3), (16, 16, 16), fov=30), (40, 40)),
    "smaller than a pixel": (svo.Camera((900.5, 500.5, 700.5), (16, 16, 16)), (5, 5)),
    "one pixel": (svo.Camera((16.2, 16.3, -30), (16, 16, 16), fov=1), (1, 1)),
    "looking away": (svo.Camera((16, 16, 40), (16, 16, 80)), (9, 70)),
}


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    """A ball in dust, every voxel in its own colour; and all its levels."""
    random, path = np.random.default_rng(3), tmp_path_factory.mktemp("cloud") / "cloud.svo"
    shell = random.normal(size=(5000, 3))
    points = np.vstack(
        [
            16 + 9 * shell / np.linalg.norm(shell, axis=1, keepdims=True),
            random.uniform(0, 32, (700, 3)),
        ]
    )
    svo.build(
        np.hstack([points, random.integers(0, 256, points.shape)]),
        path,
        depth=5,
        treelet_size="1K",
        **UNIT_CELLS,
    )
    return path, [voxels_of(path, level=level) for level in range(6)]


def render(path, camera, size=(64, 64), **options):
    with svo.open(path) as model, svo.Renderer(model, size, **options) as renderer:
        return renderer.converge(camera)


@pytest.mark.parametrize("view", VIEWS)
def test_against_brute_force(cloud, traversal, view):
    (path, levels), (camera, size) = cloud, VIEWS[view]
    frame, (depth, color) = (
        render(path, camera, size, mode="color"),
        cast_every_voxel(levels, camera, size),
    )
    color[np.isinf(depth)] = BACKGROUND[:3]
    right = np.isclose(frame.depth, depth, rtol=1e-5) & (frame.color[..., :3] == color).all(axis=2)
    # A ray within a rounding error of an edge may go either way.
    assert (~right).sum() <= right.size // 1000
    assert frame.stats.converged and (frame.color[..., 3] == 255).all()
    assert np.isfinite(depth).any() == (view != "looking away")


def test_the_kernels_agree_on_random_views(scene, monkeypatch):
    random = np.random.default_rng(5)
    cameras = [
        svo.Camera(
            random.normal(size=3) * scale, random.normal(size=3) * 0.3, fov=random.uniform(10, 150)
        )
        for scale in (0.3, 0.7, 2) * 6
    ]
    frames = {}
    for traversal in ("ray", "packet"):
        monkeypatch.setenv("SVO_TRAVERSAL", traversal)
        with svo.Renderer(scene, (203, 150)) as renderer:
            frames[traversal] = [renderer.converge(camera) for camera in cameras]
    for ray, packet in zip(*frames.values(), strict=True):
        assert np.isclose(ray.depth, packet.depth, rtol=1e-5).mean() > 0.999
        assert (np.abs(ray.color.astype(int) - packet.color).max(axis=2) <= 1).mean() > 0.999


def test_an_eye_inside_a_leaf_sees_it_at_depth_zero(cloud, traversal):
    path, levels = cloud
    frame = render(path, svo.Camera(levels[-1].centres[7], (0, 0, 0)), mode="color")
    assert (frame.depth == 0).all() and (frame.color[..., :3] == levels[-1]["color"][7]).all()


@pytest.mark.parametrize("depth", [1, 21])
def test_no_jitter_far_from_the_origin_or_deep_in_the_tree(build, traversal, depth):
    size, origin = 0.005, np.array([400_000, 5_000_000, 100.0])
    centre = origin + (2**depth - 0.5) * size
    build(centre[None], origin=origin, voxel_size=size, depth=depth)
    for step in range(3):
        camera = svo.Camera(centre + np.array([step * 1e-4, 0, 0.012]), centre)
        frame, rays = render(build.path, camera), camera_rays(camera, (64, 64))
        distance = (0.012 - size / 2) / -rays[..., 2]
        on_face = (
            np.abs(camera.eye + rays * distance[..., None] - centre)[..., :2] < size / 2
        ).all(axis=2)
        assert np.array_equal(np.isfinite(frame.depth), on_face)
        assert np.allclose(frame.depth[on_face], distance[on_face], rtol=1e-5)


def test_row_zero_is_at_the_top(build, traversal):
    build(np.array([(1, 1, 0, *RED), (-1, -1, 0, 0, 0, 255)]), depth=1)
    frame = render(build.path, svo.Camera((0, 0, 4), (0, 0, 0)), mode="color")
    assert (tuple(frame.color[22, 42, :3]), tuple(frame.color[42, 22, :3])) == (RED, (0, 0, 255))


@pytest.mark.parametrize("attributes", ["color,normal", "none"])
def test_both_sides_are_lit_alike(build, traversal, attributes):
    build(square(), depth=3, attributes=attributes)
    front, back = (
        render(build.path, svo.Camera((4, 4, z), (4, 4, 1))).color[32, 32] for z in (11, -9)
    )
    assert np.abs(front.astype(int) - back).max() <= 1 and front.min() > 120


def test_modes(build, traversal):
    build(trimesh.creation.icosphere(3), depth=9)
    camera, size = svo.Camera((0.5, 0.4, 2), (0, 0, 0), fov=70), (100, 80)
    with svo.open(build.path) as model, svo.Renderer(model, size, mode="error") as renderer:
        first, frames = renderer.frame(camera), {}
        for renderer.mode in MODES:
            frames[renderer.mode] = renderer.converge(camera)
    depth = frames["depth"].depth
    hit = np.isfinite(depth)
    seen = {mode: frame.color[hit][:, :3].astype(int) for mode, frame in frames.items()}
    assert all(np.array_equal(frame.depth, depth) for frame in frames.values())
    assert (seen["color"] == 200).all() and np.ptp(seen["shaded"][:, 0]) > 80
    points = camera.eye + camera_rays(camera, size)[hit] * depth[hit][:, None]
    assert degrees_between(seen["normal"] - 127.5, points).max() < 4
    assert np.corrcoef(seen["depth"][:, 0], depth[hit])[0, 1] < -0.99
    levels = np.ceil(np.log2(2 / (depth[hit] * 2 * np.tan(np.radians(35)) / 80)))
    assert len(np.unique(seen["level"], axis=0)) == len(set(levels)) == 2
    assert len(np.unique(seen["treelet"], axis=0)) > 20
    assert (seen["error"] == (0, 220, 0)).all() and tuple(first.color[40, 50, :3]) == (255, 0, 0)


def test_a_scalar_is_shown_through_the_colour_map(build, traversal):
    build.file(
        "a.csv", "x,y,z,heat\n-1,-1,0,10\n1,1,0,50\n1,-1,0,\n", depth=1, attributes="heat,normal"
    )
    for mode in ("heat", "color"):
        color = render(build.path, svo.Camera((0, 0, 4), (0, 0, 0)), mode=mode).color[..., :3]
        assert color[[42, 22, 42], [22, 42, 42]].tolist() == [
            [68, 1, 84],
            [253, 231, 37],
            [200] * 3,
        ]


def test_shaded_uses_baked_occlusion(build):
    boxes = trimesh.creation.box((4, 0.4, 4)) + trimesh.creation.box((1, 3, 1))
    images = []
    for attributes in ("color,normal", "color,normal,ao"):
        build(boxes, depth=6, attributes=attributes)
        images.append(render(build.path, svo.Camera((3, 3, 4), (0, 0, 0))).color.astype(int))
    assert (images[1] <= images[0]).all() and (images[0] - images[1]).max() > 15
