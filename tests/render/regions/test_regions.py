"""The budget "regions": its knapsack, its regions and its image cache."""

import itertools

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

import svo
from support.models import UNIT_CELLS, voxels_of
from support.reference import camera_rays
from svo.render.instruments import Instruments, Method
from svo.render.passes.view import Viewport
from svo.render.regions import image_cache
from svo.render.regions.budget import RegionBudget, solve_knapsack
from svo.render.renderer import engine_of
from svo.render.sampling.sampler import History
from svo.streaming.frustum import regions_in_view

GRID = svo.Grid((0, 0, 0), 1, 10)


@given(st.integers(0, 10_000), st.floats(0, 5))
def test_the_knapsack_against_all_choices(seed, budget):
    costs, errors = np.random.default_rng(seed).uniform(0, 1, (2, 5, 4))
    costs[0, 3] = np.inf
    rows, choices = np.arange(5), np.array(list(itertools.product(range(4), repeat=5)))
    chosen, fitting = (
        solve_knapsack(costs, errors, budget),
        choices[costs[rows, choices].sum(axis=1) <= budget],
    )
    if len(fitting) == 0:
        assert np.array_equal(chosen, costs.argmin(axis=1))
    else:
        assert costs[rows, chosen].sum() <= budget + 1e-12
        assert (
            errors[rows, chosen].sum()
            <= errors[rows, fitting].sum(axis=1).min() + np.ptp(errors, axis=1).max()
        )


def test_the_safety_zone_is_safe_and_tight():
    random, box, angle = np.random.default_rng(1), np.array([(64, 0, 128, 64)]), 0.003
    for eye in random.normal(size=(10, 3)) * 900:
        (radius,) = image_cache.safety_radii(box, eye, angle)
        steps = random.normal(size=(300, 3))
        steps *= radius / np.linalg.norm(steps, axis=1, keepdims=True)
        assert (
            0.9 * angle
            < max(image_cache.angular_errors(box, eye, eye + step)[0] for step in steps)
            <= angle * 1.001
        )
    assert image_cache.safety_radii(box, np.array([90.0, 30, 150]), angle)[0] == 0


def test_the_cache_composes_parents_and_is_bounded():
    viewport, cache = (
        Viewport(svo.Camera((0, 0, 5000), (0, 0, 0)), GRID, (1920, 1080)),
        image_cache.ImageCache(),
    )
    boxes = np.array([(0, 0, 0, 64), (64, 0, 0, 64), (128, 0, 0, 64), (192, 0, 0, 64)])
    cache.store(History(None, viewport, None), boxes, np.array([True, True, True, False]))
    asked = np.array([(0, 0, 0, 128), (128, 0, 0, 128), (160, 0, 0, 32), (192, 0, 0, 64)])
    assert (cache.look_up(asked, viewport)[0] != image_cache.NONE).tolist() == [
        True,
        False,
        True,
        False,
    ]
    while cache.has_room(viewport):
        cache.store(History(None, viewport, None), boxes, np.ones(4, bool))
    assert len(cache.pictures) * 8 * 1920 * 1080 <= image_cache.MAX_BYTES


def test_regions_hold_all_that_is_in_view_and_little_else(scene, scene_path):
    camera, size, leaves = (
        svo.Camera((0.2, 0.1, 1.2), (0.7, 0, 0), fov=30),
        (200, 150),
        voxels_of(scene_path),
    )
    with svo.Renderer(scene, size) as renderer:
        renderer.converge(camera)
        frustum = Viewport(camera, scene.grid, size).frustum
        boxes = regions_in_view(
            engine_of(renderer).client.slots.words, scene.grid.depth, frustum, 64.0
        )
    corners = camera_rays(camera, size)[[0, 0, -1, -1], [0, -1, -1, 0]]
    inside = (
        (leaves.centres - camera.eye) @ np.cross(corners, np.roll(corners, -1, axis=0)).T > 0
    ).all(axis=1)
    offsets = leaves["coords"][::7, None] - boxes[:, :3]
    holders = ((offsets >= 0) & (offsets < boxes[:, 3:])).all(axis=2).sum(axis=1)
    assert (
        inside.any() and (holders[inside[::7]] == 1).all() and holders[~inside[::7]].mean() < 0.25
    )


def viewport_turned_by(degrees):
    """A turn on the spot, which leaves every corner of a cached box in its place."""
    aim = np.array([np.sin(np.radians(degrees)), 0, -np.cos(np.radians(degrees))])
    return Viewport(svo.Camera((0, 0, 5000), np.add((0, 0, 5000), aim)), GRID, (256, 128))


def cache_holding(boxes):
    cache = image_cache.ImageCache()
    cache.store(History(None, viewport_turned_by(0), None), boxes, np.ones(len(boxes), bool))
    return cache


def test_a_cached_image_expires_by_age():
    boxes, viewport = np.array([(0, 0, 0, 64)]), viewport_turned_by(0)
    cache = cache_holding(boxes)
    valid = [cache.look_up(boxes, viewport)[0][0] != image_cache.NONE for _ in range(32)]
    assert valid == [True] * 30 + [False] * 2 and not cache.pictures


@pytest.mark.parametrize(("degrees", "valid"), [(7.5, True), (8.5, False), (-8.5, False)])
def test_a_cached_image_expires_when_the_lights_have_turned(degrees, valid):
    boxes = np.array([(0, 0, 0, 64)])
    found, _ = cache_holding(boxes).look_up(boxes, viewport_turned_by(degrees))
    assert (found[0] != image_cache.NONE) == valid


def test_the_knapsack_prefers_two_cheap_gains_to_one_dear_one():
    costs, errors = np.array([(0, 1), (0, 0.5), (0, 0.5)]), np.array([(1, 0), (0.8, 0), (0.8, 0)])
    assert solve_knapsack(costs, errors, 1.0).tolist() == [0, 1, 1]


@pytest.mark.kernels
def test_nothing_beside_something_much_nearer_is_drawn_from_the_cache():
    wall, post = trimesh.creation.box((8, 8, 0.1)), trimesh.creation.box((0.2, 0.2, 0.1))
    model = svo.voxelize([wall, post.apply_translation((0, 0, 3.5))], depth=7)
    with svo.Renderer(model, (448, 448), target_ms=1, budget="regions", mode="method") as renderer:
        renderer.converge(svo.Camera((0, 0, 6), (0, 0, 0)))
        Instruments(renderer).use_only(Method.CACHED)
        for step in range(1, 5):
            renderer.frame(svo.Camera((1e-4 * step, 0, 6), (1e-4 * step, 0, 0)))
        methods = engine_of(renderer).methods
    assert (methods == Method.CACHED).any()
    assert (methods[2:5, 2:5] == Method.FULL).sum() >= 8


@pytest.mark.kernels
def test_with_time_for_some_the_regions_with_most_detail_get_the_better_method(monkeypatch):
    """The left half of a wall is noise, and the right half is plain. Each patch takes 1 ms."""
    cells = np.argwhere(np.ones((512, 256, 1))) + 0.5
    colors = np.random.default_rng(0).integers(0, 256, cells.shape, np.uint8)
    colors[cells[:, 0] > 256] = 128
    model = svo.voxelize((cells, colors), depth=9, attributes="color", **UNIT_CELLS)
    monkeypatch.setattr(RegionBudget, "_learn", lambda budget, _: setattr(budget, "_patch_ms", 1))
    with svo.Renderer(model, (512, 256), target_ms=20, budget="regions", mode="color") as renderer:
        for step in range(6):  # too fast for a picture to be cached
            aim = 256, 128, 0
            camera = svo.Camera((256 + 30 * (-1) ** step, 128, 300), aim)
            renderer.converge(camera) if step == 0 else renderer.frame(camera)
        is_full = engine_of(renderer).methods == Method.FULL
    assert is_full[:, :4].mean() > 0.4 > 0.1 > is_full[:, 5:].mean()
