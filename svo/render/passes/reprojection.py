"""The `Reprojection` struct: what the kernels need to know to reuse an earlier frame's pixels."""

from __future__ import annotations

import numpy as np

from svo.render.camera import axes_of
from svo.render.passes.view import Viewport

REPROJECTION = np.dtype(
    [
        ("to_x", "f4", (4,)),  # as in a view, but for the earlier picture's pixels
        ("to_y", "f4", (4,)),
        ("to_z", "f4", (4,)),
        ("moved", "f4", (4,)),  # from the earlier eye to this one, in world units
        ("pixel_size", "f4"),  # a pixel's footprint is this times its distance,
        ("pixel_width", "f4"),  # plus this, which is zero unless the rays are parallel
        ("voxel_size", "f4"),
        ("width", "i4"),  # of the picture being written
        ("height", "i4"),
        ("methods", "u4"),  # a bit for each method whose patches are written
        ("patch_shift", "i4"),
        ("patches_x", "i4"),
        ("repair_stride", "i4"),
        ("has_changes", "i4"),
        ("unused", "i4", (2,)),
    ]
)


def reprojection_settings(viewport: Viewport, history: Viewport | None) -> np.ndarray:
    """The two cameras must be of one kind. If they are orthographic, `to_z` gives the distance."""
    settings, ortho = np.zeros((), REPROJECTION), viewport.camera.ortho
    settings["width"], settings["height"] = viewport.pixels
    if ortho:
        settings["pixel_width"] = ortho / viewport.size[1]
        settings["voxel_size"] = viewport.grid.voxel_size
    else:
        settings["pixel_size"] = viewport.pixel_size
    if history:
        to_x, to_y, to_z = history.pixels_from_points
        if ortho:
            to_x, to_y = (to_x, to_y) / np.array([*[viewport.grid.voxel_size] * 3, 1])
            to_z = np.append(axes_of(history.camera)[2], 0)
        settings["to_x"], settings["to_y"], settings["to_z"] = to_x, to_y, to_z
        settings["moved"][:3] = np.subtract(viewport.camera.eye, history.camera.eye)
    return settings
