"""Which octree region each patch of the image shows, going by the frame before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import jit_allocating
from svo.render.passes.view import PATCH, Viewport
from svo.render.sampling.sampler import History
from svo.render.shapes import divide_up
from svo.streaming.frustum import regions_in_view
from svo.vectors import add, dot, row, scale, set_row, unit

REGION_PIXELS = 4 * PATCH
SPACING = PATCH // 4  # of the depth samples
REACH = 4  # pixels between two samples whose contrast is taken; every method has rays there
LEAST_CONTRAST = 1  # in levels of brightness, for faint detail is lost too
NOBODY = -1  # owns the patches that show nothing
UNKNOWN = 0, 0, 0, 0  # the region of the patches that the frame before did not cover


class Regions(NamedTuple):
    boxes: np.ndarray  # (n, 4) int64 corner and size in leaf cells; only those that own a patch
    owners: np.ndarray  # (rows, columns) indices into them, or NOBODY
    coverage: np.ndarray  # (rows, columns) the share of rays that hit
    contrast: np.ndarray  # (rows, columns) the mean step in brightness between nearby pixels
    nearest: np.ndarray  # (rows, columns) float32 world distance

    def sums(self, values: np.ndarray | None = None) -> np.ndarray:
        """Sum the values over each region's patches, or without values, count those patches."""
        weights = None if values is None else values.ravel()
        return np.bincount(self.owners.ravel() + 1, weights, len(self.boxes) + 1)[1:]


def find_regions(words: np.ndarray, viewport: Viewport, history: History | None) -> Regions:
    shape = divide_up(viewport.pixels, PATCH)[::-1]
    if history is None or min(viewport.pixels) <= SPACING // 2:
        return Regions(
            np.array([UNKNOWN]),
            np.zeros(shape, np.int64),
            np.ones(shape),
            np.ones(shape),
            np.full(shape, np.inf, np.float32),
        )
    boxes = regions_in_view(
        words, viewport.grid.depth, viewport.frustum, REGION_PIXELS * viewport.detail
    )
    samples = slice(SPACING // 2, None, SPACING), slice(SPACING // 2, None, SPACING)
    depths, green = history.framebuffer.depth()[samples], history.framebuffer.color()[..., 1]
    beside = green[samples[0], SPACING // 2 - REACH :: SPACING][:, : depths.shape[1]]
    steps = LEAST_CONTRAST + np.abs(green[samples].astype(np.float64) - beside)
    before, setback, viewport = history.viewport.pinhole, viewport.setback, viewport.pinhole
    points, coverage, contrast = _project(
        (depths.astype(np.float64) + history.viewport.setback) / viewport.grid.voxel_size,
        steps,
        np.ascontiguousarray(before.rays_from_pixels),
        before.eye - viewport.eye,
        viewport.pixels_from_points,
        shape,
    )
    owners = _owners(points + viewport.eye, coverage, boxes)
    used, owners[owners != NOBODY] = np.unique(owners[owners != NOBODY], return_inverse=True)
    nearest = (np.linalg.norm(points, axis=2) * viewport.grid.voxel_size - setback).astype(
        np.float32
    )
    coverage, contrast = np.nan_to_num(coverage, nan=1), np.nan_to_num(contrast, nan=steps.mean())
    return Regions(np.vstack([boxes, UNKNOWN])[used], owners, coverage, contrast, nearest)


@jit_allocating
def _project(
    depths: np.ndarray,
    steps: np.ndarray,
    rays: np.ndarray,
    offset: np.ndarray,
    pixels: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Reproject the previous frame's depth samples into this frame's patches.

    Returns each patch's nearest point, its share of hits and the mean of its `steps`. Those two
    are NaN without samples.
    """
    points, nearest = np.full((*shape, 3), np.inf), np.full(shape, np.inf)
    hits, samples, sums = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for j, i in np.ndindex(depths.shape):
        pixel = (i + 0.5) * SPACING, (j + 0.5) * SPACING, 1.0
        point = unit((dot(row(rays, 0), pixel), dot(row(rays, 1), pixel), dot(row(rays, 2), pixel)))
        is_hit = depths[j, i] < np.inf
        if is_hit:
            point = add(scale(point, float(depths[j, i])), (offset[0], offset[1], offset[2]))
        w = dot(row(pixels, 2), point) * PATCH
        x, y = dot(row(pixels, 0), point) / w, dot(row(pixels, 1), point) / w
        if w > 0 and 0 <= x < shape[1] and 0 <= y < shape[0]:
            patch = int(y), int(x)
            samples[patch] += 1
            hits[patch] += is_hit
            sums[patch] += steps[j, i]
            if is_hit and dot(point, point) < nearest[patch]:
                nearest[patch] = dot(point, point)
                set_row(points[int(y)], int(x), point)
    return points, hits / samples, sums / samples


@jit_allocating
def _owners(points: np.ndarray, coverage: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Return the box nearest to each patch's point, or one past the last if it has none."""
    owners = np.full(coverage.shape, len(boxes))
    for y, x in np.ndindex(coverage.shape):
        if coverage[y, x] == 0:
            owners[y, x] = NOBODY
        if not coverage[y, x] > 0:
            continue
        least, first = np.inf, max(owners[y, x - 1], 0)  # most likely its neighbour's
        for turn in range(len(boxes)):
            box = (first + turn) % len(boxes)
            distance = 0.0
            for axis in range(3):
                offset = points[y, x, axis] - boxes[box, axis]
                distance += max(max(-offset, offset - boxes[box, 3]), 0.0)
            if distance < least:
                owners[y, x], least = box, distance
                if distance == 0:
                    break
    return owners
