"""Picking: finding points of the surface from the last frame's depth image."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from svo.render.camera import Camera, axes_of, pixel_rays, rays_from_pixels


class DepthImage:
    """A frame's depths may be given as a function, so that they are fetched only when needed."""

    def __init__(
        self,
        camera: Camera,
        depth: np.ndarray | Callable[[], np.ndarray],
        size: tuple[int, int] | None = None,
    ) -> None:
        self.camera, self._depth = camera, depth if callable(depth) else lambda: depth
        self.width, self.height = size or self._depth().shape[::-1]

    def surface(self, x: float, y: float) -> np.ndarray | None:
        """Return the world position under a pixel, or None where there is no surface."""
        is_inside = 0 <= x < self.width and 0 <= y < self.height
        if not is_inside or math.isinf(depth := self._depth()[int(y), int(x)]):
            return None
        origin, direction = self.ray(self.camera, x, y)
        return origin + direction * float(depth)

    def ray(self, camera: Camera, x: float, y: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the origin and the unit direction of a pixel's ray."""
        return pixel_rays(camera, (self.width, self.height), math.floor(x), math.floor(y))

    def clearance(self) -> float:
        """Return the distance to the nearest surface in view, or infinity without one."""
        step = self.height // 64 + 1
        return float(self._depth()[::step, ::step].min())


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
