"""The steps of a cycle on no treelets, so that numba compiles them."""

from __future__ import annotations

import numpy as np

from svo.streaming.cache import Cache
from svo.streaming.eviction import NO_VICTIMS, Clock, choose_victims, refresh
from svo.streaming.frustum import Frustum, foreseen_requests
from svo.streaming.insertion import insert_all, links_of, with_descendants
from svo.streaming.presort import REQUEST, Presort
from svo.streaming.slots import Slots, take_changes
from svo.streaming.upload_ranges import stage_slots
from svo.treelets.layout import FEEDBACK, HEADER_WORDS
from svo.treelets.reader import Treelets

_CACHE, _CLOCK = Cache(1, HEADER_WORDS), Clock(0, 1)
_SLOTS = Slots.holding_root(1, Treelets(_CACHE.words, _CACHE.links, {}), 0)
_REQUESTS, _PLACES = np.empty(0, REQUEST), np.empty(0, np.int64)


def _insertion() -> None:
    arrivals = _REQUESTS, _PLACES, 0, _CACHE.words, _CACHE.links
    insert_all(_SLOTS, *arrivals, NO_VICTIMS.slots, _CLOCK, 0)


def _descendants() -> None:
    with_descendants(_REQUESTS, _PLACES, _CACHE, 0)


def _cache() -> None:
    links = links_of(_SLOTS, _REQUESTS)
    _CACHE.put(links, Treelets(_CACHE.words[:0], _CACHE.links[:0], {}))
    _CACHE.find(links)


def _upload() -> None:
    take_changes(_SLOTS.changes[:0], _PLACES, _PLACES)


def _presort() -> None:
    visible, needs, _ = Presort(1, 1)(np.empty(0, FEEDBACK), _SLOTS.parents)
    refresh(_SLOTS, visible, needs, _CLOCK)


def warm_up_flight() -> None:
    """Run the steps that a first picture can do without."""
    choose_victims(_SLOTS, _CLOCK, np.ones(1, np.float32))
    now = Frustum(np.zeros(3), np.ones((4, 3)), 1.0, np.zeros((2, 3), np.int64))
    foreseen_requests(_SLOTS.words, 0, now, now)
    stage_slots(_SLOTS.words, _PLACES, _PLACES, _SLOTS.numbers)


STAGES = _cache, _upload, _presort, _descendants, _insertion  # of a first picture, in their order
