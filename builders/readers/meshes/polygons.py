"""Polygons, lines and strips as triangles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import mapbox_earcut
import numpy as np

from svo.builders.scratch.columns import FACES, Columns, take
from svo.builders.scratch.indexing import renumber
from svo.builders.sources.materials import Material
from svo.builders.sources.primitives import PART_ROWS, Triangles
from svo.builders.sources.reading import Reading
from svo.compiled.jit import inline, jit
from svo.treelets.grid import Vector
from svo.vectors import add, cross, dot, row, subtract

MAX_CONCAVE_CORNERS = 50_000  # ear clipping takes quadratic time at worst


def check_indices(
    indices: np.ndarray, counts: np.ndarray | int, vertices: int, first_face: int, reading: Reading
) -> np.ndarray:
    """Return the indices as integers, or raise an error that names the face. Both count from 0.

    `counts` are the corners of each face, or of every face.
    """
    is_whole = indices.dtype.kind != "f"
    if not (is_whole and indices.min(initial=0) >= 0 and indices.max(initial=0) < vertices):
        good = (indices >= 0) & (indices < vertices) & (indices == np.floor(indices))
        if not good.all():
            corner = int(good.argmin())
            ends = np.cumsum(np.broadcast_to(counts, np.shape(counts) or len(indices)))
            face = first_face + int(np.searchsorted(ends, corner, side="right"))
            raise reading.error(
                f"face {face} refers to vertex {indices[corner]:.10g}, but there are only "
                f"{vertices} vertices"
            )
    return indices.astype(np.int32 if vertices < 1 << 31 else np.int64, copy=False)


def face_batches(counts: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield slices of faces and of their corners, each with up to the triangles of a part."""
    ends = np.append(0, np.cumsum(counts, dtype=np.int64))
    first = 0
    while first < len(counts):
        last = min(int(np.searchsorted(ends, ends[first] + 3 * PART_ROWS)), len(counts))
        yield slice(first, last), slice(ends[first], ends[last])
        first = last


def triangles_of(
    counts: np.ndarray, corners: Columns, reading: Reading, materials: Sequence[Material] = ()
) -> Triangles:
    """Triangulate polygons with so many corners each.

    `corners` has a row for each corner, and its `material` is that of the face. If it has FACES,
    that is each corner's index into `position`.
    """
    corners = dict(corners)
    vertices = corners.pop("position") if FACES in corners else None
    if not (counts == 3).all():
        outlines = corners["position"] if vertices is None else vertices[corners[FACES]]
        corners = take(corners, _triangulate(counts, outlines, reading).ravel())
        if vertices is not None:  # ear clipping leaves out corners on a straight edge
            used, corners[FACES] = renumber(corners[FACES])
            vertices = vertices[used]
    columns = {name: c.reshape(len(c) // 3, 3, *c.shape[1:]) for name, c in corners.items()}
    if "material" in columns:
        columns["material"] = columns["material"][:, 0]
    return Triangles(columns if vertices is None else columns | {"position": vertices}, materials)


def strip_corners(strip: np.ndarray, run: int = 0) -> tuple[np.ndarray, int]:
    """Return the (n, 3) indices of a triangle strip, all wound alike. An index of -1 restarts it.

    `run` is how many indices of the current strip came before these, and the new count is returned
    too.
    """
    at = np.arange(len(strip))
    place = at - np.maximum.accumulate(np.where(strip == -1, at, -1 - run)) - 1
    last = at[2:][place[2:] >= 2]
    odd = place[last] % 2
    corners = strip[np.column_stack([last - 2 + odd, last - 1 - odd, last])]
    distinct = (corners != np.roll(corners, 1, axis=1)).all(axis=1)  # the rest only join strips
    return corners[distinct], int(place[-1]) + 1 if len(strip) else run


def _triangulate(counts: np.ndarray, positions: np.ndarray, reading: Reading) -> np.ndarray:
    positions = positions.astype(np.float64)
    fans, concave, normals = _fans(counts.astype(np.int64), positions)
    parts = [fans]
    for (first, count), normal in zip(concave.tolist(), normals, strict=True):
        if count > MAX_CONCAVE_CORNERS:
            raise reading.error(f"a concave face has over {MAX_CONCAVE_CORNERS:,} corners")
        outline = positions[first : first + count]
        flat = np.delete(outline - outline[0], np.abs(normal).argmax(), axis=1)
        ears = mapbox_earcut.triangulate_float64(flat, np.array([count], np.uint32)).reshape(-1, 3)
        # Ascending corners wind as the outline does.
        parts.append(first + np.sort(ears, axis=1).astype(np.int64))
    return np.concatenate(parts)


def _fans(counts: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangulate the polygons that a fan covers.

    The others are listed with their first corner, count and normal.
    """
    fans = np.empty((len(positions), 3), np.int64)
    concave, normals = np.empty((len(counts), 2), np.int64), np.empty((len(counts), 3))
    made, left = _list_fans(counts, positions, fans, concave, normals)
    return fans[:made], concave[:left], normals[:left]


@jit
def _list_fans(
    counts: np.ndarray,
    positions: np.ndarray,
    fans: np.ndarray,
    concave: np.ndarray,
    normals: np.ndarray,
) -> tuple[int, int]:
    made = left = first = 0
    for count in counts:
        normal = 0.0, 0.0, 0.0
        for i in range(first + 2, first + count):
            normal = add(normal, _area(positions, first, i - 1, i))
        apex = 0
        if _folds(positions, first, count, normal):
            # A quad's other diagonal always works, unless the quad crosses itself.
            apex = 1 if count == 4 else -1
        if apex < 0:
            concave[left, 0], concave[left, 1] = first, count
            normals[left, 0], normals[left, 1], normals[left, 2] = normal
            left += 1
        elif count:
            for i in range(2, max(count, 3)):  # a point or a line becomes a flat triangle
                fans[made, 0] = first + apex
                fans[made, 1] = first + (apex + i - 1) % count
                fans[made, 2] = first + (apex + i) % count
                made += 1
        first += count
    return made, left


@inline
def _area(positions: np.ndarray, a: int, b: int, c: int) -> Vector:
    origin = row(positions, a)
    return cross(subtract(row(positions, b), origin), subtract(row(positions, c), origin))


@inline
def _folds(positions: np.ndarray, first: int, count: int, normal: Vector) -> bool:
    """Whether the fan around the first corner has a triangle that faces backwards."""
    folds = False
    for i in range(first + 2, first + count):
        folds |= dot(_area(positions, first, i - 1, i), normal) < 0
    return folds
