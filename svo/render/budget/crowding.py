"""Finding the patches in which so many packets are spoiled that all are better cast at once.

The packets of such a patch share their walks, and its coarse rays are saved. In dense detail that
removes up to twice the error that refinement would in the same time.
"""

from __future__ import annotations

import numpy as np

from svo.jit import jit
from svo.render.image_size import PACKET
from svo.render.passes.view import PATCH
from svo.render.sampling.patches import LONE_WORK, share_of_patch
from svo.render.sampling.plan import Method
from svo.render.sampling.refinement import Tiles

# A patch is crowded if this share of its packets is plainly spoiled, or if that share was refined.
# Its rating is from earlier frames, so a patch that would only just pay does not count.
SPOILED, REFINED = 0.7, 0.5
# Of the time for refinement. The rest is for lone edges, and can be taken back in a slow frame.
ROOM_SHARE = 0.7
# A full patch gets no urgencies. So it goes back to its lattice in one of so many rated frames, and
# must prove crowded again. Until then its rating fades, for the picture moves on.
PERIOD, FADING = 5, 0.9
_PACKETS, _FULL = (PATCH // PACKET) ** 2, int(Method.FULL)


def patches_in(room: float) -> int:
    """Return how many patches may be cast in a time for refinement, given in lone packets."""
    return int(ROOM_SHARE * room * LONE_WORK / _PACKETS)


class Crowds:
    def __init__(self) -> None:
        self.count = 0
        self._needs: np.ndarray = np.empty((0, 0))  # of the crowded patches; zero for others

    def note(self, methods: np.ndarray, tiles: Tiles) -> None:
        """Rate the patches of a frame, but for those that it cast in full."""
        if self._needs.shape != methods.shape:
            self._needs = np.zeros(methods.shape)
        self.count = _rate(self._needs, methods, tiles.spoiled, tiles.cast)

    def fill(
        self, methods: np.ndarray, lattice: Method, load: np.ndarray, most: int, turn: int | None
    ) -> float:
        """Give the full method to a lattice's most crowded patches, and return their load.

        `turn` decides which are left to be rated anew. A frame that rates nothing has none.
        """
        if self._needs.shape != methods.shape:
            return 0
        due = PERIOD if turn is None else turn % PERIOD
        return _fill(methods, int(lattice), self._needs, load, most, due)


@jit
def _rate(needs: np.ndarray, methods: np.ndarray, spoiled: np.ndarray, cast: np.ndarray) -> int:
    """`spoiled` and `cast` are counts in tiles."""
    count = 0
    for y, x in np.ndindex(methods.shape):
        if methods[y, x] == _FULL:
            needs[y, x] *= FADING
        else:
            need = share_of_patch(spoiled, y, x)
            needs[y, x] = need * (need > SPOILED or share_of_patch(cast, y, x) > REFINED)
        count += bool(needs[y, x] > 0)
    return count


@jit
def _fill(
    methods: np.ndarray, lattice: int, needs: np.ndarray, load: np.ndarray, most: int, due: int
) -> float:
    offers, count = np.empty(needs.size, np.int64), 0
    for y, x in np.ndindex(methods.shape):
        if methods[y, x] == lattice and needs[y, x] > 0 and (x + 2 * y) % PERIOD != due:
            place = count  # an insertion sort by falling need, which keeps only the first `most`
            while place and needs.flat[offers[place - 1]] < needs[y, x]:
                offers[place], place = offers[place - 1], place - 1
            offers[place], count = y * methods.shape[1] + x, min(count + 1, most)
    moved = 0.0
    for patch in offers[:count]:
        methods.flat[patch], moved = _FULL, moved + load.flat[patch]
    return moved
