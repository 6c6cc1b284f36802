"""`svo.export_voxels`."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from numpy.typing import ArrayLike

from svo.arrays.gathering import require_room, warn_if_empty
from svo.arrays.selection import Selection
from svo.errors import OptionError
from svo.export import binvox, geotiff, las, meshes, npz, ply, vox
from svo.export.faces import outer_faces
from svo.export.shell import Shell
from svo.model import Model, file_of
from svo.output import PathLike, check_output, expanded, replacing, replacing_path
from svo.progress import progress_bar


class _Format(NamedTuple):
    write: Callable[[Selection, BinaryIO], None] | None  # None for a GeoTIFF, which needs a path
    up_axis: str | None
    surface_bytes: float = 0  # the least that a voxel of the surface takes
    inner_bytes: float = 0  # the same for an enclosed cell


def _cubes(write: Callable[..., None], with_colors: bool = True) -> Callable[..., None]:
    return lambda selection, file: write(selection, outer_faces(selection, with_colors), file)


def _smooth(write: Callable[..., None]) -> Callable[..., None]:
    return lambda selection, file: write(selection, Shell(selection), file)


_FORMATS = {
    ".npz": _Format(npz.write, None, 12, 12),
    ".ply": _Format(ply.write, "y", 24, 24),
    ".las": _Format(partial(las.write, is_compressed=False), "z", 30, 30),
    ".laz": _Format(partial(las.write, is_compressed=True), "z", 0.5, 0.1),
    ".vox": _Format(vox.write, "z", 4, 4),
    ".binvox": _Format(binvox.write, "y"),
    ".glb": _Format(_cubes(meshes.write_glb), "y", 1),
    ".obj": _Format(_cubes(meshes.write_obj), "y", 1),
    ".stl": _Format(_cubes(partial(meshes.write_stl, rounding=2**-4), False), "z", 1),
    **dict.fromkeys((".tif", ".tiff"), _Format(None, "z")),
}
_SMOOTH_FORMATS = {
    ".glb": _Format(_smooth(meshes.write_glb), "y", 30),
    ".obj": _Format(_smooth(meshes.write_obj), "y", 60),
    ".ply": _Format(_smooth(meshes.write_ply), "y", 40),
    ".stl": _Format(_smooth(partial(meshes.write_stl, rounding=2**-10)), "z", 70),
}


def export_voxels(
    model: Model,
    output: PathLike,
    *,
    level: int | None = None,
    region: ArrayLike | None = None,
    solid: bool = False,
    upright: bool = False,
    smooth: bool = False,
    progress: bool = False,
) -> int:
    """Write a model's voxels in another format. Only the treelets that are needed are read.

    Args:
        model: A model from `svo.open`.
        output: The file to write. Its extension chooses the format: .npz, .vox or .binvox for the
            cells, .ply, .las or .laz for their centres, or .glb, .obj or .stl for their faces. A
            .tif file is a GeoTIFF of the heights of the topmost voxels, as seen down the up axis.
        level: The octree level, which has `2**level` cells a side. By default it is the leaves'.
        region: (x0, y0, z0, x1, y1, z1) in world coordinates. Only the voxels that overlap this box
            are written.
        solid: Whether to add the cells that the outside cannot reach, as `Model.dense` does.
        upright: Whether to turn the model about x, so that its up axis becomes the format's.
        smooth: Whether a .glb, .obj, .ply or .stl file gets a watertight mesh on the true surface,
            which the model's contours or else its normals tell. What that encloses is left out.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The number of voxels written.

    Raises:
        SvoError: An argument is impossible, the model is damaged, the format or the disk cannot
            hold so many cells, or the file cannot be written. An older file then stays as it was.
    """
    output = expanded(output)
    file, suffix = file_of(model), Path(output).suffix.lower()
    check_output(output, [file.name])
    formats, what = (_SMOOTH_FORMATS, " of a smooth mesh") if smooth else (_FORMATS, "")
    if suffix not in formats:
        raise OptionError(f"{output}: the extension{what} must be one of {', '.join(formats)}")
    if smooth and "normal" not in model.attributes:
        raise OptionError(
            f"{file.name}: a smooth mesh needs normals; build the model with --attributes "
            "color,normal,contour"
        )
    kind, selection = formats[suffix], Selection.of(file, level, region)
    if (upright or kind.write is None) and kind.up_axis:
        selection.stand_up(kind.up_axis)
    voxels = file.description.level_voxels[selection.level]
    free = shutil.disk_usage(Path(output).parent).free
    if kind.surface_bytes * voxels > free:
        require_room(
            selection, kind.surface_bytes * selection.expected_voxels(), free, "on disk", 4
        )
    passes = 1 + (suffix == ".vox") + (solid or smooth)
    with progress_bar("exporting", passes * voxels if region is None else None, progress) as bar:
        selection.advance = bar.update
        if solid or smooth:
            selection.fill(may_be_open=not solid)
            assert selection.solid
            size = kind.inner_bytes * selection.solid.least_cells(selection.box)
            require_room(selection, size, free, "on disk", 8)
        if kind.write:
            with replacing(output) as stream:
                kind.write(selection, stream)
        else:
            with replacing_path(output) as temporary:
                geotiff.write_heights(selection, temporary)
    warn_if_empty(selection, output)
    return selection.count
