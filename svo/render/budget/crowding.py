"""Finding the patches in which so many packets are refined that all of them would cost no more.

Such a patch is better cast in full: its packets share their walks, and its coarse rays are saved.
"""

from __future__ import annotations

import numpy as np

from svo.jit import jit
from svo.render.image_size import PACKET
from svo.render.passes.view import PATCH
from svo.render.sampling.patches import work_in
from svo.render.sampling.plan import Method

CROWDED = 0.3  # of a patch's packets
# A full patch gets no urgencies. So it goes back to its lattice in one of so many frames, and must
# prove crowded again.
PERIOD = 5
_PACKETS, _FULL = (PATCH // PACKET) ** 2, int(Method.FULL)


def fill_crowded(
    methods: np.ndarray, lattice: int, admitted: np.ndarray, load: np.ndarray, frame: int
) -> float:
    """Give the full method to the crowded patches of a lattice, and return the sum of their load.

    `admitted` has the states with which the frame before cast its pixels.
    """
    return _fill(methods, lattice, work_in(admitted, 1, methods.shape), load, frame)


@jit
def _fill(
    methods: np.ndarray, lattice: int, packets: np.ndarray, load: np.ndarray, frame: int
) -> float:
    moved = 0.0
    for y, x in np.ndindex(methods.shape):
        is_due = (x + 2 * y - frame) % PERIOD == 0
        if methods[y, x] == lattice and packets[y, x] > CROWDED * _PACKETS and not is_due:
            methods[y, x], moved = _FULL, moved + load[y, x]
    return moved
