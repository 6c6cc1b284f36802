"""Between the window and the world: picking the surface, and projecting points and frusta."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from svo.render.camera import Camera, axes_of, corners_of, pixel_rays, pixel_size, rays_from_pixels

_NEAR = 1e-3  # of a frustum's length: where its lines are cut off in front of the eye


class DepthImage:
    """A frame's depths may be given as a function of rows, which fetches only those."""

    def __init__(
        self,
        camera: Camera,
        depth: np.ndarray | Callable[[slice], np.ndarray],
        size: tuple[int, int] | None = None,
    ) -> None:
        self.camera, self._rows = camera, depth if callable(depth) else depth.__getitem__
        self.width, self.height = size or self._rows(slice(None)).shape[::-1]

    def surface(self, x: float, y: float) -> np.ndarray | None:
        """Return the world position under a pixel, or None where there is no surface."""
        is_inside = 0 <= x < self.width and 0 <= y < self.height
        if not is_inside or math.isinf(depth := self._rows(slice(int(y), int(y) + 1))[0, int(x)]):
            return None
        origin, direction = self.ray(self.camera, x, y)
        return origin + direction * float(depth)

    def ray(self, camera: Camera, x: float, y: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the origin and the unit direction of a pixel's ray."""
        return pixel_rays(camera, (self.width, self.height), math.floor(x), math.floor(y))

    def clearance(self) -> float:
        """Return the distance to the nearest surface in view, or infinity without one."""
        step = self.height // 64 + 1
        return float(self._rows(slice(None, None, step))[:, ::step].min())


def pixel_of(
    camera: Camera, size: tuple[int, int], point: np.ndarray
) -> tuple[float, float] | None:
    """Return where a point appears in the window, or None if it is behind the eye."""
    rays, offset, forward = rays_from_pixels(camera, size), point - camera.eye, axes_of(camera)[2]
    if offset @ forward <= 0:
        return None
    across = offset if camera.ortho else offset / (offset @ forward)
    x, y, _ = np.linalg.solve(np.c_[rays[:, :2], forward], across - rays[:, 2])
    return x + 0.5, y + 0.5


def frustum_lines(
    frozen: Camera,
    frozen_size: tuple[int, int],
    bounds: np.ndarray,
    camera: Camera,
    size: tuple[int, int],
) -> np.ndarray:
    """Return the lines from the frozen eye to behind the model, as (n, 2, 2) pixels."""
    axes = axes_of(frozen)
    far = float(np.abs((corners_of(bounds) - frozen.eye) @ axes[2]).max())
    signs = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    near, rim = (
        (signs * _half_extents(frozen, frozen_size, d) + (0, 0, d)) @ axes for d in (0, far)
    )
    ends = [end for i in range(4) for end in (near[i], rim[i], rim[i], rim[i - 1])]
    points = (np.subtract(frozen.eye, camera.eye) + ends) @ axes_of(camera).T
    lines = (points / _half_extents(camera, size, far)).reshape(-1, 2, 3)
    if not camera.ortho:
        lines = lines[lines[..., 2].max(axis=1) > _NEAR]
        for line, end in zip(*np.nonzero(lines[..., 2] < _NEAR), strict=True):
            behind, ahead = lines[line, end], lines[line, 1 - end]
            behind += (ahead - behind) * (_NEAR - behind[2]) / (ahead[2] - behind[2])
        lines /= lines[..., 2:]
    return (lines[..., :2] * (1, -1) + 1) * size / 2


def _half_extents(camera: Camera, size: tuple[int, int], distance: float) -> np.ndarray:
    """Return half the image's width and height at a distance, and that distance."""
    half = (camera.ortho or distance * pixel_size(camera, 1)) / 2
    return np.array([half * size[0] / size[1], half, distance])
