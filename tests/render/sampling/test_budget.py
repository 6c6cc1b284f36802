"""The default budget: its choice of a lattice, its refinement, and the time that it holds."""

import itertools
import time

import numpy as np
import pytest

import svo
from svo.render.device.framebuffer import FramebufferPool
from svo.render.instruments import Instruments, Method
from svo.render.passes.view import CAST
from svo.render.renderer import engine_of
from svo.render.sampling.budget import LEAST_ERROR, MAX_ERROR, LatticeChoice, mark_worst

SIZE = 323, 241
CASTING_MS = {1: 30, 2: 10, 4: 4}


def steps_of(slownesses, target_ms):
    """Fly on a machine whose frames take 2 ms beside their casting, times each slowness."""
    choice, steps = LatticeChoice(), []
    for slowness in slownesses:
        casting_ms = slowness * CASTING_MS[choice.step]
        choice.note(casting_ms + 2 * slowness, casting_ms, target_ms)
        steps.append(choice.step)
    return steps


def changes(steps):
    return sum(a != b for a, b in itertools.pairwise(steps))


@pytest.mark.parametrize(
    ("target_ms", "step"), [(100, 1), (40, 1), (20, 2), (13, 2), (8, 4), (1, 4)]
)
def test_the_finest_lattice_that_is_on_time_is_found_within_ten_frames(target_ms, step):
    assert set(steps_of([1] * 100, target_ms)[10:]) == {step}


@pytest.mark.parametrize("target_ms", np.geomspace(5, 50, 25))
def test_lattices_do_not_alternate_at_any_target(target_ms):
    noise = np.random.default_rng(0).uniform(0.95, 1.05, 300)
    assert changes(steps_of(noise, target_ms)[100:]) <= 1


def test_a_finer_lattice_is_not_taken_if_it_would_only_just_be_on_time():
    """Every pixel is expected to take 37 ms, and may take 1.05 × the target."""
    assert set(steps_of([1] * 100, 37)) == {2}


def test_a_brief_stall_changes_nothing_and_a_slow_spell_is_followed():
    assert changes(steps_of([1] * 20 + [9] * 3 + [1] * 20, 20)[10:]) == 0
    steps = steps_of([1] * 20 + [3] * 20 + [1] * 20, 20)
    assert (steps[19], steps[30], steps[39], steps[50]) == (2, 4, 4, 2)


@pytest.mark.parametrize("most", [0, 300, 3000, 10**6])
def test_the_packets_with_the_greatest_errors_in_each_tile_are_marked(most):
    errors = np.random.default_rng(0).integers(0, MAX_ERROR, (80, 80), np.uint8)
    count = mark_worst(errors, most, states := np.zeros_like(errors))
    assert count == (states == CAST).sum() == np.count_nonzero(states)
    assert count == pytest.approx(min(most, (errors >= LEAST_ERROR).sum()), abs=60)
    tiles, is_cast = errors.reshape(10, 8, 10, 8), states.reshape(10, 8, 10, 8) == CAST
    least_cast = np.where(is_cast, tiles, 255).min(axis=(1, 3))
    assert (least_cast >= np.where(is_cast, 0, tiles).max(axis=(1, 3))).all()


def test_packets_in_company_come_before_lone_ones_with_a_greater_error():
    errors = np.zeros((64, 64), np.uint8)
    errors[:8, :16], errors[12::8, ::8] = 20, 200
    mark_worst(errors, 128, states := np.zeros_like(errors))
    assert np.array_equal(states == CAST, errors == 20)


def camera(frame):
    return svo.Camera((0.01 * frame, 0.5, 2.4), (0, 0, 0))


@pytest.mark.kernels
@pytest.mark.parametrize("step", [2, 4])
def test_spare_time_mends_what_can_be_seen(scene, traversal, monkeypatch, step):
    monkeypatch.setattr(LatticeChoice, "note", lambda choice, *_: setattr(choice, "step", step))
    with svo.Renderer(scene, SIZE) as renderer:
        truth = renderer.converge(camera(4)).color.astype(int)
    wrong = []
    for target_ms in (1e-3, 1e6):
        with svo.Renderer(scene, SIZE, target_ms=target_ms) as renderer:
            renderer.converge(camera(4))
            color = [renderer.frame(camera(n)) for n in range(5)][-1].color
            shares = Instruments(renderer).method_shares()
        assert shares[Method.COARSE if step == 2 else Method.COARSER] == 1  # no patchwork
        wrong.append((np.abs(color - truth).mean(axis=2) > 24).sum())
    assert wrong[1] < wrong[0] / 20


@pytest.mark.kernels
def test_a_frame_that_begins_late_is_not_refined(scene, monkeypatch):
    monkeypatch.setattr(LatticeChoice, "note", lambda *_: None)
    pictures = []
    for target_ms, delay in ((1e-3, 0), (500, 0.6), (500, 0)):
        with (
            svo.Renderer(scene, SIZE, target_ms=target_ms) as renderer,
            monkeypatch.context() as patch,
        ):
            renderer.converge(camera(1))
            renderer.frame(camera(0))
            update = svo.streaming.client.Client.update
            patch.setattr(
                "svo.streaming.client.Client.update",
                lambda client, delay=delay, update=update: time.sleep(delay) or update(client),
            )
            pictures.append(renderer.frame(camera(1)).color)
    assert np.array_equal(pictures[0], pictures[1]) and not np.array_equal(*pictures[1:])


@pytest.mark.kernels
@pytest.mark.parametrize("step", [2, 4])
@pytest.mark.parametrize("style", [{}, {"edges": True, "shadows": True}])
def test_pictures_in_used_memory_are_those_in_fresh_memory(
    scene, traversal, monkeypatch, step, style
):
    """The model crosses the picture. Frames that are kept leave no memory to later ones."""
    monkeypatch.setattr(LatticeChoice, "note", lambda choice, *_: setattr(choice, "step", step))

    def fly(is_fresh):
        with svo.Renderer(scene, (515, 333), target_ms=1e6, **style) as renderer:
            engine = engine_of(renderer)
            renderer.converge(svo.Camera((0, 0.5, 6), (0, 0, 0)))
            engine.settings.frozen = True
            for n in range(24):
                if n == 10:
                    renderer.background = "#204060"
                if n == 20:
                    renderer.size = 333, 515
                if is_fresh:
                    engine.context.framebuffers = FramebufferPool(engine.context.program)
                frame = renderer.frame(svo.Camera((0, 0.5, 6), (0.3 * (n - (n == 15)) - 3, 0, 0)))
                yield frame.color.copy(), frame.depth.copy()

    for ours, theirs in list(zip(fly(False), fly(True), strict=True))[1:]:
        assert all(map(np.array_equal, ours, theirs))


def test_an_unknown_budget_is_named(scene):
    with pytest.raises(svo.SvoError, match="no budget 'patches'; choose from frame, regions"):
        svo.Renderer(scene, budget="patches")
