"""A scan of a mesh with a very uneven density, and how well a picture of it shows the triangles."""

from typing import NamedTuple

import numpy as np

from support.reference import camera_rays

CONTRAST = 100


class UnevenScan:
    """Random points, whose density grows by CONTRAST along x."""

    def __init__(self, mesh, count):
        self._low, self._side = mesh.bounds[0, 0], mesh.extents[0]
        weights = mesh.area_faces * self._density(mesh.triangles_center)
        self._share = count / weights.sum()
        random = np.random.default_rng(0)
        faces = random.choice(len(weights), count, p=weights / weights.sum())
        mixtures = random.dirichlet(np.ones(3), count)
        self.points = np.einsum("ij,ijk->ik", mixtures, mesh.triangles[faces])

    def _density(self, points):
        return CONTRAST ** ((points[..., 0] - self._low) / self._side)

    def spacing_at(self, points):
        return (self._share * self._density(points)) ** -0.5


def triangle_depths(triangles, camera, size):
    """The distance to the nearest triangle at each pixel. All must lie in front of the eye."""
    rays, depths = camera_rays(camera, size), np.full(size[::-1], np.inf)
    triangles = triangles - camera.eye
    forward = np.subtract(camera.target, camera.eye)
    first, right, below = (ray / (ray @ forward) for ray in (rays[0, 0], rays[0, 1], rays[1, 0]))
    pixels = triangles @ np.linalg.inv([right - first, below - first, first])
    pixels = pixels[..., :2] / pixels[..., 2:]
    lows, highs = np.ceil(pixels.min(axis=1)).clip(0), np.floor(pixels.max(axis=1) + 1).clip(0)
    for k in np.flatnonzero((lows < highs).all(axis=1)):
        box = slice(int(lows[k, 1]), int(highs[k, 1])), slice(int(lows[k, 0]), int(highs[k, 0]))
        weights = rays[box] @ np.linalg.inv(triangles[k])
        hits = np.where((weights >= 0).all(axis=-1), 1 / weights.sum(axis=-1), np.inf)
        depths[box] = np.minimum(depths[box], hits)
    return depths


class Likeness(NamedTuple):
    see_through: float  # the share of the mesh's pixels that show what lies behind it
    depth_error: float  # the median, in local spacings
    outside: float  # the share of the drawn pixels that the mesh does not cover


def likeness(frame, truth, scan):
    """A pixel sees through if it misses, or hits over three local spacings behind the surface."""
    is_mesh, is_drawn = np.isfinite(truth), np.isfinite(frame.depth)
    rays = camera_rays(frame.camera, truth.shape[::-1])[is_mesh]
    spacings = scan.spacing_at(frame.camera.eye + rays * truth[is_mesh][:, None])
    errors = (frame.depth[is_mesh] - truth[is_mesh]) / spacings
    outside = (is_drawn & ~is_mesh).sum() / is_drawn.sum()
    return Likeness(np.mean(errors > 3), np.median(np.abs(errors)), outside)
