"""Smooth normals that keep hard edges.

A corner's normal is the sum of the face normals around its vertex, each weighted by its angle
there (Thürmer and Wüthrich, "Computing Vertex Normals from Polygonal Facets", 1998). Faces that
meet this one at a crease are left out. The file's own indices say which corners share a vertex.
Vertices at one position count as one too, which closes the seams of UV charts and between runs.

A bin holds every triangle around each vertex inside it, but not around the vertices outside. So
each bin's halo lists the *wedges*, one for each face, around those vertices that other bins need.
"""

from __future__ import annotations

import numpy as np

from svo.builders.binning.halos import Halos
from svo.builders.binning.placement import cells_of_points
from svo.builders.protocols import Block
from svo.builders.scratch.columns import Columns
from svo.builders.scratch.indexing import weld
from svo.builders.tree.leaves import keys_in_block
from svo.builders.triangles.raster import triangle_of
from svo.jit import at, inline, kernel
from svo.vectors import add, cross, dot, row, scale, set_row, subtract, unit

CREASE = float(np.cos(np.radians(44)))  # a 45° chamfer stays hard, a ten-sided cylinder is round
# If all faces at a vertex are within half that angle of their mean, no two meet at a crease.
ALL_SMOOTH = float(np.cos(np.radians(44 / 2)))
# A file's own normal is believed up to this angle from its face. Exporters that average across
# a cube's corner make 55°.
BELIEVABLE = float(np.cos(np.radians(50)))
MAX_WEDGES = 128  # that a corner at a crease looks at, so that a huge fan takes linear time
_NO_HALO: Columns = {"position": np.empty((0, 3)), "wedge": np.empty((0, 4))}


def halo_wedges(vertices: np.ndarray, faces: np.ndarray, block: Block) -> Columns:
    """Return the wedges at those of a bin's own vertices that have a face leaving the bin."""
    is_inside, (firsts, places) = _locate(vertices, block)[1], weld(vertices)
    is_needed, chosen = np.zeros(len(firsts), bool), np.empty(len(faces), np.int32)
    faces = faces[chosen[: _faces_at_border(faces, places, is_inside, is_needed, chosen)]]
    wedges, corners = _wedges_of(vertices, faces, 0), np.flatnonzero(is_needed[places[faces]])
    return {"position": vertices[faces.ravel()[corners]], "wedge": wedges[corners]}


def corner_normals(
    vertices: np.ndarray, faces: np.ndarray, given: np.ndarray | None, bin: Block, halos: Halos
) -> np.ndarray:
    """Return (n, 3, 3) float32 normals for a bin's mesh. `given` is NaN where the file has none."""
    cells, is_inside = _locate(vertices, bin)
    neighbours = halos.bins.holding(cells[np.flatnonzero(~is_inside)])
    found = halos.of(neighbours, but=bin)
    return _smooth(vertices, faces, given, is_inside, found[0] if found else _NO_HALO)


def smooth_whole(vertices: np.ndarray, faces: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    """Do the same for a mesh that has no neighbours."""
    return _smooth(vertices, faces, given, np.ones(len(vertices), bool), _NO_HALO)


def _smooth(
    vertices: np.ndarray,
    faces: np.ndarray,
    given: np.ndarray | None,
    is_inside: np.ndarray,
    halo: Columns,
) -> np.ndarray:
    """Sum the mesh's own wedges at the vertices inside, and the halo's at the others."""
    firsts, places = weld(np.concatenate([vertices, halo["position"]]))
    wedges, own = _wedges_of(vertices, faces, len(halo["wedge"])), faces.size
    wedges[own:] = halo["wedge"]
    # Each wedge has a vertex that it adds to. The own ones outside add to a spare one at the end.
    owners = np.empty(len(wedges), np.int32)
    _look_up(np.where(is_inside, places[: len(vertices)], len(firsts)), faces.ravel(), owners)
    owners[own:] = places[len(vertices) :]
    sums, last = np.zeros((len(firsts) + 1, 3), np.float32), np.empty(len(firsts) + 1, np.int32)
    earlier, normals = np.empty(len(wedges), np.int32), np.empty((own, 3), np.float32)
    _sum_wedges(wedges, owners, sums, last, earlier)
    _normals_at_corners(wedges, faces.ravel(), places, sums, last, earlier, normals)
    if given is not None:
        _prefer_given(given.reshape(-1, 3), wedges, normals)
    return normals.reshape(-1, 3, 3)


_SMOOTH, _NO_WEDGE = -2, -1  # in place of a vertex's last wedge: it has no crease, or its list ends


def _locate(vertices: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return each vertex's cell, and whether that lies in the block."""
    cells = cells_of_points(vertices, block.grid.resolution)
    return cells, keys_in_block(cells, block.corner, block.size) >= 0


def _wedges_of(vertices: np.ndarray, faces: np.ndarray, spare: int) -> np.ndarray:
    """Return (3n + spare, 4) float32: the unit normal of each corner's face, and its angle."""
    wedges = np.empty((faces.size + spare, 4), np.float32)
    _measure_wedges(vertices, faces, wedges)
    return wedges


@kernel
def _faces_at_border(
    faces: np.ndarray,
    places: np.ndarray,
    is_inside: np.ndarray,
    is_needed: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """Mark the inner vertices of faces that leave the bin, and list all faces at such a vertex."""
    for i in range(len(faces)):
        a, b, c = at(faces[i, 0]), at(faces[i, 1]), at(faces[i, 2])
        if not (is_inside[a] & is_inside[b] & is_inside[c]):
            for vertex in (a, b, c):
                is_needed[at(places[vertex])] = is_inside[vertex]
    count = 0
    for i in range(len(faces)):
        a, b, c = places[at(faces[i, 0])], places[at(faces[i, 1])], places[at(faces[i, 2])]
        chosen[at(count)] = i
        count += is_needed[at(a)] | is_needed[at(b)] | is_needed[at(c)]
    return count


@inline
def _angle(sine: float, cosine: float) -> float:
    """Return an angle in right angles, within 5 % of one. It is far cheaper than atan2."""
    return 1 - cosine / (sine + abs(cosine)) if sine > 0 else 0.0


@kernel
def _measure_wedges(vertices: np.ndarray, faces: np.ndarray, wedges: np.ndarray) -> None:
    for i in range(len(faces)):
        a, b, c = triangle_of(vertices, faces, i)
        ab, bc, ca = subtract(b, a), subtract(c, b), subtract(a, c)
        area = cross(ca, ab)
        sine, normal = np.sqrt(dot(area, area)), unit(area)
        cosines = -dot(ca, ab), -dot(ab, bc), -dot(bc, ca)
        for k in range(3):
            set_row(wedges, at(3 * i + k), normal)
            wedges[at(3 * i + k), 3] = _angle(sine, cosines[k])


@kernel
def _look_up(table: np.ndarray, indices: np.ndarray, found: np.ndarray) -> None:
    """Do as numpy's `take`, which would first copy the indices to 64 bits."""
    for i in range(len(indices)):
        found[i] = table[at(indices[i])]


@kernel
def _sum_wedges(
    wedges: np.ndarray, owners: np.ndarray, sums: np.ndarray, last: np.ndarray, earlier: np.ndarray
) -> None:
    """Give each vertex its mean normal, and list the wedges of those on a possible crease."""
    for i in range(len(owners)):
        owner, (x, y, z), angle = at(owners[i]), row(wedges, i), wedges[i, 3]
        sums[owner, 0] += x * angle
        sums[owner, 1] += y * angle
        sums[owner, 2] += z * angle
    for vertex in range(len(sums)):
        mean = unit(row(sums, vertex))
        set_row(sums, vertex, mean)
        last[vertex] = _SMOOTH if dot(mean, mean) > 0 else _NO_WEDGE
    for i in range(len(owners)):
        if (dot(row(wedges, i), row(sums, at(owners[i]))) < ALL_SMOOTH) & (wedges[i, 3] > 0):
            last[at(owners[i])] = _NO_WEDGE
    for i in range(len(owners)):
        if last[at(owners[i])] != _SMOOTH:
            earlier[i], last[at(owners[i])] = last[at(owners[i])], i


@kernel
def _normals_at_corners(
    wedges: np.ndarray,
    corners: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
    last: np.ndarray,
    earlier: np.ndarray,
    normals: np.ndarray,
) -> None:
    for i in range(len(corners)):
        vertex = at(places[at(corners[i])])
        if last[vertex] == _SMOOTH:
            normals[i, 0], normals[i, 1], normals[i, 2] = (
                sums[vertex, 0],
                sums[vertex, 1],
                sums[vertex, 2],
            )
            continue
        face, total = row(wedges, i), (0.0, 0.0, 0.0)
        # A face without area has no direction of its own, and takes that of all its neighbours.
        crease = CREASE if wedges[i, 3] > 0 else -1.0
        other, seen = last[vertex], 0
        while other >= 0 and seen < MAX_WEDGES:
            normal = row(wedges, at(other))
            total = add(total, scale(normal, wedges[at(other), 3] * (dot(normal, face) >= crease)))
            other, seen = earlier[at(other)], seen + 1
        set_row(normals, i, unit(total) if dot(total, total) > 0 else face)


@kernel
def _prefer_given(given: np.ndarray, wedges: np.ndarray, normals: np.ndarray) -> None:
    for i in range(len(given)):
        normal = unit(row(given, i))
        has_face = wedges[i, 3] > 0
        if abs(dot(normal, row(wedges, i))) >= BELIEVABLE if has_face else dot(normal, normal) > 0:
            set_row(normals, i, normal)
