"""Finding the patches in which so many packets are spoiled that all are better cast at once.

The packets of such a patch share their walks, and its coarse rays are saved. In dense detail that
removes up to twice the error that refinement would in the same time.
"""

from __future__ import annotations

import numpy as np

from svo.jit import jit
from svo.render.image_size import PACKET
from svo.render.passes.view import PATCH
from svo.render.sampling.patches import LONE_WORK, shares_of_patches
from svo.render.sampling.plan import Method
from svo.render.sampling.refinement import Tiles

# A patch is crowded if this share of its packets is plainly spoiled, or if that share was refined.
SPOILED, REFINED = 0.5, 0.3
# Of the time for refinement. The rest is for lone edges, and can be taken back in a slow frame.
ROOM_SHARE = 0.7
# A full patch gets no urgencies. So it goes back to its lattice in one of so many frames, and must
# prove crowded again.
PERIOD = 5
_PACKETS, _FULL = (PATCH // PACKET) ** 2, int(Method.FULL)


class Crowds:
    def __init__(self) -> None:
        self._needs: np.ndarray = np.empty((0, 0))  # of the crowded patches; zero for others

    def note(self, methods: np.ndarray, tiles: Tiles) -> None:
        """Rate the patches of a frame. Those that it cast in full keep their rating."""
        if self._needs.shape != methods.shape:
            self._needs = np.zeros(methods.shape)
        need, refined = (shares_of_patches(each) for each in (tiles.spoiled, tiles.cast))
        need *= (need > SPOILED) | (refined > REFINED)
        np.copyto(self._needs, need, where=methods != _FULL)

    def fill(
        self, methods: np.ndarray, lattice: Method, load: np.ndarray, room: float, frame: int
    ) -> float:
        """Give the full method to a lattice's most crowded patches, and return their load.

        `room` is the time that refinement would have, in lone packets.
        """
        most = int(ROOM_SHARE * room * LONE_WORK / _PACKETS)
        if most <= 0 or self._needs.shape != methods.shape:
            return 0
        return _fill(methods, int(lattice), self._needs, load, most, frame)


@jit
def _fill(
    methods: np.ndarray, lattice: int, needs: np.ndarray, load: np.ndarray, most: int, frame: int
) -> float:
    offers, count = np.empty(needs.size, np.int64), 0
    for y, x in np.ndindex(methods.shape):
        is_due = (x + 2 * y - frame) % PERIOD == 0
        if methods[y, x] == lattice and needs[y, x] > 0 and not is_due:
            place = count  # an insertion sort by falling need, which keeps only the first `most`
            while place and needs.flat[offers[place - 1]] < needs[y, x]:
                offers[place], place = offers[place - 1], place - 1
            offers[place], count = y * methods.shape[1] + x, min(count + 1, most)
    moved = 0.0
    for patch in offers[:count]:
        methods.flat[patch], moved = _FULL, moved + load.flat[patch]
    return moved
