"""Binary STL of the outer faces. It has no colours, and its numbers are float32."""

from __future__ import annotations

import struct
from typing import BinaryIO

import numpy as np

from svo.arrays.selection import Selection
from svo.errors import OptionError, warn
from svo.export.faces import TRIANGLES, outer_faces

FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
COARSEST_ROUNDING = 1 / 16  # of a cell


def write(selection: Selection, file: BinaryIO) -> None:
    grid, count, shift = selection.grid, 0, np.zeros(3)
    bounds = grid.world_from_grid(selection.cell_bounds)
    if np.spacing(np.abs(bounds).max().astype(np.float32)) > COARSEST_ROUNDING * grid.voxel_size:
        shift = bounds[0]
        warn(
            f"{selection.file.name}: STL cannot hold coordinates so far from zero, so the mesh is "
            f"moved; add {' '.join(map(repr, shift.tolist()))} to get them back"
        )
    file.write(b"Voxels from svo-streamer".ljust(84))
    for rectangles in outer_faces(selection, with_colors=False):
        cells = rectangles.corners[:, TRIANGLES].reshape(-1, 3, 3)
        facets = np.zeros(len(cells), FACET)
        facets["normal"] = np.sign(np.cross(cells[:, 1] - cells[:, 0], cells[:, 2] - cells[:, 0]))
        facets["corners"] = grid.world_from_grid(cells) - shift
        file.write(facets.data)
        if (count := count + len(facets)) >= 1 << 32:
            raise OptionError(
                "STL holds under 2**32 triangles; choose a lower --level or a --region"
            )
    file.seek(80)
    file.write(struct.pack("<I", count))
