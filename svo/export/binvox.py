"""`.binvox`: a dense cube of bits as runs, y fastest, then z, then x."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from svo.arrays.selection import Selection
from svo.errors import OptionError

MAX_SIDE = 2048  # readers make the cube dense, and this one is 8 GiB
MAX_RUN = 255


def write(selection: Selection, file: BinaryIO) -> None:
    grid = selection.grid
    low, side = np.zeros(3, np.int64), grid.resolution
    if not selection.is_whole:
        low, side = selection.cell_bounds[0], int(np.ptp(selection.cell_bounds, axis=0).max())
    if side > MAX_SIDE:
        raise OptionError(
            f"binvox is a dense grid, and {side} cells a side are over {MAX_SIDE}; "
            "choose a lower --level or a --region"
        )
    x, y, z = grid.world_from_grid(low).tolist()
    scale = side * grid.voxel_size
    file.write(
        f"#binvox 1\ndim {side} {side} {side}\ntranslate {x!r} {y!r} {z!r}\nscale {scale!r}\n"
        "data\n".encode()
    )
    bits = np.zeros((side, -(-side * side // 8)), np.uint8)  # only touched pages take memory
    for batch in selection.batches():
        cells = (batch.cells - low).T
        places = cells[2] * side + cells[1]
        np.bitwise_or.at(bits, (cells[0], places >> 3), (1 << (places & 7)).astype(np.uint8))
    for layer in bits:
        used = np.flatnonzero(layer)
        byte, bit = np.nonzero(np.unpackbits(layer[used, None], axis=1, bitorder="little"))
        file.write(_runs(8 * used[byte] + bit, side**2).data)


def _runs(filled: np.ndarray, cells: int) -> np.ndarray:
    """Encode one slice with these ascending cells filled, as (n, 2) uint8 values and lengths."""
    # Where the value changes: a filled cell's start and end cancel those of its neighbours.
    edges = np.setxor1d(filled, filled + 1, assume_unique=True)
    lengths = np.diff(edges, prepend=0, append=cells)
    pieces = -(-lengths // MAX_RUN)
    runs = np.full((pieces.sum(), 2), MAX_RUN, np.uint8)
    runs[:, 0] = np.repeat(np.arange(len(lengths)) % 2, pieces)
    runs[np.cumsum(pieces)[pieces > 0] - 1, 1] = (lengths[pieces > 0] - 1) % MAX_RUN + 1
    return runs
