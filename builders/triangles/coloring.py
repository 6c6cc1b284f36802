"""The colour of points on triangles, from their materials, textures and corner tints."""

from __future__ import annotations

import numpy as np

from svo.builders.scratch.columns import FACES, Columns, materials_of
from svo.builders.sources.materials import Rgba
from svo.builders.textures.material_table import MaterialTable
from svo.builders.textures.texels import ALPHA_FROM_BYTE
from svo.builders.triangles.fragments import Samples
from svo.builders.triangles.mapping import measure_uvs, uvs_of
from svo.compiled.jit import at, inline, jit
from svo.treelets.attributes import LINEAR_FROM_BYTE, byte_from_linear
from svo.vectors import add, row

NEARLY_BLACK = 0.1  # in linear light: under a darker base, a specular colour is that of a metal
DIELECTRIC, DULLEST_METAL = 0.04, 0.5  # the share of light that each reflects
_TESTED_AT_ONCE = 1 << 18
_BASE, _EMISSION, _METAL = range(3)
_NONE = np.empty((0, 4), np.float32)


class Appearance:
    """How the triangles of one bin look."""

    def __init__(self, vertices: np.ndarray, mesh: Columns, table: MaterialTable) -> None:
        self._vertices, self._mesh, self._table = vertices, mesh, table
        self._materials = materials_of(mesh)
        self._used = np.flatnonzero(np.bincount(mesh.get("material", [0])))
        self.has_holes = bool(table.cutoffs[self._used].any())
        self._footprints: dict[int, np.ndarray] = {}  # by role

    def colors(self, samples: Samples) -> np.ndarray:
        """Return (n, 3) uint8 sRGB."""
        table, layers = self._table, [self._layer(role, samples) for role in (_EMISSION, _METAL)]
        if self._is_textured(_BASE) or "tint" in self._mesh or any(map(len, layers)):
            return self._shade(samples, *layers)[0]
        if len(self._used) == 1:
            return _repeated(table.color_bytes[self._used[0]], len(samples.triangles))
        return table.color_bytes.take(self._materials.take(samples.triangles), 0)

    def holes(self, samples: Samples) -> np.ndarray:
        """Return the rows of the samples whose alpha is below their material's cutoff."""
        found = [np.empty(0, np.intp)]
        if self.has_holes:
            tested = np.flatnonzero(self._table.cutoffs[self._materials].take(samples.triangles))
            for first in range(0, len(tested), _TESTED_AT_ONCE):
                rows = tested[first : first + _TESTED_AT_ONCE]
                found.append(rows[~self._shade(samples.take(rows), _NONE, _NONE)[1]])
        return np.concatenate(found)

    def _shade(
        self, samples: Samples, emission: np.ndarray, metal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        table, count = self._table, len(samples.triangles)
        tints = self._mesh.get("tint", np.empty((0, 3, 4), np.uint8))
        layers = self._texels(_BASE, samples), emission, metal
        result = np.empty((count, 3), np.uint8), np.empty(count, bool)
        _combine(*samples, self._materials, table.colors, table.cutoffs, tints, *layers, *result)
        return result

    def _is_textured(self, role: int) -> bool:
        used = self._table.roles[self._used, role]
        return "uv" in self._mesh and bool(self._table.has_texture[used].any())

    def _layer(self, role: int, samples: Samples) -> np.ndarray:
        """Return (n, 4) float32 linear light, or no rows if it is all black."""
        if not self._table.has_layer[self._used, role].any():
            return _NONE
        colors = self._table.colors[self._table.roles[:, role]]
        colors = colors.astype(np.float32).take(self._materials.take(samples.triangles), 0)
        return colors * self._texels(role, samples) if self._is_textured(role) else colors

    def _texels(self, role: int, samples: Samples) -> np.ndarray:
        if not self._is_textured(role):
            return _NONE
        if role not in self._footprints:
            uvs, materials = uvs_of(self._mesh, role), self._table.roles[self._materials, role]
            densities, _ = measure_uvs(self._vertices, self._mesh[FACES], uvs)
            self._footprints[role] = self._table.footprints(materials, densities, uvs)
        return self._table.sample(self._footprints[role], *samples)


def _repeated(color: np.ndarray, count: int) -> np.ndarray:
    return np.frombuffer(bytearray(color.tobytes()) * count, np.uint8).reshape(count, 3)


@inline
def _tint(tints: np.ndarray, triangle: int, k: int, s: float, t: float) -> float:
    """Blend channel k of a triangle's corner tints, in linear light."""
    values = ALPHA_FROM_BYTE if k == 3 else LINEAR_FROM_BYTE
    a, b = values[tints[triangle, 0, k]], values[tints[triangle, 1, k]]
    return a + s * (b - a) + t * (values[tints[triangle, 2, k]] - a)


@inline
def _rgba(rows: np.ndarray, i: int) -> Rgba:
    return rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]


@inline
def _product(a: Rgba, b: Rgba) -> Rgba:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@jit
def _combine(
    triangles: np.ndarray,
    weights: np.ndarray,
    materials: np.ndarray,
    base_colors: np.ndarray,
    cutoffs: np.ndarray,
    tints: np.ndarray,
    texels: np.ndarray,
    emission: np.ndarray,
    metal: np.ndarray,
    colors: np.ndarray,
    is_solid: np.ndarray,
) -> None:
    """Multiply each sample's colour by its tint and its texel, and add its layers, if any."""
    for i in range(len(triangles)):
        triangle = at(triangles[i])
        material = at(materials[triangle])
        color = _rgba(base_colors, material)
        if len(tints):
            s, t = weights[i, 0], weights[i, 1]
            red, green = _tint(tints, triangle, 0, s, t), _tint(tints, triangle, 1, s, t)
            blue, alpha = _tint(tints, triangle, 2, s, t), _tint(tints, triangle, 3, s, t)
            color = _product(color, (red, green, blue, alpha))
        if len(texels):
            color = _product(color, _rgba(texels, i))
        is_solid[i] = (np.float32(color[3]) >= cutoffs[material]) | (cutoffs[material] == 0)
        shown = add(color[:3], row(emission, i)) if len(emission) else color[:3]
        colors[i, 0], colors[i, 1] = byte_from_linear(shown[0]), byte_from_linear(shown[1])
        colors[i, 2], brightest = byte_from_linear(shown[2]), max(color[0], color[1], color[2], 0)
        if len(metal) and brightest < NEARLY_BLACK:
            for k in range(3):
                excess = max(metal[i, 0], metal[i, 1], metal[i, 2]) - DIELECTRIC
                metalness = min(max(excess / (DULLEST_METAL - DIELECTRIC), 0), 1)
                mirrored = metal[i, k] * metalness * (1 - brightest / NEARLY_BLACK)
                colors[i, k] = byte_from_linear(LINEAR_FROM_BYTE[colors[i, k]] + mirrored)
