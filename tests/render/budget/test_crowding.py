"""Casting in full those patches that are mostly refined anyway."""

import numpy as np
import pytest

import svo
from svo.render.budget.crowding import CROWDED, PERIOD, fill_crowded
from svo.render.passes.view import CAST
from svo.render.renderer import engine_of
from svo.render.sampling.plan import FIRST_CACHED, Method


def test_crowded_patches_are_cast_in_full_but_for_one_frame_in_each_period():
    random = np.random.default_rng(0)
    planned = random.choice([Method.COARSE, Method.AMORTISED, FIRST_CACHED], (6, 7)).astype("u1")
    shares, load = random.random((2, 6, 7))
    is_cast = random.random((96, 112)) < shares.repeat(16, 0).repeat(16, 1)
    is_cast[88:] = is_cast[:, 104:] = False  # the last patches have only one row of tiles
    admitted, times_full = (is_cast[:88, :104] * CAST).astype(np.uint8), 0
    for frame in range(PERIOD):
        methods = planned.copy()
        moved = fill_crowded(methods, int(Method.COARSE), admitted, load, frame)
        assert moved == pytest.approx(load[methods != planned].sum())
        times_full += methods == Method.FULL
    crowded = is_cast.reshape(6, 16, 7, 16).mean(axis=(1, 3)) > CROWDED
    assert np.array_equal(times_full, (PERIOD - 1) * (crowded & (planned == Method.COARSE)))


@pytest.mark.kernels
def test_a_busy_picture_gets_exact_patches_and_loses_them_when_time_is_short(scene, monkeypatch):
    cameras = [svo.Camera((0.001 * n, 0.5, 2.4), (0, 0, 0)) for n in range(30)]
    with svo.Renderer(scene, (323, 241), mode="treelet", target_ms=1e5) as renderer:
        engine = engine_of(renderer)
        renderer.converge(cameras[0])
        engine.sampler._best_lattice = lambda: Method.COARSE
        monkeypatch.setattr("svo.render.budget.chooser.Chooser._solve", coarse_everywhere)
        depth = [renderer.frame(camera) for camera in cameras[1:20]][-1].depth
        is_full = engine.methods == Method.FULL
        engine.sampler.target_ms = 1e-3
        for camera in cameras[20:22]:
            renderer.frame(camera)
        assert is_full.any() and not (engine.methods == Method.FULL).any()
        truth = renderer.converge(cameras[19]).depth
    pixels = is_full.repeat(64, 0).repeat(64, 1)[:241, :323]
    assert (depth[pixels] == truth[pixels]).mean() > 0.99


def coarse_everywhere(_, costs, errors, budget):
    return np.full(len(costs), Method.COARSE)
