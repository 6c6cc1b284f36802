"""Cameras that are fitted to what a model really covers."""

from __future__ import annotations

import math

import numpy as np

from svo.render.camera import FRAME_MARGIN, Camera, axes_of, corners_of, unit
from svo.render.shapes import Size
from svo.treelets.grid import CellBox
from svo.treelets.morton import cells_of
from svo.treelets.reader import TreeletFile
from svo.treelets.walk import touches, walk

ENOUGH_VOXELS = 1 << 13  # whose outline lies within about a hundredth of the model's
_BISECTIONS = 20
_RINGS, _RING_POINTS = 128, 64


def outline_points(file: TreeletFile, clip: CellBox | None) -> np.ndarray:
    """Return the (n, 3) corners of coarse voxels that hold all leaves in the clip box."""
    depth, box = file.grid.depth, np.array(file.description.cell_bounds)
    box = box if clip is None else np.clip(clip, *box)
    for level in range(depth + 1):
        keys = np.concatenate(
            [each.keys for each in walk(file, level, box) if each.level == level]
            or [np.empty(0, np.int64)]
        )
        keys = keys[touches(keys, depth - level, box)]
        if not 0 < len(keys) < ENOUGH_VOXELS:
            break
    corners = (cells_of(keys)[:, None] + cells_of(np.arange(8))).reshape(-1, 3) << (depth - level)
    return file.grid.world_from_grid(corners.clip(*box) if len(keys) else corners_of(box))


def swept(points: np.ndarray, pivot: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return points that enclose all places of some points on a full turn about an axis."""
    across, other, axis = axes_of(Camera((0, 0, 0), axis))
    heights = (points - pivot) @ axis
    radii = np.hypot((points - pivot) @ across, (points - pivot) @ other)
    ends = np.linspace(heights.min(), heights.max(), _RINGS + 1)
    below = np.searchsorted(ends, heights, "right").clip(1, _RINGS) - 1
    widest = np.zeros(_RINGS + 1)
    np.maximum.at(widest, [below, below + 1], np.tile(radii, (2, 1)))
    angles = np.linspace(0, math.tau, _RING_POINTS, endpoint=False)[:, None, None]
    rings = widest[:, None] * (np.cos(angles) * across + np.sin(angles) * other)
    return (pivot + rings + ends[:, None] * axis).reshape(-1, 3)


def fitted(camera: Camera, size: Size, points: np.ndarray) -> Camera:
    """Return a camera with the same direction and angle, whose picture the points just fill."""
    axes, centre = axes_of(camera), (points.min(axis=0) + points.max(axis=0)) / 2
    x, y, z = axes @ (points - centre).T
    aspect, height = size[0] / size[1], None
    if camera.ortho:
        height = FRAME_MARGIN * max(np.ptp(y), np.ptp(x) / aspect)
        eye = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2, z.min() - height
    else:
        tangent = math.tan(math.radians(camera.fov) / 2) / FRAME_MARGIN
        back = min(_nearest(x, z, tangent * aspect), _nearest(y, z, tangent))
        back = min(back, z.min() - np.ptp(z) / 100)  # so that no point lies in the eye
        eye = _centred(x, z - back), _centred(y, z - back), back
    place, distance = centre + eye @ axes, (z.min() + z.max()) / 2 - eye[2]
    return Camera(place, place + distance * unit(axes[2]), camera.up, camera.fov, height)


def _nearest(sideways: np.ndarray, forwards: np.ndarray, tangent: float) -> float:
    """Return how far forwards the tip of a wedge can lie that holds all points."""
    return -((sideways / tangent - forwards).max() + (-sideways / tangent - forwards).max()) / 2


def _centred(sideways: np.ndarray, distances: np.ndarray) -> float:
    """Return the place from which the outermost points appear equally far to both sides."""
    low, high = sideways.min(), sideways.max()
    for _ in range(_BISECTIONS):
        slopes = (sideways - (middle := (low + high) / 2)) / distances
        low, high = (middle, high) if slopes.max() > -slopes.min() else (low, middle)
    return middle
