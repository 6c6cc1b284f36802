"""The client side, without a device."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from support.invariants import check_tree
from svo.model import file_of
from svo.render.passes.analysis import jitter_order
from svo.streaming.client import Client
from svo.streaming.eviction import Clock, choose_victims
from svo.streaming.presort import Presort
from svo.streaming.slots import FREE, Slots
from svo.streaming.upload_ranges import merge_ranges
from svo.treelets.layout import ABSENT, FEEDBACK


def test_presort():
    parents = np.array([-1, 0, 1, 1, 0, FREE], np.int32)
    rays = np.array(
        [(2, 0, 0.75), (3, 1, 2), (3, 1, 5), (3, 2, 3), (1, 7, 4), (2, 0, 0.5)], FEEDBACK
    )
    presort = Presort(6, max_requests=2)
    for order in (rays, rays[::-1].copy()):
        visible, needs, requests = presort(order, parents)
        assert dict(zip(visible.tolist(), needs.tolist(), strict=True)) == {
            2: 1.5,
            3: 10,
            1: 20,
            0: 40,
        }
        assert requests.tolist() == [(3, 1, 5), (1, 7, 4)]


@given(st.integers(0, 2**32))
def test_presort_against_a_plain_climb(seed):
    random = np.random.default_rng(seed)
    parents = np.array([-1, *(random.integers(slot) for slot in range(1, 40))], np.int32)
    rays = list(zip(*random.integers((40, 3, 9), size=(30, 3)).T.tolist(), strict=True))
    needs, errors = {}, {}
    for slot, link, error in rays:
        if link:
            error = errors[slot, link] = max(error, errors.get((slot, link), 1))
        need = max(2 * error, 1)
        while slot >= 0:
            needs[slot], slot, need = max(need, needs.get(slot, 0)), int(parents[slot]), 2 * need
    found = Presort(40, max_requests=99)(np.array(rays, FEEDBACK), parents)
    assert sorted(zip(found.visible, found.needs, strict=True)) == sorted(needs.items())
    ranked = sorted(errors.items(), key=lambda item: (-item[1], item[0]))
    assert found.requests.tolist() == [(*link, error) for link, error in ranked]


@pytest.mark.parametrize("step", [1, 2, 8, 16])
def test_the_jitter_reaches_every_pixel_in_turn(step):
    assert sorted(jitter_order(step)) == list(np.ndindex(step, step))


def test_the_order_of_eviction():
    now, long_ago = 500, 100
    slots = {
        "root": (-1, now, 64),
        "wants finer": (0, now, 3),
        "fine enough": (0, now, 1.5),
        "behind a silhouette": (1, long_ago, 1.5),
        "finer than needed": (2, long_ago + 50, 1.5),
        "beside the view": (0, long_ago - 1, 30),
        "far out of view": (5, long_ago - 1, 15),
    }
    parents, seen, need = map(np.array, zip(*slots.values(), strict=True))
    table = Slots(*[np.empty(0)] * 3, parents, np.empty(0), seen, need.astype("f4"), np.empty(0))

    def victims(error):
        return [
            list(slots)[slot]
            for slot in choose_victims(table, Clock(now, now), np.full(7, error)).slots
        ]

    assert victims(1.1)[:2] == ["far out of view", "finer than needed"]
    assert set(victims(1.1)[2:]) == {"behind a silhouette", "beside the view"}  # both guarded
    assert victims(1.8) == victims(1.1)
    assert victims(1e6) == [*victims(1.1), "fine enough", "wants finer"]


def flat_table(ages, now):
    """A root whose children were last seen so many cycles ago."""
    parents, seen = np.array([-1, *[0] * len(ages)]), now - np.array([0, *ages])
    need = np.full(len(parents), 1.5, "f4")
    return Slots(*[np.empty(0)] * 3, parents, np.empty(0), seen, need, np.empty(0))


def test_a_shortlist_gives_the_oldest_slots_without_ranking_anew(monkeypatch):
    ages = np.random.default_rng(0).permutation(400) + 100
    table, oldest, errors = flat_table(ages, 500), list(np.argsort(-ages) + 1), np.full(10, 1.1)
    victims = choose_victims(table, Clock(500, 500), errors)
    monkeypatch.setattr("svo.streaming.eviction._rank", None)
    for now in range(501, 504):
        assert victims.slots.tolist() == oldest[:10]
        for slot in [*oldest[2:10], oldest[12]]:  # eight were replaced, and one is in view again
            table.seen[slot] = now
            oldest.remove(slot)
        victims = choose_victims(table, Clock(now, now), errors, victims.shortlist)


def test_what_was_in_view_is_not_taken_from_an_old_shortlist():
    table, errors = flat_table([0] * 16, 500), np.full(1, 100.0)
    table.need[1:] = np.arange(1, 17)
    victims = choose_victims(table, Clock(500, 500), errors)
    assert victims.slots.tolist() == [1]
    table.seen[:-1] = 600  # the dearest has left the view since
    assert choose_victims(table, Clock(600, 600), errors, victims.shortlist).slots.tolist() == [16]


def test_ranges_by_example():
    dirty = np.array([1, 2, 4, 9, 10, 20])
    assert merge_ranges(dirty, 0.6).tolist() == [[1, 5], [9, 11], [20, 21]]
    assert merge_ranges(dirty, 0.0).tolist() == [[1, 21]]
    assert len(merge_ranges(dirty, 2.0)) == 6


@given(st.sets(st.integers(0, 200)), st.floats(0, 1))
def test_ranges_cover_the_dirty_slots_at_the_ratio(dirty, ratio):
    ranges = [set(range(*pair)) for pair in merge_ranges(np.array(sorted(dirty), np.int64), ratio)]
    assert sum(len(each & dirty) for each in ranges) == len(dirty)
    assert all(len(each & dirty) >= ratio * len(each) for each in ranges)


@pytest.mark.parametrize("slot_count", [1, 8, 40])
def test_any_order_of_inserts_evictions_and_uploads(scene, slot_count):
    file, evictions = file_of(scene), []

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.client = Client(file, slot_count)
            self.server = np.zeros_like(self.client.slots.words)

        @rule(
            seed=st.integers(0, 1000),
            count=st.integers(0, 30),
            moved=st.booleans(),
            wait=st.sampled_from([True] * 3 + [False]),
        )
        def cycle(self, seed, count, moved, wait):
            slots, random = self.client.slots, np.random.default_rng(seed)
            resident = slots.parents != FREE
            absent = (
                resident[:, None] & (slots.links["header"] != 0) & (slots.words[:, :16] == ABSENT)
            )
            rays = [
                (*pair, 2 ** random.uniform(0, 12))
                for pair in random.permutation(np.argwhere(absent))[:count]
            ]
            rays += [
                (slot, 0, random.uniform(0.5, 1))
                for slot in random.choice(np.flatnonzero(resident), 2)
            ]
            self.client.take_feedback(np.array(rays, FEEDBACK), moved)
            if wait:
                self.client.loader.wait()
            evictions.append(self.client.update().evicted)

        @rule(ratio=st.floats(0, 1))
        def upload(self, ratio):
            for first, end in merge_ranges(self.client.take_dirty().slots, ratio):
                self.server[first:end] = self.client.slots.words[first:end]
            check_tree(self.client, file, self.server)

        @invariant()
        def is_a_tree(self):
            check_tree(self.client, file)

        def teardown(self):
            self.client.close()

    run_state_machine_as_test(Machine, settings=settings(max_examples=12, stateful_step_count=50))
    assert any(evictions) == (slot_count > 1)
