"""Several levels in one cycle: a very coarse request brings its descendants along.

Rays can ask only for the children of what is resident. The loader reads further ahead where the
error is large, and what it has ready is inserted at once, without waiting for a ray to ask.
"""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import jit
from svo.streaming.cache import NOWHERE, Cache, Table, place_of
from svo.streaming.loader import MAX_READ_AHEAD_ERROR, READ_AHEAD_ERROR
from svo.streaming.presort import REQUEST
from svo.treelets.layout import HEADER_WORDS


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
