"""The presort: turning the analysis pass's rays into visible treelets and sorted requests."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.compiled.intrinsics import prefetch
from svo.compiled.jit import AHEAD, at, jit, widen
from svo.treelets.layout import HEADER_WORDS
from svo.vectors import greater

REQUEST = np.dtype([("slot", "i4"), ("link", "i4"), ("error", "f4")])
# The kernel has the last word on whether a ray wants more, also where the error rounds to 1.
LEAST_ERROR: Any = np.float32(1)
FORESEEN_ERROR = 0.6  # enough to displace the unseen, but nothing that is seen or guarded


class Sorted(NamedTuple):
    visible: np.ndarray  # int32 slots, each once, with all their ancestors
    needs: np.ndarray  # float32 for each of those: the greatest error without that treelet
    requests: np.ndarray  # REQUEST, each link once, by falling error


class Presort:
    def __init__(self, slots: int, max_requests: int) -> None:
        self.max_requests = max_requests
        # All zero between calls, so that a cycle costs what it sees and not what the buffer holds.
        self._of_slots = np.zeros(slots, np.float32)
        self._of_links = np.zeros((slots, HEADER_WORDS), np.float32)
        self._visible, self._raised = np.empty((2, slots + 1), np.int32)
        self._needs = np.empty(slots, np.float32)
        self._requests, self._ranks = np.empty(0, REQUEST), np.empty(0, np.int64)

    def __call__(self, feedback: np.ndarray, parents: np.ndarray) -> Sorted:
        """The visible slots and their needs are valid until the next call."""
        if len(self._ranks) < len(feedback):
            self._requests, self._ranks = (np.empty(2 * len(feedback), t) for t in (REQUEST, "i8"))
        visible, needs, requests, ranks = self._visible, self._needs, self._requests, self._ranks
        errors = self._of_slots, self._of_links.ravel(), self._raised
        seen, asked = _collect(feedback, parents, *errors, visible, needs, requests, ranks)
        order = ranks[:asked].argsort()[: self.max_requests]
        return Sorted(visible[:seen], needs[:seen], requests.take(order))

    def with_foreseen(self, requests: np.ndarray, foreseen: np.ndarray) -> np.ndarray:
        """Append those foreseen requests that are new, the coarsest first, with a token error."""
        if len(foreseen) == 0:
            return requests
        foreseen = foreseen[np.argsort(-foreseen["error"], kind="stable")]
        foreseen["error"] = FORESEEN_ERROR
        joined = np.concatenate([requests, foreseen])
        firsts = np.unique(joined["slot"] * HEADER_WORDS + joined["link"], return_index=True)[1]
        return joined[np.sort(firsts)[: self.max_requests]]


@jit
def _collect(
    feedback: np.ndarray,
    parents: np.ndarray,
    of_slots: np.ndarray,
    of_links: np.ndarray,
    raised: np.ndarray,
    visible: np.ndarray,
    needs: np.ndarray,
    requests: np.ndarray,
    ranks: np.ndarray,
) -> tuple[int, int]:
    """Fill the last four arrays, and return the counts of visible slots and of requests."""
    seen = asked = 0
    for i in range(len(feedback)):
        later = feedback[at(min(i + AHEAD, len(feedback) - 1))]
        prefetch(of_slots, widen(later["slot"])), prefetch(parents, widen(later["slot"]))
        prefetch(of_links, widen(later["slot"]) * HEADER_WORDS * (later["link"] != 0))
        slot, link, error = feedback[i]["slot"], feedback[i]["link"], feedback[i]["error"]
        if link:
            place, error = at(slot * HEADER_WORDS + link), greater(error, LEAST_ERROR)
            ranks[at(asked)] = place
            asked += of_links[place] == 0
            of_links[place] = greater(of_links[place], error)
        # Without a treelet the ray would stop one level up, at twice the error.
        visible[at(seen)], raised[at(seen)], known = slot, slot, of_slots[at(slot)]
        of_slots[at(slot)] = greater(known, greater(error + error, LEAST_ERROR))
        seen += known == 0

    # All climb one level at a time, so no load waits for another. A climb ends at the first
    # ancestor that another treelet has given as much.
    climbing = seen
    while climbing:
        count, climbing = climbing, 0
        for i in range(count):
            parent, need = parents[at(raised[i])], of_slots[at(raised[i])] * np.float32(2)
            if parent >= 0:
                visible[at(seen)] = parent
                raised[at(climbing)] = parent
                known = of_slots[at(parent)]
                of_slots[at(parent)] = greater(known, need)
                seen, climbing = seen + (known == 0), climbing + (known < need)
    for i in range(seen):
        needs[i], of_slots[at(visible[i])] = of_slots[at(visible[i])], 0

    for i in range(asked):
        place, request = at(ranks[i]), requests[i]
        request["slot"], request["link"] = ranks[i] // HEADER_WORDS, ranks[i] % HEADER_WORDS
        # Positive floats sort as their bits do. The rays come in any order, so ties are broken by
        # the link, and runs are repeatable.
        ranks[i] -= widen(np.float32(of_links[place]).view(np.int32)) << 32
        request["error"], of_links[place] = of_links[place], 0
    return seen, asked
