"""A camera as the kernels see it: a lattice of rays in the model's grid, in float32."""

from __future__ import annotations

import numpy as np

from svo.errors import OptionError
from svo.render.camera import Camera, pixel_size, rays_from_pixels
from svo.treelets.grid import Grid

TILE = 32  # rays along one side of the packet kernel's tile; hit buffers are padded to it
MAX_EYE_CELL = 1 << 30  # so that a cell minus the eye's fits an int
MAX_EYE_DISTANCE = 1e15  # in cells; its square must fit a float

VIEW = np.dtype(
    [
        ("eye_cell", "i4", (4,)),
        ("eye_fraction", "f4", (4,)),
        ("ray_origin", "f4", (4,)),  # the ray of lattice point (x, y) is origin + x * ray_x + ...
        ("ray_x", "f4", (4,)),
        ("ray_y", "f4", (4,)),
        ("to_x", "f4", (4,)),  # the rows of the inverse of that
        ("to_y", "f4", (4,)),
        ("to_z", "f4", (4,)),
        ("footprint", "f4"),  # at distance 1: a ray stops at a voxel no larger
        ("width", "i4"),
        ("height", "i4"),
        ("stride", "i4"),  # of a row of the hit buffers
    ]
)


def padded(count: int, multiple: int = TILE) -> int:
    return -(-count // multiple) * multiple


def make_view(camera: Camera, grid: Grid, size: tuple[int, int], detail: float = 1.0) -> np.ndarray:
    eye = grid.grid_from_world(camera.eye)
    if not np.abs(eye).max() < MAX_EYE_DISTANCE:
        raise OptionError(f"the camera at {camera.eye} is too far from the model")
    rays = rays_from_pixels(camera, size)
    view = np.zeros((), VIEW)
    cell = np.floor(eye).clip(-MAX_EYE_CELL, MAX_EYE_CELL)
    view["eye_cell"][:3], view["eye_fraction"][:3] = cell, eye - cell
    view["ray_x"][:3], view["ray_y"][:3], view["ray_origin"][:3] = rays.T
    view["to_x"][:3], view["to_y"][:3], view["to_z"][:3] = np.linalg.inv(rays)
    view["footprint"] = pixel_size(camera, size[1]) / detail
    view["width"], view["height"], view["stride"] = *size, padded(size[0])
    return view
