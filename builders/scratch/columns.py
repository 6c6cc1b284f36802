"""Rows kept as one array for each column, and what stands in where an input lacks a column.

A table of points has a row for each point. A table of triangles is an indexed mesh: `position` has
a row for each vertex, and FACES and all other columns have a row for each triangle.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from svo.builders.scratch.files import Rows
from svo.compiled.intrinsics import prefetch
from svo.compiled.jit import AHEAD, at, jit
from svo.treelets.attributes import DEFAULT_GREY

Columns = dict[str, np.ndarray]
Schema = dict[str, np.dtype]  # the type of one row, such as ("<f4", (3, 3))

FACES = "vertex indices"  # (n, 3) int32; the blank keeps it apart from every attribute's name
SLAB = "the contour"  # of leaves; no field can have this name
FOLD = "the crease"  # of leaves, with its colour; nor this one
RADIUS = "the radius"  # of the discs of leaves, in world units; nor this one
SECOND_UV = "second uv"  # (n, 3, 2) float32, of layers that are mapped apart from the base
COLORLESS = "has no color"  # (n,) bool, of points whose colour is only the default

# The rest are NaN.
_DEFAULTS = dict.fromkeys((SLAB, FOLD, "uv", "material", COLORLESS), 0)
_DEFAULTS |= {"color": DEFAULT_GREY, "tint": 255}


def schema_of(columns: Mapping[str, Rows]) -> Schema:
    return {name: np.dtype((column.dtype, column.shape[1:])) for name, column in columns.items()}


def common_schema(schemas: Iterable[Schema]) -> Schema:
    common: Schema = {}
    for schema in schemas:
        for name, row in schema.items():
            wider = np.result_type(row.base, common.get(name, row).base)
            common[name] = np.dtype((wider, row.shape))
    return common


def count_rows(columns: Mapping[str, Rows]) -> int:
    return len(columns[FACES] if FACES in columns else next(iter(columns.values())))


def default_of(name: str) -> float:
    return _DEFAULTS.get(name, np.nan)


def materials_of(mesh: Columns) -> np.ndarray:
    """Return each triangle's material. A mesh without that column has only the first."""
    return mesh["material"] if "material" in mesh else np.zeros(count_rows(mesh), np.int32)


def conform(columns: Mapping[str, np.ndarray], schema: Schema) -> Columns:
    """Return the schema's columns in the schema's types, with defaults for the missing ones."""
    rows = count_rows(columns)
    return {
        name: np.ascontiguousarray(columns[name], row.base)
        if name in columns
        else np.full((rows, *row.shape), default_of(name), row.base)
        for name, row in schema.items()
    }


def concatenate(parts: Sequence[Mapping[str, np.ndarray]]) -> Columns:
    """Join tables. Those of triangles stay separate meshes, which share no vertex."""
    schema = common_schema(map(schema_of, parts))
    conformed = [conform(part, schema) for part in parts]
    if len(parts) == 1:
        return conformed[0]
    if FACES in schema:
        vertices = 0
        for part in conformed:
            part[FACES], vertices = part[FACES] + vertices, vertices + len(part["position"])
    return {name: np.concatenate([part[name] for part in conformed]) for name in schema}


def take(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Columns:
    """Select rows. A mesh keeps all of its vertices."""
    is_mesh = FACES in columns
    return {
        name: column if is_mesh and name == "position" else take_rows(column, rows)
        for name, column in columns.items()
    }


def take_rows(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Do as numpy's `take`, which calls `memmove` for every row of three numbers."""
    is_usual = (
        column.shape[1:] == (3,) and column.itemsize in (1, 2, 4, 8) and rows.dtype == np.int32
    )
    if is_usual and rows.ndim == 1 and column.flags.carray and rows.flags.carray:
        taken = np.empty((len(rows), 3), column.dtype)
        if _take_triples(
            column.view(f"i{column.itemsize}"), rows, taken.view(f"i{column.itemsize}")
        ):
            return taken
    return np.take(column, rows, axis=0)


@jit
def _take_triples(column: np.ndarray, rows: np.ndarray, taken: np.ndarray) -> bool:
    """Return whether all rows lie in the column."""
    for i in range(len(rows)):
        if not 0 <= rows[i] < len(column):
            return False
        row = at(rows[i])
        prefetch(column, 3 * rows[at(min(i + AHEAD, len(rows) - 1))])
        taken[i, 0], taken[i, 1], taken[i, 2] = column[row, 0], column[row, 1], column[row, 2]
    return True


def bounds_of(points: np.ndarray) -> np.ndarray:
    """Return the (2, 3) float64 box around (n, 3) points, or zeros without any. NaN shows in it."""
    # numpy reduces long rows in SIMD, and rows of three numbers one by one.
    whole = len(points) // 64 * 64
    rows, rest = points[:whole].reshape(-1, 64 * 3), [points[whole:]]
    if whole:
        rest += [rows.min(axis=0).reshape(-1, 3), rows.max(axis=0).reshape(-1, 3)]
    extremes = np.vstack(rest) if len(points) else np.zeros((1, 3))
    return np.array([extremes.min(axis=0), extremes.max(axis=0)], np.float64)
