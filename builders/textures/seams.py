"""Marking the texels that the borders of a texture's charts run through.

A chart is a connected patch of triangles in UV space. With all triangles wound alike, each edge
inside it is run once in either direction. So every edge adds a hash of itself, signed by its
direction, to the texels along it, and only the seams are left, wherever their triangles were read.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svo.builders.scratch.store import Stored
from svo.builders.sources.materials import Wrap
from svo.builders.textures.atlas import wrapped
from svo.compiled.jit import at, inline, jit

_BESIDE = 0.02  # in texels: a seam this near to a texel marks it too
_LONGEST_EDGE = 2  # in UV space


class Edges(NamedTuple):
    """Some rows of the stored `edges`: (n, 5) float32 of two ends, and how often each is run."""

    stored: Stored
    rows: slice


def open_edges(uvs: np.ndarray, materials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges that do not cancel among (n, 3, 2) corners, by ascending material."""
    (du, dv), (eu, ev) = ((uvs[:, k] - uvs[:, 0]).T.astype(np.float64) for k in (1, 2))
    winding = np.nan_to_num(np.sign(du * ev - dv * eu)).repeat(3)
    starts = (uvs + np.float32(0)).view(np.uint64)[..., 0]  # the sum has no negative zero
    starts, ends, materials = starts.ravel(), np.roll(starts, -1, 1).ravel(), materials.repeat(3)
    pairs = np.column_stack([np.minimum(starts, ends), np.maximum(starts, ends)])
    hashes = _hashed(pairs) + materials.astype(np.uint64)
    _, firsts, alike = np.unique(hashes, return_index=True, return_inverse=True)
    runs = np.bincount(alike, np.where(starts < ends, winding, -winding))
    edges = np.column_stack([pairs[firsts].view(np.float32), runs.astype(np.float32)])
    is_short = (np.abs(edges[:, :2] - edges[:, 2:4]) <= _LONGEST_EDGE).all(axis=1)
    kept = np.flatnonzero((runs != 0) & is_short)
    kept = kept[np.argsort(materials[firsts[kept]], kind="stable")]
    return edges[kept], materials[firsts[kept]]


def are_inner(edges: np.ndarray) -> np.ndarray:
    """Return which edges do not run along the border of the texture."""
    starts, ends = edges[:, :2], edges[:, 2:4]
    return ~np.asarray(((starts == ends) & (starts == np.rint(starts))).any(axis=1))


def seam_marks(
    parts: Sequence[Edges], sizes: Sequence[tuple[int, int]], level: int, wrap: tuple[Wrap, Wrap]
) -> Iterator[np.ndarray]:
    """Yield the marks of each mip level from `level` on, as packed bits, unless there are none."""
    sums = np.zeros(sizes[level][::-1], np.uint32)
    width, height = np.divide(sizes[0], 2**level)
    for inner in (True, False):  # a chart that is the whole texture has no seam
        for stored, rows in parts:
            edges = stored["edges"][rows]
            edges = edges[are_inner(edges) == inner]
            hashes = _hashed(edges[:, :4].copy().view(np.uint64)) >> np.uint64(32) | np.uint64(1)
            amounts = hashes.astype(np.int64) * edges[:, 4].astype(np.int64)
            _add_lines(edges, amounts, width, height, int(wrap[0]), int(wrap[1]), sums)
        if not sums.any():
            return
    marks = sums != 0
    for size in sizes[level:]:
        for axis, side in enumerate(size[::-1]):
            if side < marks.shape[axis]:
                marks = _halved(marks.swapaxes(0, axis), side).swapaxes(0, axis)
        yield np.packbits(marks, bitorder="little")


def _halved(marks: np.ndarray, rows: int) -> np.ndarray:
    """Join the rows in pairs. An odd one joins the last pair."""
    halved: np.ndarray = marks[: 2 * rows : 2] | marks[1 : 2 * rows : 2]
    halved[-1] |= marks[-1]
    return halved


def _hashed(pairs: np.ndarray) -> np.ndarray:
    mixed = pairs[:, 0] * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29)) ^ pairs[:, 1]) * np.uint64(0xD6E8FEB86659FD93)
    return (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


@inline
def _either_side(u: float, off: float, wrap: int, size: float, count: int) -> tuple[int, int]:
    """Return the texels just before and just after a coordinate."""
    before, after = int(wrapped(u - off, wrap) * size), int(wrapped(u + off, wrap) * size)
    return at(min(before, count - 1)), at(min(after, count - 1))


@jit
def _add_lines(
    edges: np.ndarray,
    amounts: np.ndarray,
    width: float,
    height: float,
    wrap_u: int,
    wrap_v: int,
    sums: np.ndarray,
) -> None:
    off_u, off_v, (rows, columns) = _BESIDE / width, _BESIDE / height, sums.shape
    for i in range(len(edges)):
        u, v = np.float64(edges[i, 0]), np.float64(edges[i, 1])
        du, dv = edges[i, 2] - u, edges[i, 3] - v
        steps = int(3 * max(abs(du) * width, abs(dv) * height)) + 1
        du, dv = du / steps, dv / steps
        for step in range(steps + 1):
            left, right = _either_side(u + du * step, off_u, wrap_u, width, columns)
            top, bottom = _either_side(v + dv * step, off_v, wrap_v, height, rows)
            sums[top, left] += amounts[i]
            if (left != right) | (top != bottom):
                sums[top, right] += amounts[i]
                sums[bottom, left] += amounts[i]
                sums[bottom, right] += amounts[i]
