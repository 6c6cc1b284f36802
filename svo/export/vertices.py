"""Moving the vertices of a smooth mesh from the corners of the cells onto the voxels' planes.

A vertex goes to the nearest face, and into an edge if it is almost as near to the other face. Where
the nearest is too thick to be trusted, or has no crease to tell where it ends, the planes around
stand in.
"""

from __future__ import annotations

import math

import numpy as np

from svo.compiled.jit import inline, jit
from svo.export.planes import HEIGHT, LEAST, MOST, THICKNESS, Planes
from svo.treelets.attributes import DEFAULT_GREY
from svo.vectors import Vector, add, dot, row, scale, set_row, subtract, unit

REACH = 3  # cells on each side of its corner, on which a vertex depends
_THIN = 0.25  # cells
_EDGE = 0.8  # the greatest cosine between two faces that meet in an edge, and the least's opposite
# Of two vertices that are neighbours across an edge, one is nearer to its face by at most this.
_ALMOST = 0.75
_SPREAD = 2.0  # the weight of a neighbour's plane falls to 1/e at the root of this, in cells
_THICKEST = math.sqrt(3)  # the centres of the cells that a plane touches lie within this
_MIDDLE = (REACH - 0.5,) * 3  # the corner, from the centre of the lowest cell around it
_KEPT_SHARE = 1 / 64  # of its way, which a vertex stays off the surface so that no two coincide


def settle(
    planes: Planes, corners: np.ndarray, places: np.ndarray, width: int, has_creases: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Move `places`, which count from their `corners`. Return their colours, and which lie on an
    edge. All lies in a cube of `width` cells.
    """
    rows = np.full((width,) * 3, -1, np.int32)
    rows[tuple(planes.cells.T)] = np.arange(len(planes.cells))
    colors = np.full(corners.shape, DEFAULT_GREY, np.uint8)
    _settle(
        planes,
        rows,
        has_creases,
        corners,
        places,
        colors,
        is_on_edge := np.zeros(len(corners), bool),
    )
    return colors, is_on_edge


@inline
def _slid(point: Vector, normal: Vector, other: Vector, excess: float) -> Vector:
    """Move a point within its plane until it lies so much lower along another normal."""
    along = subtract(other, scale(normal, dot(other, normal)))
    return subtract(point, scale(along, excess / dot(along, along)))


@inline
def _onto_face(point: Vector, faces: np.ndarray, face: int) -> tuple[Vector, bool]:
    """Return the nearest point of a voxel's face, and whether that lies on the other face too."""
    normal, other = row(faces, face), row(faces, 1 - face)
    point = add(point, scale(normal, faces[face, HEIGHT] - dot(point, normal)))
    height = dot(point, other)
    excess = height - min(max(height, faces[face, LEAST]), faces[face, MOST])
    if excess == 0 or abs(dot(normal, other)) > _EDGE:
        return point, False
    return _slid(point, normal, other, excess), True


@inline
def _nearest(
    planes: Planes, around: np.ndarray, start: Vector, unlike: Vector
) -> tuple[float, Vector, bool, int, int]:
    """Find the nearest face in the eight middle cells, of those that cross the normal `unlike`.

    A face counts as further away outside its cell, and if it is thick. Returns that distance, the
    face's nearest point, whether that lies on an edge, the voxel and the face.
    """
    best = math.inf, start, False, -1, 0
    for cell in range(8):
        x, y, z = (cell & 1) - 1, ((cell >> 1) & 1) - 1, (cell >> 2) - 1
        voxel, centre = int(around[REACH + x, REACH + y, REACH + z]), (x + 0.5, y + 0.5, z + 0.5)
        for face in range(2 if voxel >= 0 else 0):
            faces = planes.faces[voxel]
            if faces[face, THICKNESS] == math.inf or abs(dot(row(faces, face), unlike)) > _EDGE:
                continue
            point, is_on_edge = _onto_face(subtract(start, centre), faces, face)
            outside = max(max(abs(point[0]), abs(point[1]), abs(point[2])) - 0.5, 0.0)
            way = subtract(add(point, centre), start)
            distance = math.sqrt(dot(way, way)) + outside + faces[face, THICKNESS]
            if distance < best[0]:
                best = distance, add(point, centre), is_on_edge, voxel, face
    return best


@inline
def _mean_plane(
    planes: Planes, around: np.ndarray, point: Vector, facing: Vector, crosses: bool
) -> tuple[float, Vector, float]:
    """Average the faces around a point that continue its own, or else those that cross it.

    Returns the point's height above them, their normal, and their height above the point's face.
    The cells that a surface touches lie evenly on both of its sides, so their centres will do.
    """
    height, normal, rise, weights = 0.0, (0.0, 0.0, 0.0), 0.0, 1e-30
    for x in range(2 * REACH):
        for y in range(2 * REACH):
            for z in range(2 * REACH):
                if around[x, y, z] < 0:
                    continue
                faces = planes.faces[around[x, y, z]]
                own, offset = row(faces, 0), subtract(add(point, _MIDDLE), (x, y, z))
                cosine, above = dot(own, facing), dot(offset, own)
                if abs(above) > _THICKEST or (abs(cosine) > _EDGE if crosses else cosine < _EDGE):
                    continue
                weight = math.exp((above * above - dot(offset, offset)) / _SPREAD)
                weight /= (_THIN**2 + faces[0, THICKNESS] ** 2) ** 2
                if not crosses:  # along the mean of both normals, which is exact on a sphere
                    above = (above + dot(offset, facing)) / 2
                height += weight * (above - faces[0, HEIGHT])
                rise, weights = rise - weight * dot(offset, facing), weights + weight
                normal = add(normal, scale(own, weight))
    return height / weights, unit(normal), rise / weights


@inline
def _by_neighbours(
    planes: Planes, around: np.ndarray, point: Vector, facing: Vector, is_thick: bool
) -> tuple[Vector, bool]:
    """Correct a point of a face that knows no edge. Also return whether it is then on one.

    At a convex edge each face lies below the other, and at a concave edge above it.
    """
    if is_thick:
        point = subtract(point, scale(facing, _mean_plane(planes, around, point, facing, False)[0]))
    height, across, rise = _mean_plane(planes, around, point, facing, True)
    if height * rise < 0 and abs(dot(across, facing)) < _EDGE:
        return _slid(point, facing, across, height), True
    return point, False


@jit
def _settle(
    planes: Planes,
    rows: np.ndarray,
    has_creases: bool,
    corners: np.ndarray,
    places: np.ndarray,
    colors: np.ndarray,
    are_on_edges: np.ndarray,
) -> None:
    for i in range(len(corners)):
        start, (x, y, z) = row(places, i), corners[i]
        around = rows[x - REACH : x + REACH, y - REACH : y + REACH, z - REACH : z + REACH]
        distance, point, is_on_edge, voxel, face = _nearest(planes, around, start, (0.0, 0.0, 0.0))
        if voxel < 0:  # where a region cuts through the inside
            continue
        normal, is_thick = (
            row(planes.faces[voxel], face),
            planes.faces[voxel, face, THICKNESS] > _THIN,
        )
        if not is_on_edge and (is_thick or not has_creases):
            point, is_on_edge = _by_neighbours(planes, around, point, normal, is_thick)
        if not (is_on_edge or is_thick):
            further, beside, _, other, side = _nearest(planes, around, start, normal)
            if further < distance + _ALMOST and planes.faces[other, side, THICKNESS] < _THIN:
                across = row(planes.faces[other], side)
                point = _slid(point, normal, across, dot(subtract(point, beside), across))
                is_on_edge = True
        set_row(places, i, add(point, scale(subtract(start, point), _KEPT_SHARE)))
        are_on_edges[i] = is_on_edge
        for k in range(3):
            colors[i, k] = planes.colors[voxel, face, k]
