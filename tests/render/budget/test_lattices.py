"""The choice of a frame's lattice, on simulated machines."""

import itertools

import numpy as np
import pytest

from svo.render.budget.lattices import Lattices, Times
from svo.render.sampling.plan import Method
from svo.render.sampling.refinement import USUAL_URGENCY, Refiner

FULL, COARSE, COARSER = Method.FULL, Method.COARSE, Method.COARSER
BUSY, CALM = 0.3, 0.01


def fly(casting, targets, need=BUSY, enlarging=1.0, slowness=None):
    """Return each frame's lattice. `casting` has the milliseconds of each; all else takes 1."""
    lattices, drawn = Lattices(), []
    for target, factor in zip(targets, slowness or itertools.repeat(1), strict=False):
        drawn.append(lattice := lattices.best(target, need))
        times = casting[lattice], enlarging * (lattice != FULL), 1
        lattices.note(lattice, Times(*np.multiply(times, factor)))
    return drawn


@pytest.mark.parametrize(
    ("target", "need", "lattice"),
    [
        (60, BUSY, FULL),
        (60, CALM, FULL),
        (30, BUSY, COARSE),
        (30, CALM, COARSER),
        (15, BUSY, COARSER),
        (1, BUSY, COARSER),
    ],
)
def test_the_finest_lattice_that_is_on_time_is_taken(target, need, lattice):
    assert set(fly((50, 16, 7), [target] * 40, need)[10:]) == {lattice}


@pytest.mark.parametrize(
    ("need", "target", "lattice"), [(BUSY, 19, COARSE), (0.06, 19.5, COARSER), (1, 18, COARSER)]
)
def test_the_coarse_lattice_may_be_a_little_late_if_the_picture_is_busy(need, target, lattice):
    drawn = fly((59, 19, 8.3), [30] * 10 + [target] * 20, need)
    assert (drawn[9], drawn[-1]) == (COARSE, lattice)


@pytest.mark.parametrize(
    ("casting", "lattice"),
    [((4, 1.5, 0.7), FULL), ((9, 3.4, 1.6), COARSE), ((25, 9.5, 4.5), COARSER)],
)
def test_no_detail_is_given_up_for_a_slight_saving(casting, lattice):
    assert set(fly(casting, [1] * 40, enlarging=1.5)[10:]) == {lattice}


def test_slow_first_pictures_do_not_make_the_full_lattice_seem_a_slight_cost():
    lattices = Lattices()
    for enlarging in [10] * 4 + [1] * 20:
        lattice = lattices.best(12, BUSY)
        assert lattice != FULL
        lattices.note(lattice, Times({COARSE: 6, COARSER: 2.6}[lattice], enlarging, 1))
    assert lattice == COARSE


def test_a_slow_spell_of_enlarging_does_not_hold_the_full_lattice_on():
    lattices, drawn = Lattices(), []
    for frame in range(60):
        drawn.append(lattice := lattices.best(12, BUSY))
        enlarging = (8 if frame < 20 else 1) * (lattice != FULL)
        lattices.note(lattice, Times((19, 6, 2.6)[lattice], enlarging, 1, shading=4))
    assert FULL in drawn and set(drawn[30:]) == {COARSE}


def test_a_slow_spell_does_not_make_a_slight_saving_seem_large():
    drawn = fly((9, 3.4, 1.6), [5] * 40, slowness=[1] * 20 + [4] * 4 + [1] * 16)
    assert set(drawn[10:]) == {COARSE}


def test_the_end_of_a_slow_spell_brings_the_coarse_lattice_back():
    """The spell ends just as the coarser lattice takes over, which then seems very cheap."""
    drawn = fly((50, 16, 7), [19] * 60, need=0.1, slowness=[1] * 20 + [1.6] * 3 + [1] * 37)
    assert drawn[23] == COARSER and set(drawn[30:]) == {COARSE}


def test_a_lattice_that_proved_too_slow_is_not_tried_again_at_once():
    drawn = fly((70, 16, 7), [58] * 100)
    assert 0 < drawn.count(FULL) <= 4 and set(drawn[20:]) == {COARSE}


@pytest.mark.parametrize("spell", [[20], [1.2] * 5])
def test_a_slow_spell_changes_nothing_but_a_slower_machine_does_at_once(spell):
    slowness = [1] * 20 + spell + [1] * (20 - len(spell)) + [2] * 10
    drawn = fly((55, 21, 10), [26] * 50, need=0.06, slowness=slowness)
    assert set(drawn[10:40]) == {COARSE} and set(drawn[43:]) == {COARSER}


def test_late_frames_of_one_lattice_do_not_cost_the_next_its_refinement():
    refiner, states = Refiner(), np.full((8, 8), 200, np.uint8)
    refiner.deadline_ms = 10
    for _ in range(10):
        refiner.admit(states.copy(), 20)
        refiner.learn(0.1, 21)
    assert refiner.least_for_half > USUAL_URGENCY
    refiner.start_over()
    refiner.admit(states, 2)
    assert refiner.least_for_half <= USUAL_URGENCY
