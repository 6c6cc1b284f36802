"""Putting the treelets that have arrived for some requests into slots.

Rays can ask only for the children of what is resident. The loader reads further ahead where the
error is large, and those descendants are inserted at once, without waiting for a ray to ask.
"""

from __future__ import annotations

import numpy as np

from svo.compiled.intrinsics import prefetch
from svo.compiled.jit import at, jit, widen
from svo.streaming.cache import NOWHERE, Cache, Table, place_of
from svo.streaming.eviction import Clock
from svo.streaming.loader import MAX_READ_AHEAD_ERROR, READ_AHEAD_ERROR
from svo.streaming.presort import REQUEST
from svo.streaming.slots import FREE, Slots, attach, detach, set_link
from svo.treelets.layout import BROKEN, HEADER_WORDS, LINK


@jit
def expected_descendants(errors: np.ndarray) -> int:
    """Estimate how many are read ahead for some requests. A surface has 4 treelets under each."""
    count = 0
    for i in range(len(errors)):
        error, width = min(errors[i], MAX_READ_AHEAD_ERROR), 4
        while error >= READ_AHEAD_ERROR:
            count, error, width = count + width, error / 2, 4 * width
    return count


def with_descendants(
    requests: np.ndarray, places: np.ndarray, cache: Cache, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the requests and their places in the cache, and up to `room` more, level by level.

    The parent of an added request has no slot yet, so its `slot` is that parent's row instead.
    """
    asked, most = len(requests), len(requests) + max(room, 0)
    grown, found = np.empty(most, REQUEST), np.empty(most, np.int64)
    grown[:asked], found[:asked] = requests, places
    count = _add_descendants(cache.table, cache.words, cache.links, grown, found, asked)
    return grown[:count], found[:count]


@jit
def _add_descendants(
    table: Table,
    words: np.ndarray,
    links: np.ndarray,
    requests: np.ndarray,
    places: np.ndarray,
    count: int,
) -> int:
    row = 0
    while row < count < len(requests):
        error = min(requests[row]["error"], MAX_READ_AHEAD_ERROR)
        if error >= READ_AHEAD_ERROR and places[row] >= 0:
            for link in range(HEADER_WORDS):
                child = links[places[row], link]
                place = place_of(table, child) if child["header"] else NOWHERE
                if place != NOWHERE and words[place, 0] != 0 and count < len(requests):
                    added = requests[count]
                    added["slot"], added["link"], added["error"] = row, link, error / 2
                    places[count], count = place, count + 1
        row += 1
    return count


def links_of(slots: Slots, requests: np.ndarray) -> np.ndarray:
    found = np.empty(len(requests), LINK)
    _find_links(slots.links, requests, found)
    return found


@jit
def _find_links(links: np.ndarray, requests: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(found)):
        found[i] = links[at(requests[i]["slot"]), at(requests[i]["link"])]


@jit
def insert_all(
    slots: Slots,
    requests: np.ndarray,
    places: np.ndarray,
    asked: int,
    cached_words: np.ndarray,
    cached_links: np.ndarray,
    victims: np.ndarray,
    clock: Clock,
    free: int,
) -> tuple[int, int]:
    """Evict first, then insert: so no slot is reused while a request or a victim still names it.

    The requests after the `asked` ones are as `with_descendants` makes them.
    """
    arrived = 0
    for i in range(len(requests)):
        if places[i] >= 0 and cached_words[places[i], 0] == 0:
            set_link(slots, widen(requests[i]["slot"]), widen(requests[i]["link"]), widen(BROKEN))
        else:
            arrived += places[i] >= 0
    if arrived == 0:
        return 0, 0

    lacking, evicted, width = arrived - free, 0, slots.words.shape[1]
    for victim in victims[: max(lacking, 0)]:  # each step of `detach` would wait for memory
        above = widen(slots.parents[victim])
        prefetch(slots.words, victim * width), prefetch(slots.words, above * width)
        prefetch(slots.parent_links, victim)
    for victim in victims:
        if evicted < lacking and slots.parents[victim] != FREE:
            evicted += detach(slots, victim)

    for i in range(asked):  # a request lapses with its parent
        if slots.parents[requests[i]["slot"]] == FREE:
            places[i] = -1
    slot = inserted = 0
    for i in range(len(requests)):
        request, place = requests[i], places[i]
        parent = request["slot"] if i < asked else places[request["slot"]]
        places[i] = -1  # from here on it is the slot that the request got
        if (place | parent) < 0 or cached_words[place, 0] == 0 or inserted == free + evicted:
            continue
        inserted += 1
        while slots.parents[slot] != FREE:  # lowest first, which keeps uploads together
            slot += 1
        following = places[min(i + 1, len(places) - 1)]
        prefetch(cached_links, following * HEADER_WORDS)
        for word in range(0, width, 16):
            prefetch(cached_words, following * width + word)
        attach(
            slots, slot, parent, widen(request["link"]), cached_words[place], cached_links[place]
        )
        # A descendant counts as unseen until a ray has found it.
        slots.seen[slot] = clock.cycle if i < asked else clock.still_since - 1
        slots.need[slot], places[i] = request["error"] if i < asked else 0, slot
    return inserted, evicted
