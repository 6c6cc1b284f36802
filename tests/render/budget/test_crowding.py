"""Casting in full those patches that are mostly spoiled."""

import numpy as np
import pytest

import svo
from svo.render.budget.crowding import PERIOD, REFINED, SPOILED, Crowds
from svo.render.renderer import engine_of
from svo.render.sampling.plan import FIRST_CACHED, Method
from svo.render.sampling.refinement import Tiles

COARSE, FULL = Method.COARSE, Method.FULL


def test_crowded_patches_are_cast_in_full_but_for_one_frame_in_each_period():
    random, crowds = np.random.default_rng(0), Crowds()
    planned = random.choice([COARSE, Method.AMORTISED, FIRST_CACHED], (6, 7)).astype("u1")
    counts = random.integers(16, [[[64]], [[64]], [[48]]], (3, 12, 14), np.uint8)
    counts[:, 11:] = counts[:, :, 13:] = 0  # the last patches have only one row of tiles
    crowds.note(planned, Tiles(*counts[:, :11, :13].copy()))
    load, times_full = random.random((6, 7)), 0
    for frame in range(PERIOD):
        methods = planned.copy()
        moved = crowds.fill(methods, COARSE, load, 100, frame)
        assert moved == pytest.approx(load[methods != planned].sum())
        times_full += methods == FULL
    _, spoiled, cast = counts.reshape(3, 6, 2, 7, 2).sum(axis=(2, 4)) / 256
    crowded = ((spoiled > SPOILED) | (cast > REFINED)) & (planned == COARSE)
    assert crowded.any() and np.array_equal(times_full, (PERIOD - 1) * crowded)
    crowds.fill(methods := planned.copy(), COARSE, load, 100, None)
    assert np.array_equal(methods == FULL, crowded)


@pytest.mark.parametrize("most", [0, 1, 3])
def test_the_worst_patches_get_the_room_and_keep_their_rating_while_they_are_full(most):
    crowds, spoiled = Crowds(), np.array([[48, 62, 10, 55]], np.uint8).repeat(2, 0).repeat(2, 1)
    planned = drawn = np.full((1, 4), COARSE, np.uint8)
    for _ in range(2):
        rated = spoiled * (drawn != FULL).repeat(2, 1)
        crowds.note(drawn, Tiles(rated, rated, 0 * rated))
        drawn = planned.copy()
        crowds.fill(drawn, COARSE, np.ones((1, 4)), most, PERIOD - 1)
        assert set(np.flatnonzero(drawn == FULL)) == set([1, 3, 0][:most])


@pytest.mark.kernels
def test_a_busy_picture_gets_exact_patches_and_loses_them_when_time_is_short(scene, monkeypatch):
    cameras = [svo.Camera((0.001 * n, 0.5, 2.4), (0, 0, 0)) for n in range(30)]
    with svo.Renderer(scene, (323, 241), mode="treelet", target_ms=1e5) as renderer:
        engine = engine_of(renderer)
        renderer.converge(cameras[0])
        engine.sampler._best_lattice = lambda: Method.COARSE
        monkeypatch.setattr("svo.render.budget.chooser.Chooser._solve", coarse_everywhere)
        depth = [renderer.frame(camera) for camera in cameras[1:20]][-1].depth
        is_full = engine.methods == FULL
        engine.sampler.target_ms = 1e-3
        for camera in cameras[20:22]:
            renderer.frame(camera)
        assert is_full.any() and not (engine.methods == FULL).any()
        truth = renderer.converge(cameras[19]).depth
    pixels = is_full.repeat(64, 0).repeat(64, 1)[:241, :323]
    assert (depth[pixels] == truth[pixels]).mean() > 0.99


def coarse_everywhere(_, costs, errors, budget):
    return np.full(len(costs), Method.COARSE)


@pytest.mark.kernels
def test_without_time_for_any_packet_none_is_rated_until_there_is_time_again(scene, monkeypatch):
    def rated_frames(target_ms, first):
        sampler.target_ms, rated = target_ms, []
        for n in range(first, first + 20):
            frame = renderer.frame(svo.Camera((0.001 * n, 0.5, 2.4), (0, 0, 0)))
            rated.append(sampler._composed.tiles is not None)
            pictures[rated[-1]] = frame.color.astype(int)
        return sum(rated[4:])

    monkeypatch.setattr("svo.render.budget.chooser.Chooser._solve", coarse_everywhere)
    with svo.Renderer(scene, (323, 241), target_ms=1e5) as renderer:
        sampler, pictures = engine_of(renderer).sampler, {}
        sampler._best_lattice = lambda: COARSE
        assert rated_frames(1e5, 0) == 16
        assert 1 <= rated_frames(1e-3, 20) <= 4  # the timed ones
        assert np.abs(pictures[True] - pictures[False]).mean() < 1
        assert rated_frames(1e5, 40) == 16
