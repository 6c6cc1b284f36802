"""The outline of a frozen view, as seen from another camera."""

from __future__ import annotations

import numpy as np

from svo.render.camera import Camera, axes_of, corners_of, pixel_size

NO_LINES = np.empty((0, 4))


def frustum_lines(
    frozen: Camera,
    frozen_size: tuple[int, int],
    bounds: np.ndarray,
    camera: Camera,
    size: tuple[int, int],
) -> np.ndarray:
    """Return (16, 4) clip-space ends of lines from the frozen eye to behind the model."""
    axes = axes_of(frozen)
    far = float(np.abs((corners_of(bounds) - frozen.eye) @ axes[2]).max())
    signs = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    near, rim = (
        (signs * _half_extents(frozen, frozen_size, d) + (0, 0, d)) @ axes for d in (0, far)
    )
    ends = [end for i in range(4) for end in (near[i], rim[i], rim[i], rim[i - 1])]
    points = (np.subtract(frozen.eye, camera.eye) + ends) @ axes_of(camera).T
    x, y, w = (points / _half_extents(camera, size, far)).T
    if camera.ortho:
        return np.column_stack([x, y, np.zeros_like(w), np.ones_like(w)])
    # OpenGL keeps -w <= z <= w, so this z cuts the lines off just in front of the eye.
    return np.column_stack([x, y, w - 2e-4, w])


def _half_extents(camera: Camera, size: tuple[int, int], distance: float) -> np.ndarray:
    """Return half the image's width and height at a distance, and that distance."""
    half = (camera.ortho or distance * pixel_size(camera, 1)) / 2
    return np.array([half * size[0] / size[1], half, distance])
