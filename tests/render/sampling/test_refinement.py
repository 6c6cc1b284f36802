"""Doubling a lattice, rating its packets, and casting as many as the time allows."""

import numpy as np
import pytest

import svo
from svo.render.budget.single import SingleSampler
from svo.render.image_size import divide_up
from svo.render.passes.reprojection import reprojection_settings
from svo.render.passes.view import CAST, LEAST_URGENCY, SKIPPED, Viewport
from svo.render.renderer import engine_of
from svo.render.sampling.plan import PATCH_SHIFT, Method, Plan
from svo.render.sampling.refinement import LAUNCH_WORK, SLACK, USUAL_URGENCY, Refiner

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
        plan, settings = Plan.of(size, Method.COARSE).methods, reprojection_settings(viewport, None)
        settings["methods"], settings["patch_shift"] = 1 << Method.COARSE, PATCH_SHIFT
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

    def rate(self, least):
        self.coarse.write_states(np.full(self.coarse.packets[::-1], CAST, np.uint8))
        colors = self.upload(self.colors)
        self.program.run_rows(
            "rate_packets", divide_up(self.half, 2), *self.arguments, self.coarse.states, colors,
            self.fine.states, np.int32(least),
        )  # fmt: skip
        states, read = self.fine.read_states()
        self.program.commands.wait(read)
        return states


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
def test_urgency_against_numpy(scene, traversal, size, phase):
    with svo.Renderer(scene, size) as renderer:
        doubling = Doubling(renderer, size, phase)
        states = doubling.rate(least=40)
    (width, height), (columns, rows) = doubling.half, divide_up(size, 4)
    padded = np.pad(doubling.colors @ (1, 2, 1, 0), ((1, 1 + height % 2), (1, 1)), "edge")
    left, right = (side - padded[1:-1, 1:-1] for side in (padded[1:-1, :-2], padded[1:-1, 2:]))
    up, down = (side - padded[1:-1, 1:-1] for side in (padded[:-2, 1:-1], padded[2:, 1:-1]))
    bend = np.maximum(abs(left + right), abs(up + down))
    step = np.maximum(abs(left if phase[0] else right), abs(up if phase[1] else down))
    need = np.pad(bend + np.minimum(step, 2 * bend), ((0, 0), (0, width % 2)))
    urgency = need.reshape(rows, 2, columns, 2).sum(axis=(1, 3)) // 16
    assert np.array_equal(states[:rows, :columns], np.where(urgency < 40, SKIPPED, urgency))
    assert not states[rows:].any() and not states[:, columns:].any()


@pytest.mark.kernels
@pytest.mark.parametrize("method", [Method.COARSE, Method.COARSER])
def test_refinement_mends_what_can_be_seen_with_few_rays(scene, traversal, method):
    cameras, wrong = [svo.Camera((0.01 * n, 0.5, 2.4), (0, 0, 0)) for n in range(4)], []
    with svo.Renderer(scene, (323, 241)) as renderer:
        truth, engine = renderer.converge(cameras[-1]).color.astype(int), engine_of(renderer)
        for refines in (False, True):
            engine.sampler = SingleSampler(engine.context, 1, method)
            if not refines:
                engine.sampler._composer.refiner = None
            color = [renderer.frame(camera) for camera in cameras][-1].color
            wrong.append((np.abs(color - truth).mean(axis=2) > 24).sum())
        states, read = engine.context.lattice("full", renderer.size).read_states()
        read.wait()
    cast = (states != SKIPPED).repeat(4, 0).repeat(4, 1)[:241, :323]
    assert wrong[1] < wrong[0] / 20
    assert np.array_equal(color[cast], truth[cast]) and cast.mean() < 0.1


def offers():
    states = np.random.default_rng(0).integers(LEAST_URGENCY, 256, (200, 200), np.uint8)
    states[:50], states[0] = SKIPPED, CAST
    return states


def run_frame(refiner, started_ms, packet_ms=0.001):
    """On a machine that takes 2 ms after the packets. Returns the states and the frame's time."""
    states = offers()
    refiner.admit(states, started_ms)
    cast_ms = packet_ms * (LAUNCH_WORK + np.count_nonzero(states))
    refiner.learn(cast_ms, started_ms + cast_ms + 2)
    return states, started_ms + cast_ms + 2


def test_without_a_deadline_the_usual_packets_are_cast():
    states, _ = run_frame(Refiner(), 100)
    wanted = (offers() >= USUAL_URGENCY) | (offers() == CAST)
    assert np.array_equal(states, np.where(wanted, CAST, SKIPPED))


@pytest.mark.parametrize("packet_ms", [0.001, 0.004])
def test_the_most_urgent_packets_fill_the_time_that_is_left(packet_ms):
    refiner = Refiner()
    refiner.deadline_ms = 30
    for _ in range(20):
        states, time = run_frame(refiner, 12, packet_ms)
    assert time == pytest.approx(30, abs=0.6)
    offered = offers() >= LEAST_URGENCY
    assert offers()[offered & (states == CAST)].min() > offers()[states == SKIPPED].max()

    calm, _ = run_frame(refiner, 13, packet_ms)  # a small delay does not show in the picture
    assert np.count_nonzero(calm != states) * packet_ms < 0.6
    assert run_frame(refiner, 22, packet_ms)[1] <= (1 + SLACK) * 30 + 0.6


def test_packets_in_company_are_cast_before_lone_ones_that_are_a_little_more_urgent():
    offered, refiner = np.zeros((64, 64), np.uint8), Refiner()
    offered[:8, :16], offered[12::8, ::8], offered[20, 20] = 20, 30, 255
    refiner.deadline_ms = 0.01 * (LAUNCH_WORK + 140)
    for _ in range(5):
        refiner.admit(states := offered.copy(), 0)
        refiner.learn(*[0.01 * (LAUNCH_WORK + np.count_nonzero(states))] * 2)
    assert (states[:8, :16] == CAST).all() and states[20, 20] == CAST
    assert np.count_nonzero(states[offered == 30]) <= 1


def test_the_counts_of_each_tile_against_numpy():
    refiner, before = Refiner(), offers()
    before[100:] %= 24
    before[(before < LEAST_URGENCY) & (before != CAST)] = SKIPPED
    refiner.deadline_ms = 30
    tiles = refiner.admit(after := before.copy(), 0)
    spoiled = np.minimum(before, USUAL_URGENCY) * (before > CAST) / USUAL_URGENCY
    for counts, packets in zip(tiles, (before > CAST, spoiled, after == CAST), strict=True):
        assert np.array_equal(counts, packets.reshape(25, 8, 25, 8).sum(axis=(1, 3)).round())


def test_a_frame_that_is_late_casts_only_what_it_must():
    refiner = Refiner()
    refiner.deadline_ms, usual = 30, refiner.least_for_half
    for _ in range(3):
        states, _ = run_frame(refiner, 50)
    assert np.array_equal(states == CAST, offers() == CAST) and refiner.least_for_half > usual
