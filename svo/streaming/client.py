"""The client's half of a cycle: take feedback, ask the loader, and put what arrives into slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import jit
from svo.errors import warn
from svo.streaming.eviction import NO_VICTIMS, Clock, Victims, choose_victims, refresh
from svo.streaming.insertion import expected_descendants, insert_all, links_of, with_descendants
from svo.streaming.loader import decoders, open_loader
from svo.streaming.presort import FORESEEN_ERROR, LEAST_ERROR, REQUEST, Presort
from svo.streaming.slots import FREE, Slots, take_changes
from svo.treelets.layout import ABSENT, LINK
from svo.treelets.reader import TreeletFile

REQUEST_BYTES = 8 << 20  # of slots in one cycle, which bounds the time that a frame can lose
CACHE_CYCLES = 4  # the cache holds this many cycles of requests
MAX_WARNINGS = 5
# In motion even frames matter more than the last level, so bursts are spread over several cycles.
MOVING_SHARE = 4  # for each decoding thread
MIN_MOVING_REQUESTS = 256


class Demand(NamedTuple):
    requested: int
    converged: bool
    buffer_limited: bool


class Changes(NamedTuple):
    inserted: int
    evicted: int
    load_ms: float


class Dirty(NamedTuple):
    slots: np.ndarray  # ascending
    filled: np.ndarray  # those of them that hold a new treelet


class Client:
    def __init__(self, file: TreeletFile, slot_count: int, max_requests: int | None = None) -> None:
        max_requests = max_requests or min(REQUEST_BYTES // file.layout.slot_bytes, slot_count)
        self.slots = Slots.holding_root(slot_count, file.read_root(), file.treelets - 1)
        self.loader = open_loader(file, CACHE_CYCLES * max_requests)
        self.clock, self.resident = Clock(0, 1), 1
        self.damaged: dict[int, str] = {}  # the treelets that a view has wanted in vain, and why
        self.file = file
        self.headroom = 1.0  # a moving view may load this many times its usual quota
        self._presort = Presort(slot_count, max_requests)
        self._faults: dict[int, str] = {}
        self._requests, self._victims = np.empty(0, REQUEST), NO_VICTIMS
        self._links = np.empty(0, LINK)  # of those requests
        self._shortlist = NO_VICTIMS.shortlist
        self._dirty = Dirty(*np.empty((2, slot_count), np.int64))  # room for the longest lists
        self._quota = max_requests  # of this cycle
        self._moving_quota = max(max_requests // MOVING_SHARE * decoders(True), MIN_MOVING_REQUESTS)

    def take_feedback(
        self,
        feedback: np.ndarray,
        view_changed: bool,
        foreseen: np.ndarray | None = None,
        is_late: bool = False,
    ) -> Demand:
        """Age the slots, and ask the loader for those requests that can have one.

        `foreseen` are requests for a later view. They come after all that rays have asked for.
        Feedback `is_late` if there has been an update since its rays were cast.
        """
        cycle = self.clock.cycle + 1
        self.clock = Clock(cycle, cycle if view_changed else self.clock.still_since)
        visible, needs, requests = self._presort(feedback, self.slots.parents)
        refresh(self.slots, visible, needs, self.clock)
        if is_late:
            requests = requests[self._are_open(requests["slot"], requests["link"])]
        asked = len(requests)
        if foreseen is not None:
            requests = self._presort.with_foreseen(requests, foreseen)

        self._quota = self._presort.max_requests
        if view_changed:
            self._quota = int(min(self._moving_quota * max(self.headroom, 1), self._quota))
        requests = requests[: self._quota]
        free = len(self.slots.parents) - self.resident
        self._victims = self._victims_for(requests["error"].copy(), free)
        self._ask(requests[: free + len(self._victims.slots)], view_changed)
        stuck = asked > 0 and len(self._requests) == 0 and not self._victims.fading
        return Demand(asked, asked == 0, stuck)

    def update(self) -> Changes:
        """Insert those of the last requests that have arrived, and the descendants that were read
        ahead with them. Never waits for the disk.
        """
        if self.clock.cycle == 0:
            self.loader.read_top(self.slots.links[0, self.slots.links[0]["header"] > 0])
        with self.loader.lock:
            seconds, faults = self.loader.report()
            cache, links = self.loader.cache, self._links
            places = cache.find(links)
            inserted, evicted = self._insert(self._requests, places) if len(links) else (0, 0)
            self._faults |= faults
            is_broken = (places >= 0) & (cache.words[places, 0] == 0) if self._faults else None
        self._requests, self._links, self._victims = self._requests[:0], links[:0], NO_VICTIMS
        self.resident += inserted - evicted
        broken = [] if is_broken is None else links["treelet"][is_broken].tolist()
        for number in set(broken) - self.damaged.keys():
            self.damaged[number] = self._faults[number]
            if len(self.damaged) <= MAX_WARNINGS:
                warn(
                    f"{self.file.damaged_treelet(number, self._faults[number])}; "
                    "its parent is drawn"
                )
        return Changes(inserted, evicted, 1e3 * seconds)

    def fetch(self, requests: np.ndarray) -> bool:
        """Load as many of the first requests as fit, and wait for them. They may repeat.

        Anything but their own ancestors is evicted for them, the least recently seen first. Returns
        whether the buffer was large enough.
        """
        slots, cycle = self.slots, self.clock.cycle + 1
        self.clock, is_asked = Clock(cycle, cycle), np.zeros(slots.links.shape, bool)
        count, is_ample = _admit(slots, requests, is_asked, self._presort.max_requests, cycle)
        requests["error"][:count], self._quota = LEAST_ERROR, count
        others = np.flatnonzero((slots.parents >= 0) & (slots.seen < cycle))
        self._victims = Victims(others[np.argsort(slots.seen[others], kind="stable")], False)
        self._ask(requests[:count], in_motion=False)
        self.loader.wait()
        self.update()
        return is_ample

    def take_dirty(self) -> Dirty:
        """Return the slots that the server lacks, and forget them. The caller must upload them."""
        slots, filled = self._dirty
        changed, arrived = take_changes(self.slots.changes, slots, filled)
        return Dirty(slots[:changed].copy(), filled[:arrived].copy())

    def close(self) -> None:
        self.loader.close()

    def _are_open(self, slots: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Which of these links lead from a resident treelet to one that is absent."""
        exists = (self.slots.parents[slots] != FREE) & (
            self.slots.links["header"][slots, links] > 0
        )
        return np.asarray(exists & (self.slots.words[slots, links] == ABSENT))

    def _victims_for(self, errors: np.ndarray, free: int) -> Victims:
        if len(self.slots.parents) >= self.file.treelets:
            return NO_VICTIMS
        # Descendants that come along may displace only what is unseen.
        along = min(expected_descendants(errors), self._quota - len(errors))
        if len(errors) + along <= free:
            return NO_VICTIMS
        offers = np.empty(len(errors) + along, np.float32)
        offers[: len(errors)], offers[len(errors) :] = errors, FORESEEN_ERROR
        victims = choose_victims(self.slots, self.clock, offers[free:], self._shortlist)
        self._shortlist = victims.shortlist
        return victims

    def _insert(self, requests: np.ndarray, places: np.ndarray) -> tuple[int, int]:
        cache, victims = self.loader.cache, self._victims.slots
        free, asked = len(self.slots.parents) - self.resident, len(requests)
        room = min(free + len(victims), self._quota) - asked
        requests, places = with_descendants(requests, places, cache, room)
        arrivals = requests, places, asked, cache.words, cache.links
        return insert_all(self.slots, *arrivals, victims, self.clock, free)

    def _ask(self, requests: np.ndarray, in_motion: bool) -> None:
        self._requests, self._links = requests, links_of(self.slots, requests)
        self.loader.want(self._links, requests["error"], in_motion)


@jit
def _admit(
    slots: Slots, requests: np.ndarray, is_asked: np.ndarray, most: int, cycle: int
) -> tuple[int, bool]:
    """Move the first distinct requests to the front, and mark their ancestors as seen."""
    count = needed = 0
    for i in range(len(requests)):
        slot, link = requests[i]["slot"], requests[i]["link"]
        if is_asked[slot, link]:
            continue
        above, needed = slot, needed + 1
        while above >= 0 and slots.seen[above] < cycle:
            above, needed = slots.parents[above], needed + 1
        if needed > len(slots.parents) or count == most:
            return count, needed <= len(slots.parents)
        above = slot
        while above >= 0 and slots.seen[above] < cycle:
            slots.seen[above], above = cycle, slots.parents[above]
        is_asked[slot, link], requests[count], count = True, requests[i], count + 1
    return count, True
