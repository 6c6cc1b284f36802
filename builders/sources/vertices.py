"""The vertices of an indexed mesh, from which the tasks that read its faces take what they need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from svo.builders.scratch.columns import (
    FACES,
    Columns,
    bounds_of,
    common_schema,
    count_rows,
    default_of,
    schema_of,
    take,
    take_rows,
)
from svo.builders.scratch.files import Rows
from svo.builders.scratch.indexing import renumber, weld


class VertexTable:
    """Columns with a row for each vertex, in consecutive pieces that lie in memory or in files."""

    def __init__(self, pieces: Sequence[Mapping[str, Rows]]) -> None:
        self._pieces = [piece for piece in pieces if piece and count_rows(piece)]
        self._firsts = np.cumsum([0, *map(count_rows, self._pieces)])
        self.schema = common_schema(map(schema_of, self._pieces))

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def take(self, ascending: np.ndarray) -> Columns:
        """Return the vertices with these ascending numbers."""
        taken = {name: np.empty(len(ascending), row) for name, row in self.schema.items()}
        borders = np.searchsorted(ascending, self._firsts)
        for number in np.flatnonzero(np.diff(borders)).tolist():
            part, piece = slice(borders[number], borders[number + 1]), self._pieces[number]
            rows = ascending[part] - self._firsts[number]
            for name, column in taken.items():
                column[part] = piece[name].take(rows, axis=0) if name in piece else default_of(name)
        return taken

    def used_by(self, indices: np.ndarray) -> tuple[Columns, np.ndarray]:
        """Return the vertices that these indices use, and the indices counted among just those."""
        used, places = renumber(indices)
        return self.take(used), places


def mesh_columns(vertices: Columns, faces: np.ndarray) -> Columns:
    """Return an indexed mesh: a position for each vertex, and the rest for each corner."""
    corners = {n: c.take(faces, axis=0) for n, c in vertices.items() if n != "position"}
    return corners | {"position": vertices["position"], FACES: faces}


def selected(columns: Columns, rows: np.ndarray) -> Columns:
    """Select primitives. A mesh keeps only the vertices that those use."""
    columns = take(columns, rows)
    if FACES in columns:
        used, columns[FACES] = renumber(columns[FACES])
        columns["position"] = columns["position"][used]
    return columns


def indexed_mesh(columns: Columns) -> Columns:
    """Weld a triangle soup. Drop the triangles with a corner that is not finite."""
    positions = columns["position"]
    positions = positions.astype(
        np.float32 if positions.dtype == np.float32 else np.float64, copy=False
    )
    if FACES in columns:
        mesh = columns | {"position": positions}
    else:
        corners = positions.reshape(-1, 3)
        firsts, places = weld(corners)
        mesh = columns | {"position": take_rows(corners, firsts), FACES: places.reshape(-1, 3)}
    if np.isfinite(bounds_of(mesh["position"])).all():
        return mesh
    is_finite = np.asarray(np.isfinite(mesh["position"]).all(axis=1))
    return selected(mesh, np.flatnonzero(is_finite[mesh[FACES]].all(axis=1)))
