"""Distances and change, against a k-d tree, triangles and exact shapes."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

import svo
from support.models import warned
from support.surveys import write_las


def centres_of(model):
    return model.grid.world_from_grid(model.voxels()["coords"] + 0.5)


@pytest.mark.parametrize("is_cramped", [False, True])
def test_distances_are_those_of_a_k_d_tree(scene, monkeypatch, is_cramped):
    if is_cramped:
        for name, value in {"TOGETHER": 700, "_BATCH_BYTES": 4096, "_MOST_RUNS": 40}.items():
            monkeypatch.setattr(f"svo.arrays.distance.{name}", value)
    centres, random = centres_of(scene), np.random.default_rng(1)
    near = centres[::100] + random.normal(0, 0.02, centres[::100].shape)
    points = np.vstack(
        [near, centres[:5], random.uniform(-2, 2, (200, 3)), [(0, 0, 0), (1e9, 0, 0)]]
    )
    expected = KDTree(centres).query(points)[0]
    assert scene.distance(points) == pytest.approx(expected, abs=1e-9, rel=1e-12)
    limited = scene.distance(points, limit=0.02)
    assert limited == pytest.approx(np.where(expected <= 0.02, expected, np.inf), abs=1e-9)


def test_a_signed_distance_is_within_a_voxel_of_the_triangles():
    mesh = trimesh.creation.box((2, 1.2, 0.6))
    turn = trimesh.transformations.rotation_matrix(0.6, (1, 2, 3))
    model = svo.voxelize(mesh.copy().apply_transform(turn), depth=8, attributes="none")
    points = np.random.default_rng(0).uniform(-1.3, 1.3, (4000, 3)) * (1, 0.6, 0.4)
    beyond = np.abs(points) - mesh.extents / 2
    exact = np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0)
    found, size = model.distance(points @ turn[:3, :3].T, signed=True), model.grid.voxel_size
    assert np.abs(np.abs(found) - np.abs(exact)).max() <= size
    assert (np.sign(found) == np.sign(exact))[np.abs(exact) > size].all()
    assert model.distance([(0, 0, 0), (9, 9, 9)], True, 0.1).tolist() == [-np.inf, np.inf]


def test_odd_arguments():
    model = svo.voxelize(np.eye(3), depth=1)
    assert model.distance(np.empty((0, 3))).shape == (0,)
    assert model.distance((0.75, 0.25, 0.25), limit=0).tolist() == [0]
    with warned("2 of the points are not finite"):
        found = model.distance([(np.nan, 0, 0), (0.75, 0.25, 0), (np.inf, 0, 0)])
    assert np.array_equal(found, [np.nan, 0.25, np.nan], equal_nan=True)
    with warned("nothing is enclosed"):
        assert model.distance((0.75, 0.25, 0.25), signed=True) == 0
    with pytest.raises(svo.SvoError, match=r"shape \(n, 3\), not \(4, 2\)"):
        model.distance(np.zeros((4, 2)))
    for limit in (-1, np.nan, "1"):
        with pytest.raises(svo.SvoError, match="the limit must be"):
            model.distance((0, 0, 0), limit=limit)


CORNER = np.array([500_000, 4_000_000, 100])


def ground(seed, width):
    """A slope of 40 m from south to north, with four random points to a square metre."""
    points = np.random.default_rng(seed).uniform(0, (width, 40, 0), (160 * width, 3))
    points[:, 2] = 0.1 * points[:, 1]
    return points


def second_survey():
    """It has a heap of 2 m and a pit of 1 m, and goes 20 m further to the east."""
    points = ground(1, 60)
    points[:, 2] += 2 * (np.abs(points[:, :2] - (10, 20)).max(axis=1) < 5)
    points[:, 2] -= 1 * (np.abs(points[:, :2] - (28, 20)).max(axis=1) < 5)
    return points + CORNER


@pytest.mark.parametrize("crs, unit", [("EPSG:32610", 1), ("EPSG:2227", 1200 / 3937)])
def test_change_is_the_height_above_the_old_surface(build, crs, unit):
    pyproj, old = pytest.importorskip("pyproj"), build.folder / "old.svo"
    before = write_las(build.folder / "old.laz", ground(0, 40) + CORNER, "EPSG:32610")
    svo.build(before, old, keep_points=True)
    points, maps = second_survey(), pyproj.Transformer.from_crs("EPSG:32610", crs, always_xy=True)
    placed = np.column_stack([*maps.transform(*points.T[:2]), points[:, 2] / unit])
    voxels = build(write_las(build.folder / "new.laz", placed, crs), compare=old, depth=10)
    x, y = np.subtract(maps.transform(*voxels.centres.T[:2], direction="INVERSE"), CORNER[:2, None])
    change = voxels["change"] * unit
    for middle, expected in ((10, 2), (19, 0), (28, -1)):
        own = change[(np.abs(x - middle) < 3) & (np.abs(y - 20) < 4)]
        assert np.quantile(np.abs(own - expected), 0.95) < 0.12
    assert np.isnan(change[x > 43]).all() and np.isfinite(change[x < 40]).mean() > 0.995


def test_change_is_drawn_from_blue_to_red_and_survives_a_crop(build):
    old = svo.voxelize(ground(0, 40) + CORNER, keep_points=True, up_axis="z")
    build(second_survey(), compare=old, keep_points=True, up_axis="z")
    cropped = svo.voxelize(build.path, region=[*CORNER - 9, *CORNER + 55])
    camera = svo.Camera(CORNER + np.array([30, 20, 50]), CORNER + np.array([30, 20, 0]), ortho=40)
    with svo.Renderer(cropped, (120, 80), mode="change") as renderer:
        heap, level, pit, beyond = (
            renderer.converge(camera).color[40, [20, 38, 56, 100], :3].tolist()
        )
    assert heap[0] > 2 * heap[2] and pit[2] > pit[0] + 40
    assert min(level) > 225 and beyond == [200] * 3
    again = svo.voxelize(build.path, compare=build.path).voxels()["change"]
    assert np.abs(again).max() < 1e-6


def test_models_that_cannot_be_compared_are_named(build):
    old = svo.voxelize(ground(0, 10), attributes="color")
    with warned("has no normals", "does not overlap"):
        assert np.isnan(build(ground(0, 10) + 500, compare=old)["change"]).all()
    with pytest.raises(svo.SvoError, match="would overwrite an input"):
        svo.build(ground(0, 10), build.path, compare=build.path)
    with pytest.raises(svo.SvoError, match=r"missing\.svo"):
        build(ground(0, 10), compare=build.folder / "missing.svo")
    with pytest.raises(svo.SvoError, match="compare must be a model"):
        build(ground(0, 10), compare=3)


def test_more_points_than_are_sorted_at_once(monkeypatch):
    monkeypatch.setattr("svo.arrays.distance.MOST_POINTS", 7)
    model = svo.voxelize(np.full((1, 3), 0.5), origin=(0, 0, 0), voxel_size=1, depth=2)
    points = np.random.default_rng(0).uniform(-9, 9, (30, 3))
    assert model.distance(points) == pytest.approx(np.linalg.norm(points - 0.5, axis=1))
