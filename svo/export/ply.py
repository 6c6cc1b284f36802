"""Binary PLY: a point at the centre of each voxel, in world coordinates."""

from __future__ import annotations

import re
from typing import BinaryIO

import numpy as np

from svo.arrays.selection import Batch, Selection
from svo.treelets.description import crs_line

_TYPES = {
    "u1": "uchar",
    "i1": "char",
    "u2": "ushort",
    "i2": "short",
    "u4": "uint",
    "i4": "int",
    "f4": "float",
    "f8": "double",
}
_COMPONENTS = {"color": ("red", "green", "blue"), "normal": ("nx", "ny", "nz")}
_COUNT_DIGITS = 20  # of the vertices and the faces together


def write(selection: Selection, file: BinaryIO) -> None:
    row = np.dtype(
        [
            (name, values.dtype.newbyteorder("<"))
            for name, values in _fields(selection, selection.empty_batch())
        ]
    )
    file.write(header(selection, row, 0))
    for batch in selection.batches():
        rows = np.empty(len(batch.cells), row)
        for name, values in _fields(selection, batch):
            rows[name] = values
        file.write(rows.data)
    file.seek(0)
    file.write(header(selection, row, selection.count))


def _fields(selection: Selection, batch: Batch) -> list[tuple[str, np.ndarray]]:
    fields = list(zip("xyz", selection.grid.world_from_grid(batch.cells + 0.5).T, strict=True))
    for name, values in batch.attributes.items():
        if values.ndim == 1:
            fields.append((name, values))
        else:
            names = _COMPONENTS.get(name) or [f"{name}_{k}" for k in range(values.shape[1])]
            fields += zip(names, values.T, strict=True)
    return fields


def header(selection: Selection, row: np.dtype, count: int, faces: int | None = None) -> bytes:
    """Its comment is padded, so that its length does not depend on the counts."""
    of_faces = [f"element face {faces}", "property list uchar int vertex_indices"]
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment voxel_size {selection.grid.voxel_size!r}"
        + " " * (_COUNT_DIGITS - len(f"{count}{'' if faces is None else faces}")),
        *(f"comment crs {text}" for text in _crs_lines(selection.crs)),
        f"element vertex {count}",
        *(f"property {_TYPES[row[name].str[1:]]} {name}" for name in row.names or ()),
        *([] if faces is None else of_faces),
        "end_header\n",
    ]
    return "\n".join(lines).encode()


def _crs_lines(wkt: str | None) -> list[str]:
    """Spell a coordinate system in short lines of ASCII, which is all that many readers take."""
    text = crs_line(wkt) if wkt else ""
    return re.findall(r".{0,199}\S(?! )|.{1,200}", text)
