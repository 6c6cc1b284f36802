"""Finding the patches in which so many packets are refined that all of them would cost no more.

Such a patch is better cast in full: its packets share their walks, and its coarse rays are saved.
"""

from __future__ import annotations

import numpy as np

from svo.intrinsics import count_bits
from svo.jit import jit
from svo.render.image_size import PACKET
from svo.render.passes.view import PATCH
from svo.render.sampling.plan import Method

CROWDED = 0.3  # of a patch's packets
# A full patch gets no urgencies. So it goes back to its lattice in one of so many frames, and must
# prove crowded again.
PERIOD = 5
_SIDE, _FULL = PATCH // PACKET, int(Method.FULL)


@jit
def fill_crowded(
    methods: np.ndarray, lattice: int, admitted: np.ndarray, load: np.ndarray, frame: int
) -> float:
    """Give the full method to the crowded patches of a lattice, and return the sum of their load.

    `admitted` has the states with which the frame before cast its pixels: each has one bit or none.
    """
    words, moved = admitted.view(np.uint64), 0.0
    for y, x in np.ndindex(methods.shape):
        if methods[y, x] != lattice or (x + 2 * y - frame) % PERIOD == 0:
            continue
        packets = 0
        for row in range(y * _SIDE, min((y + 1) * _SIDE, len(words))):
            for column in range(x * _SIDE // 8, min((x + 1) * _SIDE // 8, words.shape[1])):
                packets += count_bits(words[row, column])
        if packets > CROWDED * _SIDE * _SIDE:
            methods[y, x], moved = _FULL, moved + load[y, x]
    return moved
