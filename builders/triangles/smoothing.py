"""Smooth normals that keep hard edges.

A corner's normal is the mean of its vertex's fan, without the faces that meet this one at a crease.
The file's own indices say which corners share a vertex. Vertices at one position count as one too,
which closes the seams of UV charts and between runs.

A bin holds every triangle around each vertex inside it, but not around the vertices outside. So
each bin's halo tells of the fans that other bins need: the mean of a smooth one, and every wedge of
any other.
"""

from __future__ import annotations

from math import nextafter

import numpy as np

from svo.builders.binning.bins import Halos
from svo.builders.binning.placement import cells_of_points
from svo.builders.protocols import Block
from svo.builders.scratch.columns import Columns
from svo.builders.scratch.indexing import weld
from svo.builders.triangles.fans import CREASE_DEGREES, SMOOTH, Fans, find_fans
from svo.compiled.jit import at, jit, widen
from svo.treelets.grid import Vector, vector
from svo.vectors import add, dot, lesser, row, scale, set_row, unit

CREASE = float(np.cos(np.radians(CREASE_DEGREES)))
# A file's own normal is believed up to this angle from its face. Exporters that average across
# a cube's corner make 55°.
BELIEVABLE = float(np.cos(np.radians(50)))
MAX_WEDGES = 128  # that a corner at a crease looks at, so that a huge fan takes linear time
_WHOLE_FAN = -1  # in place of a wedge's angle in a halo: the normal is a smooth fan's mean
_NO_HALO: Columns = {"position": np.empty((0, 3)), "wedge": np.empty((0, 4), np.float32)}


def halo_wedges(vertices: np.ndarray, faces: np.ndarray, block: Block) -> Columns:
    """Return the fans of those of a bin's own vertices that have a face leaving the bin."""
    fan_of, border = weld(vertices)[1], np.empty_like(faces)
    numbers, holders = np.zeros((2, len(vertices) + 1), np.int32)
    count, rows = _keep_border(faces, _inside(vertices, block), numbers, fan_of, holders, border)
    fans = find_fans(vertices, border[:rows], fan_of, count)
    owners, wedges = np.empty(3 * rows, np.int32), np.empty((3 * rows, 4), np.float32)
    count = _list_wedges(*fans, owners, wedges)
    return {"position": vertices[holders[owners[:count]]], "wedge": wedges[:count]}


def corner_normals(
    vertices: np.ndarray, faces: np.ndarray, given: np.ndarray | None, bin: Block, halos: Halos
) -> np.ndarray:
    """Return (n, 3, 3) float32 normals for a bin's mesh. `given` is NaN where the file has none."""
    is_inside = _inside(vertices, bin)
    cells = cells_of_points(vertices.compress(~is_inside, axis=0), bin.grid.resolution)
    found = halos.of(halos.bins.holding(cells), but=bin)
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
    """Sum the mesh's own wedges at the vertices inside, and take the halo's at the others."""
    firsts, fan_of = weld(np.concatenate([vertices, halo["position"]]))
    fan_of += 1
    own, theirs = fan_of[: len(vertices)], fan_of[len(vertices) :]
    fans = find_fans(vertices, faces, own * is_inside, len(firsts) + 1, len(theirs))
    if len(theirs):
        _take_wedges(np.ascontiguousarray(halo["wedge"]), theirs, *fans)
    normals = np.empty((faces.size, 3), np.float32)
    _normals_at_corners(faces, own, fans, normals)
    if given is not None:
        _prefer_given(given.reshape(-1, 3), fans.facets, normals)
    return normals.reshape(-1, 3, 3)


def _inside(vertices: np.ndarray, block: Block) -> np.ndarray:
    is_inside = np.empty(len(vertices), bool)
    low, ends = vector(block.corner), [each + block.size for each in block.corner]
    # The grid's upper faces are closed.
    high = vector([end if end == block.grid.resolution else nextafter(end, 0) for end in ends])
    _find_inside(vertices, low, high, is_inside)
    return is_inside


@jit
def _find_inside(vertices: np.ndarray, low: Vector, high: Vector, is_inside: np.ndarray) -> None:
    for i in range(len(vertices)):
        x, y, z = row(vertices, i)
        above = lesser(lesser(x - low[0], y - low[1]), z - low[2])
        is_inside[i] = lesser(lesser(above, high[0] - x), lesser(high[1] - y, high[2] - z)) >= 0


@jit
def _keep_border(
    faces: np.ndarray,
    is_inside: np.ndarray,
    numbers: np.ndarray,
    fan_of: np.ndarray,
    holders: np.ndarray,
    border: np.ndarray,
) -> tuple[int, int]:
    """Number the fans at the inner vertices of faces that leave the bin, and list their faces.

    `fan_of` comes as welding left it, and `holders` gets a vertex of each fan. Returns how many
    fans and faces there are.
    """
    count, rows = 1, 0
    for i in range(len(faces)):
        a, b, c = at(faces[i, 0]), at(faces[i, 1]), at(faces[i, 2])
        if not (is_inside[a] & is_inside[b] & is_inside[c]):
            for vertex in (a, b, c):
                if is_inside[vertex] and numbers[at(fan_of[vertex])] == 0:
                    numbers[at(fan_of[vertex])], holders[count], count = count, vertex, count + 1
    for vertex in range(len(fan_of)):
        fan_of[vertex] = numbers[at(fan_of[vertex])]
    for i in range(len(faces)):
        a, b, c = faces[i, 0], faces[i, 1], faces[i, 2]
        border[at(rows), 0], border[at(rows), 1], border[at(rows), 2] = a, b, c
        rows += (fan_of[at(a)] | fan_of[at(b)] | fan_of[at(c)]) != 0
    return count, rows


@jit
def _list_wedges(
    facets: np.ndarray,
    means: np.ndarray,
    last: np.ndarray,
    earlier: np.ndarray,
    owners: np.ndarray,
    wedges: np.ndarray,
) -> int:
    """Write a halo's rows, each a normal and an angle, with their fans. Return how many."""
    count = 0
    for fan in range(1, len(last)):
        wedge = widen(last[fan])
        if wedge == SMOOTH:
            set_row(wedges, count, row(means, fan))
            wedges[count, 3], owners[count], count = _WHOLE_FAN, fan, count + 1
        for _ in range(MAX_WEDGES):
            if wedge < 0:
                break
            set_row(wedges, count, row(facets, wedge >> 2))
            wedges[count, 3], owners[count] = facets[wedge >> 2, 3 + (wedge & 3)], fan
            wedge, count = widen(earlier[wedge]), count + 1
    return count


@jit
def _take_wedges(
    wedges: np.ndarray,
    owners: np.ndarray,
    facets: np.ndarray,
    means: np.ndarray,
    last: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """Give a halo's rows to their fans, by way of the spare faces. Each list keeps its order."""
    for i in range(len(wedges) - 1, -1, -1):
        fan, face = at(owners[at(i)]), len(facets) - 1 - i
        if wedges[at(i), 3] == _WHOLE_FAN:
            set_row(means, fan, row(wedges, at(i)))
            last[fan] = SMOOTH
        else:
            set_row(facets, face, row(wedges, i))
            facets[face, 3] = wedges[i, 3]
            earlier[4 * face], last[fan] = last[fan], 4 * face


@jit
def _normals_at_corners(
    faces: np.ndarray, fan_of: np.ndarray, fans: Fans, normals: np.ndarray
) -> None:
    facets, means, last, earlier = fans
    for i in range(len(faces)):
        for k in range(3):
            fan, corner = at(fan_of[at(faces[i, k])]), at(3 * i + k)
            if last[fan] == SMOOTH:
                set_row(normals, corner, (means[fan, 0], means[fan, 1], means[fan, 2]))
                continue
            face, total = row(facets, i), (0.0, 0.0, 0.0)
            # A face without area has no direction, and takes that of all its neighbours.
            crease = CREASE if facets[i, 3 + k] > 0 else -1.0
            other, seen = widen(last[fan]), 0
            while other >= 0 and seen < MAX_WEDGES:
                normal = row(facets, at(other >> 2))
                angle = facets[at(other >> 2), at(3 + (other & 3))]
                total = add(total, scale(normal, angle * (dot(normal, face) >= crease)))
                other, seen = widen(earlier[at(other)]), seen + 1
            set_row(normals, corner, unit(total) if dot(total, total) > 0 else face)


@jit
def _prefer_given(given: np.ndarray, facets: np.ndarray, normals: np.ndarray) -> None:
    for i in range(len(given) // 3):
        for k in range(3):
            normal, has_face = unit(row(given, at(3 * i + k))), facets[i, 3 + k] > 0
            cosine = abs(dot(normal, row(facets, i)))
            if cosine >= BELIEVABLE if has_face else dot(normal, normal) > 0:
                set_row(normals, at(3 * i + k), normal)
