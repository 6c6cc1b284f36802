"""OBJ of the outer faces, as quads. Colours follow each vertex, as most readers take them."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from svo.arrays.selection import Selection
from svo.export.faces import outer_faces
from svo.wkt import crs_line


def write(selection: Selection, file: BinaryIO) -> None:
    has_colors, written = "color" in selection.empty_batch().attributes, 0
    line = "v %.15g %.15g %.15g" + (" %.4g %.4g %.4g\n" if has_colors else "\n")
    file.write(f"# crs {crs_line(selection.crs)}\n".encode() if selection.crs else b"")
    for corners, colors in outer_faces(selection, has_colors):
        vertices = selection.grid.world_from_grid(corners.reshape(-1, 3))
        if has_colors:
            vertices = np.hstack([vertices, colors.repeat(4, axis=0) / 255])
        numbers = range(written + 1, written + len(vertices) + 1)
        file.write((line * len(vertices) % tuple(vertices.ravel().tolist())).encode())
        file.write(("f %d %d %d %d\n" * len(corners) % tuple(numbers)).encode())
        written += len(vertices)
