"""The stages of a build on toy data, which makes numba compile them."""

from __future__ import annotations

import numpy as np

from svo.builders.attributes.generators import ColorGenerator, NormalGenerator
from svo.builders.ingest.geometry import Geometry
from svo.builders.points.normals import Cloud, fit_surfaces, halo_moments
from svo.builders.protocols import Block, Leaves
from svo.builders.tree.levels import leaf_level, parent_level
from svo.builders.tree.packing import pack
from svo.builders.triangles.cover import Cover, find_cover
from svo.builders.triangles.fragments import Samples
from svo.builders.triangles.nearest import Contests, nearest_fragments, on_first_sheets
from svo.builders.triangles.smoothing import smooth_whole
from svo.builders.triangles.windows import Windows, find_windows
from svo.compiled.warm_up import Stage
from svo.treelets.grid import Grid
from svo.treelets.layout import Layout

_BLOCK = Block(Grid((0, 0, 0), 1, 4))
_VERTICES, _FACES = 1.5 + np.eye(3), np.array([[0, 1, 2]], np.int32)
_WINDOWS = Windows(np.zeros((1, 3), np.int32), np.zeros(1, np.int32), np.ones(1, np.int64))
_SAMPLES = Samples(np.zeros(1, np.int32), np.zeros((1, 2), np.float32))


def stages_of(geometry: Geometry) -> list[Stage]:
    """Return the stages that a build of this geometry comes to after binning, in their order."""
    has_normals = "normal" in geometry.triangles.samples
    stages: list[Stage] = []
    if geometry.triangles.count and has_normals:
        stages.append(_smoothing)
    if geometry.triangles.count:
        stages += [_windows, _cover, _fragments, _sheets]
    if geometry.points.lacks_normals:
        stages.append(_planes)
    if has_normals:
        stages.append(_normals)
    return [*stages, _tree]


def _windows() -> None:
    find_windows(_VERTICES, _FACES, _BLOCK, 1)


def _fragments() -> None:
    cover = Cover(_FACES, np.zeros(1, "i8"), np.zeros((1, 8), "i4"), np.array([[0, 1]], "i8"))
    nearest_fragments(_VERTICES, _FACES, _WINDOWS, cover)


def _cover() -> None:
    find_cover(_WINDOWS, _BLOCK)


def _sheets() -> None:
    on_first_sheets(_VERTICES, _FACES, Contests(_SAMPLES, _SAMPLES), _SAMPLES)


def _smoothing() -> None:
    smooth_whole(_VERTICES, _FACES, None)


def _planes() -> None:
    cloud = Cloud(np.zeros(1, np.int64), np.zeros((1, 3), np.int32))
    fit_surfaces(cloud, lambda _: [], 1.0)
    halo_moments(cloud, _BLOCK)


def _tree() -> None:
    keys, generators = np.arange(_BLOCK.size**3), [ColorGenerator()]
    leaves = Leaves(np.zeros((len(keys), 3), np.int32), {"color": np.zeros((len(keys), 3), "u1")})
    levels = [leaf_level(_BLOCK.grid, keys, leaves, generators)]
    for _ in range(_BLOCK.grid.depth):
        levels.insert(0, parent_level(levels[0], generators))
    pack(0, levels, Layout(1024, (ColorGenerator.attribute,)))


def _normals() -> None:
    leaves, generator = Leaves(_FACES, {"normal": np.ones((1, 3), np.float32)}), NormalGenerator()
    generator.average(generator.leaves(_BLOCK.grid, leaves), np.array([0, 1]))
