"""The options of a build, checked before any file is touched."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from svo.errors import OptionError
from svo.output import PathLike
from svo.treelets.description import UP_AXES
from svo.treelets.grid import MAX_DEPTH, Vector, checked_vector


@dataclass(frozen=True)
class Move:
    """How the inputs without a coordinate system are moved, in the order of these fields."""

    scale: float
    rotate: Vector  # in degrees about x, then y, then z
    translate: Vector

    @classmethod
    def of(cls, scale: float | None, rotate: Any, translate: Any) -> Move | None:
        if scale is rotate is translate is None:
            return None
        if not (scale is None or (isinstance(scale, Real) and 0 < scale < math.inf)):
            raise OptionError(f"the scale must be above zero, not {scale!r}")
        return cls(
            float(scale or 1),
            checked_vector((0, 0, 0) if rotate is None else rotate, "the rotation"),
            checked_vector((0, 0, 0) if translate is None else translate, "the translation"),
        )

    @property
    def is_oblique(self) -> bool:
        """Whether it turns cells, so that they fit no grid."""
        return any(angle % 90 for angle in self.rotate)

    @property
    def matrix(self) -> np.ndarray:
        matrix = np.diag([*[self.scale] * 3, 1])
        for axis, degrees in enumerate(self.rotate):
            turn, (a, b) = np.eye(4), ((axis + 1) % 3, (axis + 2) % 3)
            angle = math.radians(degrees % 360)
            cos, sin = round(math.cos(angle), 15), round(math.sin(angle), 15)  # exact at 90°
            turn[a, a], turn[a, b], turn[b, a], turn[b, b] = cos, -sin, sin, cos
            matrix = turn @ matrix
        matrix[:3, 3] = self.translate
        return matrix


@dataclass(frozen=True)
class Options:
    """The options that decide what the voxels are. None leaves the choice to the input."""

    depth: int | None = None
    voxel_size: float | None = None
    origin: Vector | None = None
    builder: str | None = None
    up_axis: str | None = None
    iso: float | None = None
    cell_size: float | None = None
    height_scale: float | None = None
    color_image: PathLike | None = None
    crs: str | None = None
    columns: tuple[str, ...] | None = None
    classes: tuple[int, ...] | None = None
    region: tuple[Vector, Vector] | None = None
    move: Move | None = None
    keep_points: bool = False
    is_suited: bool = False  # whether the depth and the attributes follow what is read

    def __post_init__(self) -> None:
        if self.depth is not None and not (
            isinstance(self.depth, Integral) and 1 <= self.depth <= MAX_DEPTH
        ):
            raise OptionError(f"the depth must be from 1 to {MAX_DEPTH}, not {self.depth}")
        if self.up_axis not in (None, *UP_AXES):
            raise OptionError(f"the up axis must be y or z, not {self.up_axis!r}")
        for name in ("voxel_size", "cell_size", "height_scale", "iso"):
            value, words = getattr(self, name), name.replace("_", " ")
            if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
                raise OptionError(f"the {words} must be a finite number, not {value!r}")
            if value is not None and name.endswith("size") and value <= 0:
                raise OptionError(f"the {words} must be above zero, not {value}")

    @property
    def sets_grid(self) -> bool:
        """Whether inputs that are voxels lose their own cells."""
        is_oblique = bool(self.move and self.move.is_oblique)
        return is_oblique or (self.depth, self.voxel_size, self.origin) != (None, None, None)


def checked_columns(columns: str | Iterable[str]) -> tuple[str, ...]:
    with contextlib.suppress(TypeError):
        names = tuple(columns.split(",") if isinstance(columns, str) else columns)
        if len(names) >= 3 and all(isinstance(name, str) for name in names):
            return names
    raise OptionError(f"the columns must be three or more names, as in x,y,z; not {columns!r}")


def checked_classes(classes: str | int | Iterable[int]) -> tuple[int, ...]:
    with contextlib.suppress(TypeError, ValueError):
        words: list[Any] = list(classes) if isinstance(classes, Iterable) else [classes]
        words = classes.split(",") if isinstance(classes, str) else words
        if words and all(isinstance(word, str | Integral) for word in words):
            return tuple(sorted({int(word) for word in words}))
    raise OptionError(f"the classes must be whole numbers, as in 2,6; not {classes!r}")
