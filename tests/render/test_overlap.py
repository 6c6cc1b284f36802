"""What a viewer asks of a GPU: frames that overlap, few depths, and anti-aliasing in motion."""

import gc

import numpy as np
import pytest

import svo
from support.invariants import check_tree
from svo.model import file_of
from svo.render.frame import depth_rows
from svo.render.interactive import Interactive
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels
SIZE = 161, 120


@pytest.fixture(autouse=True)
def as_a_gpu(monkeypatch):
    monkeypatch.setenv("SVO_TRAVERSAL", "ray")


def camera(frame):
    return svo.Camera((2.4 * np.sin(frame / 5), 0.5, 2.4 * np.cos(frame / 5)), (0, 0, 0))


@pytest.mark.parametrize("options", [{}, {"sampling": "quarter"}, {"edges": True}])
def test_overlapping_frames_are_the_pictures_of_frames_in_turn(scene, options):
    flights = []
    for overlaps in (False, True):
        with svo.Renderer(scene, SIZE, **options) as renderer:
            if overlaps:
                Interactive(renderer)
            for n in range(6):
                renderer.converge(camera(n))
            flights.append([renderer.frame(camera(n)) for n in range(6)])
    for in_turn, overlapping in zip(*flights, strict=True):
        assert np.array_equal(in_turn.color, overlapping.color)
        assert np.array_equal(in_turn.depth, overlapping.depth)
    assert not any(frame.stats.converged for frame in flights[1])
    assert all(frame.stats.raycast_ms > 0 for frame in flights[1][1:])


@pytest.mark.parametrize("slots", [8, 40])
def test_late_feedback_streams_and_keeps_the_tree_whole(scene, slots):
    size, places = (
        slots * file_of(scene).layout.slot_bytes,
        np.random.default_rng(0).random(80) * 30,
    )
    with svo.Renderer(scene, SIZE, size) as renderer:
        live, engine, evicted = Interactive(renderer), engine_of(renderer), 0
        for place in places:
            evicted += renderer.frame(camera(place)).stats.evicted
            live.wait_for_treelets(5)
            check_tree(engine.client, engine.file, engine.context.server.download())
        assert evicted > slots


@pytest.mark.parametrize("rows", [slice(None, None, 7), slice(119, 120), slice(60, 61)])
def test_some_rows_of_depths_are_those_of_the_whole_image(scene, traversal, rows):
    with svo.Renderer(scene, SIZE) as renderer:
        frame = renderer.converge(camera(0))
        renderer.frame(camera(9))
        assert np.array_equal(depth_rows(frame, rows), frame.depth[rows])
        assert np.array_equal(depth_rows(frame, rows), frame.depth[rows])


def test_many_kept_frames_outlive_their_renderer(scene):
    with svo.Renderer(scene, SIZE) as renderer:
        first = renderer.converge(camera(0)).color.copy()
        colors = [renderer.frame(camera(0)).color for _ in range(40)]
    del renderer
    gc.collect()
    assert all(np.array_equal(color, first) for color in colors)


@pytest.mark.parametrize("overlaps", [False, True])
def test_spare_time_smooths_a_moving_view_and_leaves_the_still_one(scene, traversal, overlaps):
    last = camera(0.3)
    with svo.Renderer(scene, SIZE) as renderer:
        jagged = renderer.converge(last).color.astype(int)
    with svo.Renderer(scene, SIZE, sampling="supersample") as renderer:
        final, renderer.detail = renderer.converge(last).color, 1 / 5  # the voxels of a moving view
        smooth = renderer.converge(last).color.astype(int)
    with svo.Renderer(scene, SIZE, sampling="supersample", target_ms=1e6) as renderer:
        if overlaps:
            Interactive(renderer)
        renderer.converge(last)
        moving = [renderer.frame(camera(n / 50)) for n in range(16)][-1]
        assert not moving.stats.converged
        assert np.abs(moving.color - smooth).mean() < np.abs(jagged - smooth).mean() / 2
        assert np.array_equal(renderer.converge(last).color, final)
