"""The default budget: its choice of a lattice, its refinement, and the time that it holds."""

import itertools
import time

import numpy as np
import pytest

import svo
from svo.render.instruments import Instruments, Method
from svo.render.passes.view import CAST
from svo.render.sampling.budget import LEAST_ERROR, LatticeChoice, mark_worst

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
    ("target_ms", "step"), [(100, 1), (33, 1), (20, 2), (13, 2), (8, 4), (1, 4)]
)
def test_the_finest_lattice_that_is_on_time_is_found_within_ten_frames(target_ms, step):
    assert set(steps_of([1] * 100, target_ms)[10:]) == {step}


@pytest.mark.parametrize("target_ms", np.geomspace(5, 50, 25))
def test_lattices_do_not_alternate_at_any_target(target_ms):
    noise = np.random.default_rng(0).uniform(0.95, 1.05, 300)
    assert changes(steps_of(noise, target_ms)[100:]) <= 1


def test_a_brief_stall_changes_nothing_and_a_slow_spell_is_followed():
    assert changes(steps_of([1] * 20 + [9] * 3 + [1] * 20, 20)[10:]) == 0
    steps = steps_of([1] * 20 + [3] * 20 + [1] * 20, 20)
    assert (steps[19], steps[26], steps[39], steps[46]) == (2, 4, 4, 2)


@pytest.mark.parametrize("most", [0, 100, 3000, 10**6])
def test_the_packets_with_the_greatest_errors_are_marked(most):
    errors = np.random.default_rng(0).integers(0, 256, (80, 80), np.uint8)
    states = np.full_like(errors, 9)
    count = mark_worst(errors, most, states)
    is_cast = states == CAST
    assert count == is_cast.sum() == np.count_nonzero(states)
    assert count == pytest.approx(min(most, (errors >= LEAST_ERROR).sum()), abs=20)
    assert errors[is_cast].min(initial=255) >= errors[~is_cast].max()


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


def test_an_unknown_budget_is_named(scene):
    with pytest.raises(svo.SvoError, match="no budget 'patches'; choose from frame, regions"):
        svo.Renderer(scene, budget="patches")
