"""Doubling a lattice, and estimating the error that this leaves."""

import numpy as np
import pytest

import svo
from svo.render.passes.view import CAST, PATCH, Viewport, reprojection_settings
from svo.render.renderer import engine_of
from svo.render.sampling.composition import Method, all_patches
from svo.render.shapes import divide_up

SIZES = (1, 1), (70, 9), (131, 67)
PHASES = (0, 0), (1, 1), (1, 0)


class Doubling:
    """The kernels of expand.cl, on a half lattice of random colours."""

    def __init__(self, renderer, size, phase):
        engine, self.half = engine_of(renderer), divide_up(size, 2)
        self.program, self.size = engine.context.program, size
        self.coarse = engine.context.lattice("half", self.half)
        self.fine = engine.context.lattice("full", size)
        viewport = Viewport(svo.Camera((0, 0, 3), (0, 0, 0)), engine.file.grid, size)
        plan, settings = all_patches(size, Method.COARSE), reprojection_settings(viewport, None)
        settings["methods"], settings["patch_shift"] = 1 << Method.COARSE, PATCH.bit_length() - 1
        settings["patches_x"], settings["repair_stride"] = plan.shape[1], self.fine.packets[0]
        self.arguments = viewport.view(2, phase), settings, self.upload(plan)
        self.colors = np.random.default_rng(0).integers(90, 140, (*self.half[::-1], 4), np.uint8)

    def upload(self, array):
        buffer = self.program.buffer(array.nbytes)
        self.program.commands.copy(buffer, array)
        return buffer

    def expand(self, depths):
        outputs = np.empty((*self.size[::-1], 4), np.uint8), np.empty(self.size[::-1], np.float32)
        buffers = [self.upload(array) for array in (self.colors, depths, *outputs)]
        self.program.run_rows("expand", self.half, *self.arguments, *buffers)
        for output, buffer in zip(outputs, buffers[2:], strict=True):
            self.program.commands.wait(self.program.commands.copy(output, buffer))
        return outputs

    def estimate_errors(self):
        self.coarse.write_states(np.full(self.coarse.packets[::-1], CAST, np.uint8))
        errors = np.full(self.fine.packets[::-1], 99, np.uint8)
        buffers = self.coarse.states, self.upload(self.colors), self.upload(errors)
        self.program.run_rows("estimate_errors", self.fine.packets, *self.arguments, *buffers)
        self.program.commands.wait(self.program.commands.copy(errors, buffers[-1]))
        return errors


def bilinear(samples, size, phase):
    for axis, count, offset in ((1, size[0], phase[0]), (0, size[1], phase[1])):
        places = 2 * np.arange(samples.shape[axis]) + offset
        samples = np.apply_along_axis(
            lambda line, count=count, places=places: np.interp(range(count), places, line),
            axis,
            samples,
        )
    return samples


@pytest.mark.kernels
@pytest.mark.parametrize(("size", "phase"), list(zip(SIZES, PHASES, strict=True)))
def test_expanding_is_bilinear_but_makes_up_no_depths(scene, traversal, size, phase):
    with svo.Renderer(scene, size) as renderer:
        doubling = Doubling(renderer, size, phase)
        depths = np.random.default_rng(1).uniform(2, 2.01, doubling.half[::-1]).astype(np.float32)
        color, depth = doubling.expand(depths)
        steps = np.where(depths > 2.005, np.float32(np.inf), np.float32(2))
        steps[::3] = 500
        _, stepped = doubling.expand(steps)
    assert np.abs(color - bilinear(doubling.colors.astype(float), size, phase)).max() <= 1
    assert np.abs(depth - bilinear(depths, size, phase)).max() < 0.005
    assert np.array_equal(stepped, steps.repeat(2, 0).repeat(2, 1)[: size[1], : size[0]])


@pytest.mark.kernels
@pytest.mark.parametrize(("behind", "between"), [(2, 100), (500, 50), (np.inf, 0)])
def test_an_outline_leans_towards_what_is_behind(scene, traversal, behind, between):
    with svo.Renderer(scene, (70, 40)) as renderer:
        doubling = Doubling(renderer, (70, 40), (0, 0))
        depths = np.full(doubling.half[::-1], behind, np.float32)
        doubling.colors[:] = 0
        doubling.colors[5:15, 5:15], depths[5:15, 5:15] = 200, 2
        color, _ = doubling.expand(depths)
    for line in (color[20, :40, 0], color[21, :40, 0], color[:, 20, 0], color[:, 21, 0]):
        assert line.tolist() == [0] * 9 + [between] + [200] * 19 + [between] + [0] * 10


@pytest.mark.kernels
@pytest.mark.parametrize(("size", "phase"), list(zip(SIZES, PHASES, strict=True)))
def test_errors_against_numpy(scene, traversal, size, phase):
    with svo.Renderer(scene, size) as renderer:
        doubling = Doubling(renderer, size, phase)
        errors = doubling.estimate_errors()
    (width, height), (columns, rows) = doubling.half, divide_up(size, 4)
    padded = np.pad(doubling.colors @ (1, 2, 1, 0), ((1, 1 + height % 2), (1, 1)), "edge")
    left, right = (side - padded[1:-1, 1:-1] for side in (padded[1:-1, :-2], padded[1:-1, 2:]))
    up, down = (side - padded[1:-1, 1:-1] for side in (padded[:-2, 1:-1], padded[2:, 1:-1]))
    bend = np.maximum(abs(left + right), abs(up + down))
    step = np.maximum(abs(left if phase[0] else right), abs(up if phase[1] else down))
    need = np.pad(bend + np.minimum(step, 2 * bend), ((0, 0), (0, width % 2)))
    expected = need.reshape(rows, 2, columns, 2).sum(axis=(1, 3)) // 16
    assert np.array_equal(errors[:rows, :columns], expected)
    assert not errors[rows:].any() and not errors[:, columns:].any()
