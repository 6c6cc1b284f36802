"""How triangles map their textures: how densely, and in which charts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.binning.spool import SpooledPiece
from svo.builders.scratch.columns import FACES, SECOND_UV, Columns, materials_of
from svo.builders.scratch.store import Store, Stored
from svo.builders.sources.materials import Material
from svo.builders.textures.footprints import LEVEL_MARGIN
from svo.builders.textures.material_table import DENSITIES, TextureUse, with_layers
from svo.builders.textures.seams import Edges, are_inner, open_edges
from svo.builders.triangles.overlaps import place_vertices
from svo.builders.triangles.raster import triangle_of
from svo.builders.workers.executor import Resources
from svo.compiled.jit import jit
from svo.treelets.grid import Grid
from svo.vectors import cross, dot, subtract

_OVERHANG = 0.01  # by which a chart may reach past the border of its texture


class _Use(NamedTuple):
    """That of one piece, with a row for each of the textured materials that it uses."""

    materials: np.ndarray  # ascending
    demand: np.ndarray
    crossing: np.ndarray
    has_seams: np.ndarray
    edges: Stored
    ends: np.ndarray  # of each one's edges


def uvs_of(mesh: Columns, role: int) -> np.ndarray:
    """Return the corners' coordinates for the base, which is role 0, or for a layer."""
    if role == 0 or SECOND_UV not in mesh:
        return mesh["uv"]
    return np.where(np.isnan(mesh[SECOND_UV]), mesh["uv"], mesh[SECOND_UV])


def survey_textures(
    pieces: Sequence[SpooledPiece], materials: Sequence[Material], grid: Grid, resources: Resources
) -> tuple[TextureUse, list[Stored]]:
    """Also return what the result holds in the store."""
    layers, roles = with_layers(materials)
    use, held = TextureUse(len(layers)), []
    is_textured = np.array([layer.texture is not None for layer in layers])
    if is_textured.any():
        task = partial(_use_in, grid, np.where(is_textured[roles], roles, -1), resources.store)
        for found in resources.executor.map(
            task, [piece for piece in pieces if "uv" in piece.stored]
        ):
            for own in found:
                use.demand[own.materials] += own.demand
                use.crossing[own.materials] += own.crossing
                use.has_seams[own.materials] |= own.has_seams
                for number, start, end in zip(
                    own.materials, [0, *own.ends], own.ends, strict=False
                ):
                    use.edges[number].append(Edges(own.edges, slice(int(start), int(end))))
                held.append(own.edges)
    return use, held


def _use_in(grid: Grid, roles: np.ndarray, store: Store, piece: SpooledPiece) -> list[_Use]:
    mesh = piece.load(["position", FACES, "uv", SECOND_UV, "material"])
    vertices, uses = place_vertices(mesh["position"], grid), []
    for role, numbers in enumerate(roles[materials_of(mesh)].T):
        if len(rows := np.flatnonzero(numbers >= 0)):
            with np.errstate(all="ignore"):  # texture coordinates may be anything
                uvs = uvs_of(mesh, role)[rows]
                uses.append(_use_of(vertices, mesh[FACES][rows], uvs, numbers[rows], store))
    return uses


def _use_of(
    vertices: np.ndarray, faces: np.ndarray, uvs: np.ndarray, numbers: np.ndarray, store: Store
) -> _Use:
    materials, own = np.unique(numbers, return_inverse=True)
    (densities, areas), count = measure_uvs(vertices, faces, uvs), len(materials)
    steps = np.ceil(-densities - 2 * LEVEL_MARGIN).clip(0, DENSITIES - 1).astype(np.int64)
    demand = np.bincount(own * DENSITIES + steps, areas, count * DENSITIES).reshape(count, -1)
    low, high = uvs.min(axis=1) + _OVERHANG, uvs.max(axis=1) - _OVERHANG
    crossing = np.bincount(own, areas * (np.floor(low) < np.floor(high)).any(axis=1))
    edges, owners = open_edges(uvs, own)
    has_seams = np.bincount(owners, are_inner(edges), count) > 0
    ends = np.cumsum(np.bincount(owners, minlength=count))
    return _Use(materials, demand, crossing, has_seams, store.put({"edges": edges}), ends)


def measure_uvs(
    vertices: np.ndarray, faces: np.ndarray, uvs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each triangle's UV density and its area in voxel faces.

    The density is the binary logarithm of the UV area in one voxel face, and -inf without a value.
    """
    ratios, areas = np.empty((2, len(faces)))
    _find_areas(vertices, faces, uvs, ratios, areas)
    is_known = (ratios > 0) & (ratios < np.inf)
    densities = np.log2(ratios, out=np.full(len(ratios), -np.inf), where=is_known)
    return densities, np.nan_to_num(areas, posinf=0)


@jit
def _find_areas(
    vertices: np.ndarray, faces: np.ndarray, uvs: np.ndarray, ratios: np.ndarray, areas: np.ndarray
) -> None:
    for i in range(len(faces)):
        a, b, c = triangle_of(vertices, faces, i)
        normal = cross(subtract(b, a), subtract(c, a))
        du, dv = uvs[i, 1, 0] - uvs[i, 0, 0], uvs[i, 1, 1] - uvs[i, 0, 1]
        eu, ev = uvs[i, 2, 0] - uvs[i, 0, 0], uvs[i, 2, 1] - uvs[i, 0, 1]
        areas[i] = np.sqrt(dot(normal, normal)) / 2
        ratios[i] = abs(du * ev - dv * eu) / 2 / areas[i]
