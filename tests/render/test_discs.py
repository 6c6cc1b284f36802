"""Discs, hidden classes and the far limit, against triangles and against every disc in turn."""

import numpy as np
import pytest
import trimesh

import svo
from support.clouds import UnevenScan, likeness, triangle_depths
from support.models import square, warned
from support.reference import camera_rays, parallel_rays
from support.surveys import write_las

pytestmark = pytest.mark.kernels

SIZE = 96, 64
FRONT = svo.Camera((0, 0, 3), (0, 0, 0))
ABOVE = svo.Camera((10, 10, 30), (10, 10, 0), ortho=16)
GROUND, TREE, ROOF = 2, 5, 6


def layer(count, low, high, z, seed=0):
    points = np.random.default_rng(seed).uniform(low, high, (count, 3))
    points[:, 2] = z
    return points


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    """Ground of 20 × 20, a roof at 4 over its middle, and a canopy at 8 over all of it."""
    parts = layer(20_000, 0, 20, 0), layer(2_000, 7, 13, 4, 1), layer(20_000, 0, 20, 8, 2)
    classes = np.repeat([GROUND, ROOF, TREE], [len(each) for each in parts])
    path = tmp_path_factory.mktemp("yard") / "yard.las"
    write_las(path, np.vstack(parts), classification=classes, intensity=classes * 100)
    return svo.voxelize(path, keep_points=True, treelet_size="2K")


@pytest.fixture(scope="module")
def ball():
    points = np.random.default_rng(0).normal(size=(600, 3))
    return svo.voxelize(points / np.linalg.norm(points, axis=1)[:, None], keep_points=True, depth=6)


def heights(model, camera=ABOVE, size=SIZE, **options):
    with svo.Renderer(model, size, **options) as renderer:
        frame = renderer.converge(camera)
    assert frame.stats.converged
    return frame.points()[..., 2]


def share_at(found, height):
    return np.mean(np.abs(found - height) < 0.25)


@pytest.mark.parametrize("shape", ["ring", "box"])
def test_an_uneven_scan_shows_its_mesh(shape):
    mesh = trimesh.creation.torus(0.75, 0.2, 48, 24) + trimesh.creation.icosphere(3, 0.4)
    if shape == "box":
        mesh = trimesh.creation.box((1.6, 0.9, 0.7)).subdivide_to_size(0.1)
    mesh.apply_transform(trimesh.transformations.rotation_matrix(0.8, (1, 0.6, 0)))
    scan, size = UnevenScan(mesh, 200_000), (640, 640)
    truth = triangle_depths(mesh.triangles, FRONT, size)
    with svo.Renderer(svo.voxelize(scan.points, keep_points=True), size) as renderer:
        see_through, depth_error, outside = likeness(renderer.converge(FRONT), truth, scan)
        assert see_through <= 0.01 and depth_error < 0.15 and outside <= 0.025
        renderer.point_size = 0
        assert likeness(renderer.converge(FRONT), truth, scan).see_through > 0.3


def best_discs(voxels, origins, rays, factor):
    """The depth of the disc with the least depth plus twice the distance from its centre."""
    size = voxels["voxel_size"]
    to = voxels["origin"] + (voxels["coords"] + 0.5) * size - origins[..., None, :]
    rays, radii = rays[..., None, :], factor * voxels["radius"] + 0.35 * size
    in_plane = (to * voxels["normal"]).sum(-1) / (rays * voxels["normal"]).sum(-1)
    nearest = (to * rays).sum(-1)
    off, beside = (np.linalg.norm(t[..., None] * rays - to, axis=-1) for t in (in_plane, nearest))
    depths = np.where(off <= radii, in_plane, nearest)
    hits = ((off <= radii) | (beside <= np.clip(size, radii / 4, radii))) & (depths >= 0)
    scores = np.where(hits, depths + 2 * np.minimum(off, radii), np.inf)
    best = scores.argmin(axis=-1)[..., None]
    return np.take_along_axis(np.where(hits, depths, np.inf), best, -1)[..., 0]


@pytest.mark.parametrize("factor", [1, 0.4])
@pytest.mark.parametrize(
    "camera",
    [
        FRONT,
        svo.Camera((0.2, 0.1, 0), (1, 1, 1), fov=100),
        svo.Camera((2, 2, 1), (0, 0, 0), ortho=2.2),
    ],
    ids=["outside", "inside", "orthographic"],
)
def test_each_ray_finds_its_best_disc(ball, traversal, camera, factor):
    size = 61, 47
    origins, rays = np.array(camera.eye), camera_rays(camera, size)
    if camera.ortho:
        origins, rays = parallel_rays(camera, size)
    origins, rays = map(np.array, np.broadcast_arrays(origins, rays))
    expected = best_discs(ball.voxels(), origins, rays, factor)
    with svo.Renderer(ball, size, point_size=factor) as renderer:
        renderer.detail = 4
        depth = renderer.converge(camera).depth
        cast = renderer.cast(origins.reshape(-1, 3), rays.reshape(-1, 3))["distance"]
    assert np.isfinite(expected).mean() > 0.1
    for found in (depth, cast.reshape(depth.shape)):
        assert np.isclose(found, expected, atol=1e-3).mean() > 0.998


def test_a_cloud_is_closed_at_every_distance(yard):
    for height in (1, 6, 40, 300, 1500):
        eye, side = (10, 10, 8 + height), min(height, 16)
        camera = svo.Camera(eye, (10, 10, 0), fov=np.degrees(2 * np.arctan(side / 2 / height)))
        for size in (12, 48, 200):
            assert np.mean(heights(yard, camera, (size, size)) > 6) > 0.99


def test_what_lies_behind_a_wall_is_not_loaded(yard):
    counts = []
    for point_size in (1, 0):
        with svo.Renderer(yard, (400, 400), point_size=point_size) as renderer:
            counts.append(renderer.converge(ABOVE).stats.resident)
    assert counts[0] < 0.7 * counts[1]


def test_hidden_classes_show_what_lay_behind_them(yard, traversal):
    assert share_at(heights(yard, size=(64, 64)), 8) > 0.99
    without = heights(yard, size=(64, 64), hide="5")
    assert share_at(without[24:40, 24:40], 4) > 0.98 and share_at(without[:16], 0) > 0.98
    assert share_at(heights(yard, size=(64, 64), hide=(ROOF, TREE)), 0) > 0.99
    with svo.Renderer(yard, SIZE, "16K", hide=TREE) as renderer:
        found = renderer.cast([(10, 10, 30), (2, 2, 30)], (0, 0, -1))
        assert found["classification"].tolist() == [ROOF, GROUND]
        renderer.hide = None
        assert renderer.cast((10, 10, 30), (0, 0, -1))["intensity"] == 100 * TREE


@pytest.mark.parametrize("first", [1, 2**24 + 1])
def test_labels_of_cubes_can_be_hidden(build, traversal, first):
    cells = np.indices((8, 8, 4)).reshape(3, -1).T
    rows = "".join(f"{x + 0.5} {y + 0.5} {z + 0.5} {first + 2 * z}\n" for x, y, z in cells)
    options = {"attributes": "label", "voxel_size": 1, "origin": (0, 0, 0)}
    build.file("a.xyz", f"x y z label\n{rows}", **options)
    camera = svo.Camera((4, 4, 9), (4, 4, 0), ortho=6)
    with svo.open(build.path) as model:
        assert np.allclose(heights(model, camera, (9, 9), hide=[first + 6, first + 4, first]), 2)


def test_far_and_clip_cut_a_profile(yard, traversal):
    camera = svo.Camera((10, 2, 4), (10, 3, 4), (0, 0, 1), ortho=12)
    for cut in ({"far": 2}, {"clip": (-9, 2, -9, 99, 4, 99)}):
        with svo.Renderer(yard, SIZE, **cut) as renderer:
            points = renderer.converge(camera).points().reshape(-1, 3)
        _, y, z = points[np.isfinite(points[:, 0])].T
        assert 1.9 < y.min() <= y.max() < 4.1 and set(np.rint(z)) == {0, 8}
    assert share_at(heights(yard, camera), 4) > 0


@pytest.mark.parametrize("attributes", ["color", "color,normal,contour"])
def test_far_changes_nothing_that_is_nearer(traversal, attributes):
    model = svo.voxelize(trimesh.creation.icosphere(2), depth=4, attributes=attributes)
    with svo.Renderer(model, (128, 128)) as renderer:
        whole = renderer.converge(FRONT).depth
        renderer.far = 2.3
        cut = renderer.converge(FRONT).depth
    assert np.isclose(cut, np.where(whole < 2.3, whole, np.inf)).mean() > 0.998


def test_discs_cast_closed_shadows_but_none_on_their_own_surface(yard, traversal):
    pictures = []
    for shadows in (False, True):
        with svo.Renderer(yard, (160, 160), hide=TREE, sun=(1, 0, 1), shadows=shadows) as renderer:
            pictures.append(renderer.converge(ABOVE))
    is_dark = (pictures[1].color < pictures[0].color).any(axis=-1)
    x, y, z = np.moveaxis(pictures[0].points(), 2, 0)
    away = np.where(z < 2, np.maximum(np.abs(x - 6), np.abs(y - 10)), np.inf)
    assert is_dark[away < 2.6].mean() > 0.98 and is_dark[away > 3.6].mean() < 0.005


def test_a_mesh_beside_a_cloud_keeps_its_cubes(traversal):
    mesh, options = square(20, 1.01), {"origin": (0, 0, 0), "voxel_size": 1 / 16, "depth": 9}
    model = svo.voxelize([mesh, layer(3000, 10, 20, 4)], keep_points=True, **options)
    found, alone = (heights(m, size=(300, 300)) for m in (model, svo.voxelize(mesh, **options)))
    assert share_at(found[:140, 160:], 4) > 0.99
    assert np.array_equal(found[:, :130], alone[:, :130])


@pytest.mark.parametrize("budget", ["frame", "regions"])
def test_a_target_time_ends_in_the_exact_picture(yard, budget):
    camera = svo.Camera((30, -10, 25), (10, 10, 4), (0, 0, 1))
    with svo.Renderer(yard, (160, 120), edges=True) as renderer:
        exact = renderer.converge(camera)
    with svo.Renderer(yard, (160, 120), edges=True, target_ms=0.01, budget=budget) as renderer:
        renderer.converge(camera)
        for x in (31, 32):
            moving = renderer.frame(svo.Camera((x, -10, 25), (10, 10, 4), (0, 0, 1)))
        assert np.isfinite(moving.depth).mean() > 0.8 * np.isfinite(exact.depth).mean()
        assert np.array_equal(renderer.converge(camera).color, exact.color)


def test_bad_options_are_named(yard, scene):
    for name, values in {
        "point_size": (-1, np.nan, 99, "big"),
        "far": (0, np.nan, (1, 2)),
        "hide": ("trees", [2.5], [np.nan], [[1, 2]], object()),
    }.items():
        for value in values:
            with pytest.raises(svo.SvoError, match=name.replace("_", " ")):
                svo.Renderer(yard, **{name: value})
    with warned("classification 3, 4 does not occur in the model, which has 2, 5, 6"):
        svo.Renderer(yard, hide="3,4,5").close()
    with warned("built without --keep-points"):
        svo.Renderer(scene, point_size=2).close()
    with pytest.raises(svo.SvoError, match="no classes or labels to hide"):
        svo.Renderer(scene, hide=2)
    with pytest.raises(svo.SvoError, match="--keep-points, or --attributes color,normal,intensity"):
        svo.Renderer(scene, mode="intensity")
