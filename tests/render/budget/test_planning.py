"""The parts of the chooser that need no device."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svo
from support.models import voxels_of
from support.reference import camera_rays
from svo.render.budget import image_cache, knapsack
from svo.render.budget.chooser import Choice, Chooser
from svo.render.budget.controller import BudgetSampler
from svo.render.budget.costs import Costs
from svo.render.budget.lattices import BUSY_DETAIL, Times
from svo.render.budget.regions import Regions
from svo.render.budget.single import SingleChooser
from svo.render.passes.view import Viewport
from svo.render.renderer import engine_of
from svo.render.sampling.plan import History, Method, Plan
from svo.render.sampling.refinement import Refiner
from svo.render.sampling.timings import ComposedFrame
from svo.render.ssim import ssim
from svo.streaming.frustum import regions_in_view

GRID = svo.Grid((0, 0, 0), 1, 10)


@given(st.integers(0, 10_000), st.floats(0, 5))
def test_the_knapsack_against_all_choices(seed, budget):
    costs, errors = np.random.default_rng(seed).uniform(0, 1, (2, 5, 4))
    costs[0, 3] = np.inf
    rows, choices = np.arange(5), np.array(list(itertools.product(range(4), repeat=5)))
    chosen, fitting = (
        knapsack.solve(costs, errors, budget),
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


def test_ssim_against_scikit_image():
    theirs, random = (
        pytest.importorskip("skimage.metrics").structural_similarity,
        np.random.default_rng(0),
    )
    a = (np.add.outer(np.arange(64), np.arange(80)) + random.integers(0, 20, (64, 80))).astype(
        np.uint8
    )
    b = a + random.integers(0, 12, a.shape, np.uint8)
    rgba_a, rgba_b = (np.dstack([grey] * 4) for grey in (a, b))
    assert ssim(rgba_a, rgba_b) == pytest.approx(theirs(a, b), abs=1e-9)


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
    cache.store(History(None, viewport), boxes, np.array([True, True, True, False]))
    asked = np.array([(0, 0, 0, 128), (128, 0, 0, 128), (160, 0, 0, 32), (192, 0, 0, 64)])
    assert (cache.look_up(asked, viewport) != image_cache.NONE).tolist() == [
        True,
        False,
        True,
        False,
    ]
    while cache.has_room(viewport):
        cache.store(History(None, viewport), boxes, np.ones(4, bool))
    assert len(cache.pictures) * 8 * 1920 * 1080 <= image_cache.MAX_BYTES


def test_hysteresis_keeps_a_method_until_another_is_clearly_better():
    chooser, costs = Chooser(), np.array([[9, 1, 9, 1, np.inf]])
    chooser.errors.chosen = np.array([1])
    chosen = [chooser._solve(costs, np.array([[0, 1, 5, e, 0]]), 2)[0] for e in (0.9, 0.3)]
    assert chosen == [1, 3]


def rated(urgencies):
    return ComposedFrame(None, tiles=Refiner().admit(urgencies, 0))


def choice_of(work, lattice=Method.COARSER):
    return Choice(None, None, np.array([[lattice]]), lattice, work, work, None, None)


@pytest.mark.parametrize(
    ("times", "budget"), [([27] * 6, 23), ([27] * 5 + [900], 23), ([18] * 6, 32)]
)
def test_the_correction_is_absolute_and_forgives_one_stall(times, budget):
    sampler = BudgetSampler(SimpleNamespace(program=None), 30)
    choice = choice_of(work=10)
    sampler._last, sampler._costs.speed = (choice, choice, None), 2
    sampler._composed = ComposedFrame(None)
    for time in times:
        sampler._note_time(time)
    assert sampler._budget() == budget


@pytest.mark.parametrize(
    ("method", "least_for_half", "is_learned"),
    [(Method.COARSER, 8, True), (Method.COARSER, 200, False), (Method.COARSE, 200, True)],
)
def test_a_lattice_left_unrefined_does_not_make_a_picture_seem_calm(
    method, least_for_half, is_learned
):
    sampler, ones = BudgetSampler(SimpleNamespace(program=None), 30), np.ones((1, 1))
    regions = Regions(np.array([(0, 0, 0, 64)]), np.zeros((1, 1), int), ones, 0 * ones, ones)
    errors, calm = sampler._chooser.errors, rated(np.zeros((16, 16), np.uint8))
    errors.follow(regions)
    sampler._refiner.least_for_half = least_for_half
    sampler._measured = Plan(np.array([[method]], np.uint8)), regions, calm
    sampler._learn()
    assert (errors.typical == 0) == is_learned


@pytest.mark.parametrize(("chosen", "is_busy"), [(Method.COARSE, True), (Method.FULL, False)])
def test_crowded_patches_make_a_picture_busy_but_those_that_got_spare_time_do_not(chosen, is_busy):
    errors, ones = Chooser().errors, np.ones((1, 2))
    regions = Regions(np.array([(0, 0, 0, 64), (64, 0, 0, 64)]), np.array([[0, 1]]), ones, 0, ones)
    errors.follow(regions)
    errors.chosen[:] = Method.COARSE, chosen
    calm = rated(np.zeros((16, 32), np.uint8))
    errors.learn(Plan(np.array([[Method.COARSE, Method.FULL]], np.uint8)), regions, calm)
    assert (errors.typical > 0.1) == is_busy


@pytest.mark.parametrize(("urgency", "is_busy"), [(255, False), (6, True)])
def test_faint_detail_makes_a_picture_busy_where_a_plain_edge_does_not(urgency, is_busy):
    errors, ones, urgencies = Chooser().errors, np.ones((1, 1)), np.zeros((16, 16), np.uint8)
    regions = Regions(np.array([(0, 0, 0, 64)]), np.zeros((1, 1), int), ones, 0, ones)
    errors.follow(regions)
    urgencies[3] = urgency
    errors.learn(Plan(np.array([[Method.COARSE]], np.uint8)), regions, rated(urgencies))
    assert (errors.detail > BUSY_DETAIL) == is_busy


def test_a_lattice_is_not_given_up_before_a_frame_of_it_has_been_timed():
    sampler = BudgetSampler(SimpleNamespace(program=None), 30)
    for _ in range(6):
        sampler._lattices.note(Method.COARSER, Times(40, 0.5, 1))
    assert sampler._best_lattice() == Method.COARSER
    sampler._choice = choice_of(4, Method.COARSE)
    assert sampler._best_lattice() == Method.COARSE


@pytest.mark.parametrize(("rest", "wakes"), [(16, True), (29, False)])
def test_an_idle_chooser_wakes_once_the_coarse_method_would_be_on_time(rest, wakes):
    """The plan takes 4 ms, and the coarse method would take 8. Refinement fills all else."""
    sampler = BudgetSampler(SimpleNamespace(program=None), 30)
    sampler._costs.speed = 1
    for _ in range(6):
        sampler._recent.append(SimpleNamespace(refined=60, work=4))
        sampler._lattices.note(Method.COARSER, Times(4, 0.5, rest))
    assert sampler._could_change(choice_of(work=4), sampler._best_lattice()) == wakes


def test_a_movement_is_rated_at_once_and_then_seldom(scene):
    with svo.Renderer(scene, (128, 128), target_ms=1e6) as renderer:
        sampler, timed = engine_of(renderer).sampler, []
        sampler._could_change = lambda *_: False
        for step in range(41):
            renderer.frame(svo.Camera((step / 100, 0, 3), (0, 0, 0)))
            timed.append(bool(sampler._composed.casts))
    assert sum(timed[1:9]) >= 2 >= sum(timed[11:])


@pytest.mark.kernels
def test_a_late_frame_does_not_lose_its_rating_to_a_new_choice(scene):
    with svo.Renderer(scene, (128, 128), target_ms=1e6) as renderer:
        sampler, is_current = engine_of(renderer).sampler, []
        sampler.late, sampler._could_change = 0, lambda *_: True
        for step in range(13):
            renderer.frame(svo.Camera((step / 100, 0, 3), (0, 0, 0)))
            if sampler._measured and sampler._next:
                is_current.append(sampler._measured[1] is sampler._next.choice.regions)
    assert len(is_current) >= 2 and all(is_current)


def test_costs_are_learned_on_a_machine_of_changing_speed():
    plan, costs = Plan(np.array([[Method.COARSE, Method.AMORTISED]], np.uint8), timed=True), Costs()
    regions = Regions(None, None, np.ones((1, 2)), np.zeros((1, 2)), None)
    for slowness in [1000, *np.random.default_rng(0).uniform(1, 3, 30), *[1] * 12]:
        times = slowness * np.array([[[5.0, 4.0]], [[0, 0]]])
        costs.learn(plan, regions, SimpleNamespace(milliseconds=lambda _, times=times: times))
    learned = costs.of(np.ones(1))[0, [Method.COARSE, Method.AMORTISED]]
    assert learned == pytest.approx([5, 4], rel=0.05)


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


def cache_holding(boxes, cache=None):
    cache = cache or image_cache.ImageCache()
    cache.store(History(None, viewport_turned_by(0)), boxes, np.ones(len(boxes), bool))
    return cache


def test_a_cached_image_expires_by_age():
    boxes, viewport = np.array([(0, 0, 0, 64)]), viewport_turned_by(0)
    cache = cache_holding(boxes)
    valid = [cache.look_up(boxes, viewport)[0] != image_cache.NONE for _ in range(32)]
    assert valid == [True] * 30 + [False] * 2 and not cache.pictures


@pytest.mark.parametrize(("degrees", "valid"), [(7.5, True), (8.5, False), (-8.5, False)])
def test_a_cached_image_expires_when_the_lights_have_turned(degrees, valid):
    boxes = np.array([(0, 0, 0, 64)])
    found = cache_holding(boxes).look_up(boxes, viewport_turned_by(degrees))
    assert (found[0] != image_cache.NONE) == valid


@pytest.mark.parametrize("corner", [(0, 0), (1, 1), (0, 3)])
def test_no_region_beside_something_much_nearer_is_drawn_from_the_cache(corner):
    boxes, viewport = np.array([(128 * i, 0, 0, 64) for i in range(8)]), viewport_turned_by(0)
    chooser, nearest = SingleChooser(Method.CACHED), np.full((2, 4), 5000, np.float32)
    chooser.costs.speed, nearest[corner] = 1, 2000
    cache_holding(boxes, chooser.cache)
    regions = Regions(boxes, np.arange(8).reshape(2, 4), np.ones((2, 4)), np.zeros((2, 4)), nearest)
    choice = chooser.choose(regions, viewport, viewport, Method.COARSER, 100)
    steps = np.abs(np.indices((2, 4)).T - corner).max(axis=2).T
    assert np.array_equal(choice.methods == Method.FULL, steps == 1)
    assert not choice.worth_keeping.any()


@pytest.mark.parametrize("lattice", [Method.FULL, Method.COARSE, Method.COARSER])
def test_without_time_to_spare_every_region_gets_the_frames_lattice(lattice):
    boxes, viewport = np.array([(128 * i, 0, 0, 64) for i in range(8)]), viewport_turned_by(0)
    ones, chooser = np.ones((2, 4)), Chooser()
    regions = Regions(boxes, np.arange(8).reshape(2, 4), ones, 0 * ones, 5000 * ones)
    chooser.costs.speed = 1
    choice = chooser.choose(regions, viewport, viewport_turned_by(20), lattice, 0)
    assert (choice.methods == lattice).all() and choice.work == choice.plain_work


def test_the_knapsack_prefers_two_cheap_gains_to_one_dear_one():
    costs, errors = np.array([(0, 1), (0, 0.5), (0, 0.5)]), np.array([(1, 0), (0.8, 0), (0.8, 0)])
    assert knapsack.solve(costs, errors, 1.0).tolist() == [0, 1, 1]
