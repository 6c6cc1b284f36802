"""`svo.open`, and the model that it returns."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import ChangedError
from svo.output import PathLike, expanded
from svo.progress import progress_bar
from svo.sizes import format_size
from svo.storage.files import open_storage
from svo.treelets.container import SIGNATURE
from svo.treelets.description import crs_name
from svo.treelets.grid import Grid, Vector
from svo.treelets.reader import TreeletFile
from svo.urls import is_url


class Model:
    """An open model file. Get one from `svo.open`, and close it or use it in a `with` block.

    Threads may share it, it stays usable after `fork`, and it can be pickled. A pickle holds the
    path or the whole URL with its options, and opens the file again where it is loaded. That of a
    model from `svo.voxelize` holds all its bytes.

    Args:
        path: The model's path or URL.
        storage_options: As for `svo.open`.

    Raises:
        SvoError: The file is missing, damaged, no model, or of a newer format version.
    """

    def __init__(self, path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> None:
        name = os.fsdecode(path)
        if not is_url(name):
            name = expanded(name)
        self._file = TreeletFile(open_storage(name, SIGNATURE, storage_options))
        place = name if is_url(name) else os.path.realpath(name)
        self._place: tuple[str | bytes, dict[str, Any]] = place, dict(storage_options or {})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": self._file.digest}

    def __setstate__(self, state: dict[str, Any]) -> None:
        name, options = state["_place"]
        file = TreeletFile(open_storage(name, SIGNATURE, options))
        if file.digest != state["_file"]:
            file.close()
            raise ChangedError.of(file.name)
        vars(self).update(state, _file=file)

    @property
    def grid(self) -> Grid:
        """The cube of cells that the model lives in."""
        return self._file.grid

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """The lowest and the highest corner of the leaves, in world coordinates."""
        return self._file.description.bounds

    @property
    def up_axis(self) -> str:
        """The axis that cameras treat as up: "y" or "z"."""
        return self._file.description.up_axis

    @property
    def crs(self) -> str | None:
        """The coordinate reference system as WKT, or None if the input declared none."""
        return self._file.description.notes.crs

    @property
    def attributes(self) -> tuple[str, ...]:
        """The names of what each voxel stores, such as ("color", "normal")."""
        return tuple(attribute.name for attribute in self._file.description.attributes)

    def info(self) -> dict[str, Any]:
        """Describe the model without reading any treelet.

        Returns:
            What `svo info --json` prints: `format_version`, the grid's `depth`, `origin` and
            `voxel_size`, `bounds`, `up_axis`, the counts `leaf_voxels`, `voxels` and `treelets`,
            `treelet_size`, the slots' `fill` from 0 to 1, `file_bytes`, `attributes` and `crs`.
            A medical scan has `patient_axes`, such as "LPS", and a model without a `crs` may have
            a `unit` in metres. These three are None where they are unknown.
        """
        file, counts = self._file, self._file.description.level_voxels
        used = file.layout.used_bytes(file.treelets, sum(counts))
        return {
            "format_version": file.version,
            "depth": self.grid.depth,
            "origin": list(self.grid.origin),
            "voxel_size": self.grid.voxel_size,
            "bounds": [list(corner) for corner in self.bounds],
            "up_axis": self.up_axis,
            "leaf_voxels": counts[-1],
            "voxels": sum(counts),
            "treelets": file.treelets,
            "treelet_size": file.layout.slot_bytes,
            "fill": used / (file.treelets * file.layout.slot_bytes),
            "file_bytes": file.storage.size,
            "attributes": list(self.attributes),
            "crs": self.crs,
            "patient_axes": file.description.notes.patient_axes,
            "unit": file.description.notes.unit,
        }

    def verify(self, *, progress: bool = False) -> None:
        """Read the whole file, and check every checksum and every rule of the format.

        Args:
            progress: Whether to show a progress bar on standard error.

        Raises:
            SvoError: The file is damaged or cannot be read. The message names the first fault.
        """
        from svo.treelets.verify import verify_file

        with progress_bar("verifying", sum(self._file.description.level_voxels), progress) as bar:
            verify_file(self._file, bar.update)

    def voxels(self, level: int | None = None, region: ArrayLike | None = None) -> dict[str, Any]:
        """Read voxels as sparse arrays. Only the treelets that are needed are read.

        Args:
            level: The octree level, which has `2**level` cells a side. The default is the leaves'.
            region: (x0, y0, z0, x1, y1, z1) in world coordinates. Only the voxels that overlap this
                box are returned. If there are none, the arrays are empty, with a warning.

        Returns:
            What an `.npz` export holds: `coords`, the (n, 3) cells in Morton order; `origin` and
            `voxel_size`; `crs` if the model has one; and an array for each attribute.

        Raises:
            SvoError: An argument is impossible, the model is damaged, or the arrays cannot fit.
        """
        from svo.arrays.gathering import sparse_voxels
        from svo.arrays.selection import Selection

        return sparse_voxels(Selection.of(self._file, level, region))

    def dense(
        self, level: int | None = None, region: ArrayLike | None = None, solid: bool = False
    ) -> np.ndarray:
        """Read which cells are occupied, as a dense grid.

        Args:
            level: The octree level, which has `2**level` cells a side. The default is the leaves'.
            region: (x0, y0, z0, x1, y1, z1) in world coordinates. The grid then has only those
                cells of the cube that overlap this box.
            solid: Whether to add the cells that the outside cannot reach through the faces of empty
                cells. That reads the whole level, whatever the region, and warns if there are none.

        Returns:
            A bool array that is indexed [x, y, z].

        Raises:
            SvoError: An argument is impossible, the model is damaged, or the array cannot fit.
        """
        from svo.arrays.gathering import dense_cells
        from svo.arrays.selection import Selection

        return dense_cells(Selection.of(self._file, level, region), solid)

    def lookup(self, points: ArrayLike, level: int | None = None) -> dict[str, np.ndarray]:
        """Find the voxels at points. Only the treelets on the way to them are read.

        Args:
            points: (n, 3) world positions. One that is NaN or outside the cube is not occupied.
            level: The octree level to look at. By default it is the leaves'.

        Returns:
            `occupied`, which is (n,) bool, and a row of each attribute for each point. Where there
            is no voxel that row is zero, or NaN for floats. An attribute that is itself named
            `occupied` gets a trailing underscore.

        Raises:
            SvoError: An argument is impossible, or the model is damaged.
        """
        from svo.arrays.lookup import look_up
        from svo.arrays.records import checked_points
        from svo.arrays.selection import checked_level

        file = self._file
        return look_up(file, checked_points(points, "points"), checked_level(file, level))

    def distance(
        self, points: ArrayLike, signed: bool = False, limit: float | None = None
    ) -> np.ndarray:
        """Measure how far points lie from the surface, which is the centre of the nearest leaf.

        It needs no OpenCL, and reads only the treelets near the points.

        Args:
            points: (n, 3) world positions. One that is not finite gets NaN, with a warning.
            signed: Whether the distance is negative inside, as `dense(solid=True)` finds that.
                Each such call reads the whole model, and warns if it encloses nothing.
            limit: The greatest distance of interest. Beyond it the result is inf, or -inf inside.
                Far points take much longer than near ones, so a limit saves time.

        Returns:
            (n,) float64 in world units, within a voxel of the distance to the true surface.

        Raises:
            SvoError: An argument is impossible, or the model is damaged.
        """
        from svo.arrays.distance import distances
        from svo.arrays.records import checked_points

        return distances(self._file, checked_points(points, "points"), bool(signed), limit)

    def close(self) -> None:
        """Close the file. Renderers of this model can load nothing more from then on."""
        self._file.close()

    def __enter__(self) -> Model:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<svo.Model {self._file.name!r}, depth {self.grid.depth}>"

    def _repr_html_(self) -> str:
        """Return a small table, for a notebook to show."""
        info, side = self.info(), self.grid.resolution
        rows = {
            "model": self._file.name,
            "depth": f"{self.grid.depth}, which is {side:,} cells a side",
            "voxel size": f"{self.grid.voxel_size:g}",
            "leaf voxels": f"{info['leaf_voxels']:,}",
            "attributes": ", ".join(self.attributes) or "none",
            "coordinates": crs_name(self.crs) if self.crs else "unknown",
            "size": format_size(info["file_bytes"]),
        }
        cells = (
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in rows.items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'


def open(path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> Model:
    """Open a model. Only its header and description are read.

    Args:
        path: The path of an `.svo` file, or its URL. Web servers need the `remote` extra, and
            `s3://` needs the `s3` extra.
        storage_options: What fsspec takes for the URL's file system, such as `key`, `secret` and
            `endpoint_url` for S3, or `headers` for a web server. A path needs none.

    Returns:
        The model, which should be closed or used in a `with` block.

    Raises:
        SvoError: The file is missing, damaged, no model, or of a newer format version.
    """
    return Model(path, storage_options=storage_options)


def model_in_memory(data: bytes) -> Model:
    """Open the bytes of a model file. This is for the other parts of this package."""
    model = Model.__new__(Model)
    model._file, model._place = TreeletFile(open_storage(data, SIGNATURE)), (data, {})
    return model


def file_of(model: Model) -> TreeletFile:
    """Return the file behind a model. This is for the other parts of this package."""
    if not isinstance(model, Model):
        raise TypeError(f"expected a model from svo.open, not {type(model).__name__}")
    return model._file
