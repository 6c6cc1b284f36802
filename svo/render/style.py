"""The options that change how a picture looks, other than its mode."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError
from svo.treelets.description import Description, Span
from svo.treelets.grid import CellBox, Vector, cells_in, checked_vector

BACKGROUND = 24, 26, 32, 255
TRANSPARENT = "none"

Color = str | Sequence[int]


@dataclass(frozen=True)
class Style:
    """The checked values of `Renderer`'s options of the same names."""

    shadows: bool = False
    sun: Vector | None = None
    clip: tuple[float, ...] | None = None
    range: Span | None = None
    background: tuple[int, ...] | str | None = None
    edges: bool = False

    def changed(self, description: Description, **options: Any) -> Style:
        """Return this style with other values, which are checked."""
        checked: dict[str, Any] = {n: v if v is None else _CHECKS[n](v) for n, v in options.items()}
        style = replace(self, **checked)
        style.clipped_cells(description)
        return replace(style, shadows=bool(style.shadows), edges=bool(style.edges))

    @property
    def background_bytes(self) -> bytes:
        """Red, green, blue and alpha."""
        if isinstance(self.background, str):
            return bytes(4)
        return bytes((*self.background, 255) if self.background else BACKGROUND)

    def clipped_cells(self, description: Description) -> CellBox | None:
        """Return the leaf cells that overlap the clip box."""
        if self.clip is None:
            return None
        low, high = cells_in(self.clip, description.grid).clip(0, description.grid.resolution)
        if (low >= description.cell_bounds[1]).any() or (high <= description.cell_bounds[0]).any():
            raise OptionError(
                "the clip box lies outside the model, which spans {} to {}".format(
                    *description.bounds
                )
            )
        return tuple(low.tolist()), tuple(high.tolist())


def _checked_sun(sun: ArrayLike) -> Vector:
    if not any(direction := checked_vector(sun, "the direction of the sun")):
        raise OptionError("the direction of the sun must not be zero")
    return direction


def _checked_clip(clip: ArrayLike) -> tuple[float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        low, high = corners = np.asarray(clip, np.float64).reshape(2, 3)
        if (low < high).all():
            return tuple(corners.ravel().tolist())
    raise OptionError(
        "a clip box is six numbers, its lowest corner and then its highest, and must not be empty"
    )


def _checked_range(span: Sequence[float]) -> Span:
    with contextlib.suppress(TypeError, ValueError):
        low, high = np.asarray(span, np.float64).tolist()
        if -math.inf < low < high < math.inf:
            return low, high
    raise OptionError(f"a range is two finite numbers, the lower one first; not {span!r}")


def _checked_background(color: Color) -> tuple[int, ...] | str:
    from PIL import ImageColor

    with contextlib.suppress(TypeError, ValueError):
        if isinstance(color, str) and color.strip().lower() == TRANSPARENT:
            return TRANSPARENT
        if isinstance(color, str):
            is_list = color.strip()[:1].isdigit() and "," in color
            color = [*map(int, color.split(","))] if is_list else ImageColor.getrgb(color.strip())
        if len(color) == 3 and all(isinstance(c, Integral) and 0 <= c <= 255 for c in color):
            return tuple(map(int, color))
    raise OptionError(
        f"the background must be none, a name such as white, #rrggbb, or three numbers up to 255; "
        f"not {color!r}"
    )


_CHECKS: dict[str, Any] = {
    "shadows": bool,
    "sun": _checked_sun,
    "clip": _checked_clip,
    "range": _checked_range,
    "background": _checked_background,
    "edges": bool,
}
