"""Several levels in one cycle: a very coarse request brings its descendants along.

Rays can ask only for the children of what is resident. The loader reads further ahead where the
error is large, and what it has ready is inserted at once, without waiting for a ray to ask.
"""

from __future__ import annotations

import numpy as np

from svo.streaming.cache import Cache
from svo.streaming.loader import READ_AHEAD_ERROR, bounded_lead
from svo.streaming.presort import REQUEST


def expected_descendants(errors: np.ndarray) -> int:
    """Estimate how many are read ahead for some requests. A surface has 4 treelets under each."""
    if len(errors) == 0 or errors[0] < READ_AHEAD_ERROR:  # they come by falling error
        return 0
    levels = np.floor(np.log2(bounded_lead(errors[errors >= READ_AHEAD_ERROR]) / READ_AHEAD_ERROR))
    return int((4 ** (levels + 2) - 4).sum() / 3)


def with_descendants(
    requests: np.ndarray, places: np.ndarray, cache: Cache, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the requests and their places in the cache, and up to `room` more, level by level.

    The parent of an added request has no slot yet, so its `slot` is that parent's row instead.
    """
    rows = np.flatnonzero((requests["error"] >= READ_AHEAD_ERROR) & (places >= 0))
    errors, places = bounded_lead(requests["error"][rows]), places.copy()
    while len(rows) and room > 0:
        children = cache.links[places[rows]]
        parents, links = np.nonzero(children["header"])
        found = cache.find(children[parents, links])
        ready = np.flatnonzero((found >= 0) & (cache.words[found, 0] != 0))[:room]
        added = np.empty(len(ready), REQUEST)
        added["slot"], added["link"] = rows[parents[ready]], links[ready]
        added["error"] = errors = errors[parents[ready]] / 2
        is_coarse, room = errors >= READ_AHEAD_ERROR, room - len(added)
        rows, errors = len(requests) + np.flatnonzero(is_coarse), errors[is_coarse]
        requests, places = np.concatenate([requests, added]), np.concatenate([places, found[ready]])
    return requests, places
