"""UDIM: a texture for each unit square of UV space, numbered from 1001 in rows of ten."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from svo.builders.scratch.columns import FACES, Columns, concatenate, count_rows, take
from svo.builders.sources.instances import Chunk
from svo.builders.sources.primitives import Triangles

FIRST_TILE, ROW_TILES = 1001, 10
_SLACK = 1e-4  # by which a triangle may reach into the next tile


def split_into_tiles(chunk: Chunk) -> Chunk:
    """Cut triangles at the borders of tiles, and give each the material of its own tile."""
    if not (isinstance(chunk, Triangles) and any(m.tiles for m in chunk.materials)):
        return chunk
    if "uv" not in chunk.columns:
        return chunk
    columns, materials = dict(chunk.columns), list(chunk.materials)
    columns.setdefault("material", np.zeros(count_rows(columns), np.int32))
    is_tiled = np.array([bool(material.tiles) for material in materials])
    rows = (max(number for m in materials for number, _ in m.tiles) - FIRST_TILE) // ROW_TILES + 1
    for axis, borders in enumerate([range(ROW_TILES + 1), range(1 - rows, 2)]):  # v runs down
        for border in borders:
            beyond = (columns["uv"][..., axis] - border) * is_tiled[columns["material"], None]
            columns = _cut(columns, beyond)
    corners = np.floor(np.nan_to_num(columns["uv"].mean(axis=1)).clip(-1e4, 1e4))
    u, v = corners.astype(np.int64).T
    tiles = np.where((u >= 0) & (u < ROW_TILES), FIRST_TILE + u - ROW_TILES * v, 0)
    numbers = columns["material"].astype(np.int32)
    for number, material in enumerate(chunk.materials):
        for tile, own in material.tiles:
            numbers[(columns["material"] == number) & (tiles == tile)] = len(materials)
            materials.append(own)
    columns["uv"] = columns["uv"] - (corners * is_tiled[columns["material"], None])[:, None]
    untiled = [replace(material, tiles=()) for material in materials]
    return replace(chunk, columns=columns | {"material": numbers}, materials=untiled)


def _cut(columns: Columns, values: np.ndarray) -> Columns:
    """Cut each triangle whose (n, 3) values change sign into three, along the line of zeros."""
    is_cut = (values.min(axis=1) < -_SLACK) & (values.max(axis=1) > _SLACK)
    if not is_cut.any():
        return columns
    if FACES in columns:
        columns = dict(columns)
        columns["position"] = columns["position"].astype(np.float64)[columns.pop(FACES)]
    values, cut = values[is_cut].astype(np.float64), take(columns, np.flatnonzero(is_cut))
    above = values > 0
    lone = np.where(above.sum(axis=1) == 1, above.argmax(axis=1), above.argmin(axis=1))
    a, b, c = (np.eye(3)[(lone + k) % 3] for k in range(3))  # as barycentric weights
    at_a, at_b, at_c = ((corner * values).sum(axis=1, keepdims=True) for corner in (a, b, c))
    p, q = a + (b - a) * at_a / (at_a - at_b), a + (c - a) * at_a / (at_a - at_c)
    parts = [_blended(cut, np.stack(each, 1)) for each in ((a, p, q), (p, b, c), (p, c, q))]
    return concatenate([take(columns, np.flatnonzero(~is_cut)), *parts])


def _blended(columns: Columns, weights: np.ndarray) -> Columns:
    blended = {"material": columns["material"]}
    for name in columns.keys() - blended.keys():
        values, dtype = np.einsum("nij,nj...->ni...", weights, columns[name]), columns[name].dtype
        blended[name] = (values if dtype.kind == "f" else np.rint(values)).astype(dtype)
    return blended
