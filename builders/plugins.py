"""Builders and generators of other packages: finding their entry points, and adapting them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from svo.builders.protocols import AttributeGenerator, Block, Leaves, TreeletBuilder
from svo.builders.readers.formats import BUILT_IN
from svo.builders.scratch.columns import SLAB
from svo.errors import InputError, OptionError, SvoError, reason
from svo.treelets.attributes import encode_normals
from svo.treelets.contours import encode_slabs, slab_axes

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint, EntryPoints

BUILDERS = "svo.builders"
GENERATORS = "svo.attributes"


def builder_names() -> set[str]:
    return set(_announced(BUILDERS).names)


def check_builder_name(name: str | None) -> None:
    if name is not None and name not in BUILT_IN:
        known = [*BUILT_IN, *sorted(builder_names())]
        if name not in known:
            raise OptionError(f"there is no builder {name!r}; choose from {', '.join(known)}")


def find_builder(name: str | None, path: Path) -> Callable[[Path], TreeletBuilder] | None:
    """Return the plug-in of that name or, without a name, the one named like the extension."""
    for entry in _announced(BUILDERS).select(name=name or path.suffix.lower().lstrip(".")):
        return _load(entry)
    return None


def find_generator(name: str) -> AttributeGenerator | None:
    for entry in _announced(GENERATORS).select(name=name):
        return _load(entry)()
    return None


def forget_plugins() -> None:
    """Look for them anew, which reads all installed packages. Each build does so once."""
    _announced.cache_clear()


@cache
def _announced(group: str) -> EntryPoints:
    from importlib.metadata import entry_points  # slow to import, and most builds never ask

    return entry_points(group=group)


def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except Exception as error:
        raise SvoError(f"the plug-in {entry.name} cannot be loaded: {reason(error)}") from error


def adapted(builder: TreeletBuilder) -> TreeletBuilder:
    return Contoured(builder) if getattr(builder, "has_contours", False) else builder


class Contoured:
    """A plug-in's builder whose sample "contour" is a range of heights, which become slabs."""

    def __init__(self, builder: TreeletBuilder) -> None:
        self._builder = builder

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self._builder.bounds()

    def estimate(self, block: Block) -> float:
        return self._builder.estimate(block)

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        if SLAB not in samples:
            return self._builder.voxelize(block, samples)
        leaves = self._builder.voxelize(block, samples | {"contour"})
        if not (count := len(leaves.cells)):
            return leaves
        normals = np.ascontiguousarray(leaves.samples.get("normal", ()), np.float32)
        heights = np.asarray(leaves.samples.get("contour", ()), np.float64) / block.grid.voxel_size
        if (normals.shape, heights.shape) != ((count, 3), (count, 2)):
            raise InputError(
                f"a builder with contours must give normal samples of {(count, 3)} and contour "
                f"samples of {(count, 2)}, not {normals.shape} and {heights.shape}"
            )
        axes = slab_axes(encode_normals(normals))
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        with np.errstate(all="ignore"):  # NaN gives the whole cell
            units = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            # The stored normal is a little off, which tilts the slab by so much within the cell.
            tilts = np.abs(units - axes / lengths).sum(axis=1, keepdims=True) / 2
            slabs = encode_slabs((heights + tilts * (-1, 1)) * lengths)
        return Leaves(leaves.cells, {**leaves.samples, SLAB: slabs})
