"""What readers hand to the built-in builders."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from svo.builders.scratch.columns import Columns
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.materials import Material
from svo.treelets.grid import Vector

if TYPE_CHECKING:
    from svo.builders.sources.heightfield import HeightField

CHUNK_ROWS = 1 << 16  # triangles that a reader handles at a time; of points, four times as many
PART_ROWS = 1 << 18  # triangles that one task reads; of points, twice as many


@dataclass(frozen=True)
class Points:
    """A chunk of points.

    Its columns are `position` (n, 3) floats, and optionally `color` (n, 3) sRGB, `normal` (n, 3)
    float32, COLORLESS and any number of named scalars (n,) floats. Colours that are not uint8 are
    scaled by the greatest value of their whole source.
    """

    columns: Columns
    withheld: int = 0  # points that were left out, because their file says to


@dataclass(frozen=True)
class Triangles:
    """A chunk of triangles, as a soup or as an indexed mesh.

    A soup has `position` (n, 3, 3) floats. A mesh has `position` (vertices, 3), all of which are
    in use, and FACES (n, 3) int32. Both may have `tint` (n, 3, 4) uint8 sRGB and alpha, `normal`
    (n, 3, 3) float32, `uv` (n, 3, 2) float32, named scalars (n, 3) floats, and `material` (n,)
    indices into `materials`.
    """

    columns: Columns
    materials: Sequence[Material] = ()


# A task that reads a share of an input. It may run on any thread or machine, so it is picklable.
Part = Callable[[], Iterable[Points | Triangles]]
# Says whether anything is wanted from a (2, 3) box in the input's own coordinates.
IsWanted = Callable[[np.ndarray], bool]


@dataclass
class Source:
    """One input, cut into parts, and what it knows about its own best grid."""

    parts: Sequence[Part] | Callable[[IsWanted], Sequence[Part]]
    up_axis: str | None = None
    scratch: int = 0  # the least bytes that its primitives take on disk, where a header tells
    spacing: float | None = None  # of its samples, if finer voxels would add nothing
    lattice: Vector | None = None  # if it consists of voxels of size `spacing`, their origin
    own_origin: Vector | None = None  # the same for a model, whose voxels may be merged
    has_whole_colors: bool = False  # then 1 is not white, and all zeros mean that there are none
    georeference: Georeference = field(default_factory=Georeference)
    steps: np.ndarray | None = None  # (2 or 3, 3): from a sample to the next, in place of `spacing`
    surface: HeightField | None = None  # if it is one
    is_moved: bool = False  # whether --scale, --rotate and --translate apply to it


Result = TypeVar("Result")
# A reader that must go through its file before it can name the parts is a generator. It yields a
# list of picklable tasks, is sent the list of their results, and in the end returns its `Source`.
Passes = Generator[Sequence[Callable[[], Any]], list[Any], Result]


def shares(count: int, step: int) -> list[range]:
    """Cut `range(count)` into ranges of `step`."""
    return [range(first, min(first + step, count)) for first in range(0, count, step)]
