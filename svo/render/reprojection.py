"""What the kernels that reuse pixels need to know of a frame and of an earlier one."""

from __future__ import annotations

import numpy as np

from svo.render.view import Shot

REUSE = np.dtype(
    [
        ("to_x", "f4", (4,)),  # as in a view, but for the earlier picture's pixels
        ("to_y", "f4", (4,)),
        ("to_z", "f4", (4,)),
        ("moved", "f4", (4,)),  # from the earlier eye to this one, in world units
        ("pixel_size", "f4"),
        ("width", "i4"),  # of the picture being written
        ("height", "i4"),
        ("methods", "u4"),  # a bit for each method whose patches are written
        ("patch_shift", "i4"),
        ("patches_x", "i4"),
        ("repair_stride", "i4"),
        ("has_changes", "i4"),
    ]
)


def reuse_settings(shot: Shot, earlier: Shot | None) -> np.ndarray:
    settings = np.zeros((), REUSE)
    settings["pixel_size"], (settings["width"], settings["height"]) = shot.pixel_size, shot.pixels
    if earlier:
        settings["to_x"][:3], settings["to_y"][:3], settings["to_z"][:3] = earlier.pixels_from_rays
        settings["moved"][:3] = np.subtract(shot.camera.eye, earlier.camera.eye)
    return settings
