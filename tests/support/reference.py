"""Answers by brute force."""

import itertools
import math
from fractions import Fraction

import numpy as np

import svo


def touched_cells(triangles, side):
    """By clipping each triangle to each cell in exact arithmetic. Cells are half open."""
    cells = set()
    for triangle in np.asarray(triangles).tolist():
        cells |= set(_descend([tuple(map(Fraction, corner)) for corner in triangle], (), side))
    return cells


def _descend(polygon, cell, side):
    axis = len(cell)
    if axis == 3:
        # The piece is convex, so it lies in an open face only if all its corners do.
        if all(c == side - 1 or any(p[k] < c + 1 for p in polygon) for k, c in enumerate(cell)):
            yield cell
        return
    low, high = (math.floor(pick(p[axis] for p in polygon)) for pick in (min, max))
    for c in range(max(low - 1, 0), min(high + 1, side)):
        if piece := _clip(_clip(polygon, axis, c, 1), axis, c + 1, -1):
            yield from _descend(piece, (*cell, c), side)


def _clip(polygon, axis, plane, sign):
    kept = []
    for p, q in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        a, b = sign * (p[axis] - plane), sign * (q[axis] - plane)
        if a >= 0:
            kept.append(p)
        if a * b < 0:
            kept.append(tuple(x + (y - x) * a / (a - b) for x, y in zip(p, q, strict=True)))
    return kept


def camera_rays(camera, size):
    """(height, width, 3) unit directions through the centres of the pixels."""
    width, height = size
    forward = np.subtract(camera.target, camera.eye) / math.dist(camera.target, camera.eye)
    right = np.cross(forward, camera.up) / np.linalg.norm(np.cross(forward, camera.up))
    up, tangent = np.cross(right, forward), math.tan(math.radians(camera.fov) / 2)
    x, y = np.meshgrid(2 * np.arange(width) + 1 - width, height - 2 * np.arange(height) - 1)
    rays = forward + (x[..., None] * right + y[..., None] * up) * tangent / height
    return rays / np.linalg.norm(rays, axis=2, keepdims=True)


def cast_every_voxel(levels, camera, size, detail=1):
    """Depth and colour, by testing each ray against each voxel of each level in float64."""
    footprint = 2 * math.tan(math.radians(camera.fov) / 2) / size[1] / detail
    rays = camera_rays(camera, size).reshape(-1, 3)
    inverse = 1 / np.where(rays == 0, 1e-30, rays)
    depth, color = np.full(len(rays), np.inf), np.zeros((len(rays), 3), np.uint8)
    for level, first in itertools.product(levels, range(0, len(rays), 64)):
        part, voxel_size = slice(first, first + 64), level["voxel_size"]
        low = level["origin"] + level["coords"] * voxel_size - camera.eye
        enter, leave = 0, np.inf
        for axis in range(3):
            a, b = (
                np.outer(inverse[part, axis], low[:, axis] + offset) for offset in (0, voxel_size)
            )
            enter, leave = np.maximum(enter, np.minimum(a, b)), np.minimum(leave, np.maximum(a, b))
        stops = (enter < leave) & ((level is levels[-1]) | (voxel_size <= enter * footprint))
        enter = np.where(stops, enter, np.inf)
        nearer = enter.min(axis=1) < depth[part] * (1 - 1e-9)  # a tie goes to the coarser voxel
        depth[part][nearer] = enter.min(axis=1)[nearer]
        color[part][nearer] = level["color"][enter.argmin(axis=1)[nearer]]
    return depth.reshape(size[::-1]), color.reshape(*size[::-1], 3)


def first_hits(voxels, origins, rays):
    """The distance to the first of `Model.voxels` on each unit ray, and that voxel's row."""
    low = voxels["origin"] + voxels["coords"] * voxels["voxel_size"]
    enter, leave = 0, np.inf
    for axis in range(3):
        start, step = (np.asarray(each)[..., axis, None] for each in (origins, rays))
        a, b = (
            (low[:, axis] + k * voxels["voxel_size"] - start) / np.where(step == 0, 1e-30, step)
            for k in (0, 1)
        )
        enter, leave = np.maximum(enter, np.minimum(a, b)), np.minimum(leave, np.maximum(a, b))
    depths = np.where(enter < leave, enter, np.inf)
    return depths.min(axis=-1), depths.argmin(axis=-1)


def degrees_between(a, b):
    cosines = (a * b).sum(axis=-1) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def linear(srgb):
    value = np.asarray(srgb) / 255
    return np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)


def srgb(light):
    return 255 * np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def parallel_rays(camera, size):
    forward = np.subtract(camera.target, camera.eye) / np.linalg.norm(
        np.subtract(camera.target, camera.eye)
    )
    wide = camera_rays(svo.Camera(camera.eye, camera.target, camera.up, 90), size)
    return camera.eye + (wide / (wide @ forward)[..., None] - forward) * camera.ortho / 2, forward


def assert_shows(frame, voxels, origins, rays):
    depth, rows = first_hits(voxels, origins, rays)
    is_right = np.isclose(frame.depth, depth, rtol=1e-4, atol=1e-5)
    is_right &= np.isinf(depth) | (frame.color[..., :3] == voxels["color"][rows]).all(axis=2)
    assert np.isfinite(depth).any() and is_right.mean() > 0.998


def cast_triangles(mesh, origins, rays):
    """The distance to the first triangle on each unit ray, and its number. For a few triangles."""
    origins, rays = np.broadcast_arrays(origins, rays)
    depths, numbers = np.full(rays.shape[:-1], np.inf), np.full(rays.shape[:-1], -1)
    for number, (a, b, c) in enumerate(mesh.triangles):
        normal = np.cross(b - a, c - a)
        with np.errstate(all="ignore"):
            depth = (a - origins) @ normal / (rays @ normal)
            points = origins + depth[..., None] * rays
            sides = [(points - p) @ np.cross(normal, q - p) for p, q in ((a, b), (b, c), (c, a))]
        is_nearer = (np.min(sides, axis=0) >= 0) & (depth > 0) & (depth < depths)
        depths[is_nearer], numbers[is_nearer] = depth[is_nearer], number
    return depths, numbers


def distances_to(mesh, points):
    """To the nearest of the triangles, of which those with the 300 nearest centres are tried."""
    import trimesh
    from scipy.spatial import KDTree

    _, near = KDTree(mesh.triangles_center).query(points, min(300, len(mesh.faces)))
    each = np.repeat(points, near.shape[1], axis=0)
    scale = 1e3 / mesh.scale  # trimesh has absolute tolerances
    feet = trimesh.triangles.closest_point(scale * mesh.triangles[near.ravel()], scale * each)
    return np.linalg.norm(feet / scale - each, axis=1).reshape(near.shape).min(axis=1)
