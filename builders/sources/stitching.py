"""Stitching height fields: the squares between a tile's last samples and its neighbours' first.

Each tile grows by one ring of samples, with the heights that its neighbours have there. Of the
tiles that meet in a square, the coarsest makes it, and of equals the first.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from svo.builders.sources.heightfield import HeightField
from svo.builders.sources.primitives import CHUNK_ROWS, Part, Triangles, shares

_Neighbour = tuple[HeightField, bool]  # and whether it goes first


def seam_parts(tiles: Sequence[HeightField]) -> list[list[Part]]:
    """Return the parts that each tile adds. All must have the same coordinates."""
    boxes = np.array([t.box(*(range(-1, n) for n in t.heights.shape))[:, :2] for t in tiles])
    areas = [
        abs(np.linalg.det(t.places(np.arange(2), 1 - np.arange(2)) - t.places(*np.zeros(2))))
        for t in tiles
    ]
    ranks = np.argsort(np.argsort(-np.array(areas, np.float32), kind="stable"))
    seams: list[list[Part]] = []
    for tile, rank in zip(tiles, ranks, strict=True):
        seams.append([])
        for rows, columns in _ring(tile):
            low, high = tile.box(rows, columns)[:, :2]
            near = np.flatnonzero(((boxes[:, 0] <= high) & (low <= boxes[:, 1])).all(axis=1))
            if (ranks[near] > rank).any():
                others = [(tiles[int(n)], bool(ranks[n] < rank)) for n in near if ranks[n] != rank]
                seams[-1].append(partial(_seam, tile, others, rows, columns))
    return seams


def _ring(tile: HeightField) -> Iterator[tuple[range, range]]:
    """Yield the squares around a tile in strips, as the rows and columns of their first corners."""
    (rows, columns), step = tile.heights.shape, (tile.drape and tile.drape.side) or CHUNK_ROWS // 2
    for row in (-1, rows - 1):
        for piece in shares(columns + 1, step):
            yield range(row, row + 1), range(piece.start - 1, piece.stop - 1)
    for column in (-1, columns - 1):
        for piece in shares(rows - 1, step):
            yield piece, range(column, column + 1)


def _seam(
    tile: HeightField, neighbours: Sequence[_Neighbour], rows: range, columns: range
) -> Iterator[Triangles]:
    places = tile.places(*np.mgrid[rows.start : rows.stop + 1, columns.start : columns.stop + 1])
    samples, is_own = _heights_at(tile, places)
    is_seam, is_theirs = np.zeros((2, len(rows), len(columns)), bool)
    for other, goes_first in neighbours:
        heights, is_covered = _heights_at(other, places)
        is_lent = ~is_own & np.isfinite(heights)
        samples = np.where(is_lent & np.isnan(samples), heights, samples)
        is_seam |= _of_corners(is_lent).any(axis=0)
        is_theirs |= _of_corners(is_covered).all(axis=0)  # the tiles overlap
        is_theirs |= goes_first & _of_corners(is_lent).any(axis=0)
    yield from tile.triangles(
        samples, (rows.start, columns.start), *np.nonzero(is_seam & ~is_theirs)
    )


def _of_corners(values: np.ndarray) -> np.ndarray:
    return np.array([values[:-1, :-1], values[:-1, 1:], values[1:, :-1], values[1:, 1:]])


def _heights_at(tile: HeightField, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights of the samples nearest to some places, and which of those it covers."""
    assert tile.placement is not None
    indices = (places - tile.placement[:, 2]) @ np.linalg.inv(tile.placement[:, :2]).T
    indices = np.rint(indices[..., ::-1]).clip(-1, tile.heights.shape).astype(np.int64)
    is_covered = np.asarray(((indices >= 0) & (indices < tile.heights.shape)).all(axis=-1))
    heights = np.full(is_covered.shape, np.nan)
    if len(inside := indices[is_covered]):
        low, high = inside.min(axis=0), inside.max(axis=0) + 1
        heights[is_covered] = tile.heights.window(*map(range, low, high))[tuple((inside - low).T)]
    return heights, is_covered
